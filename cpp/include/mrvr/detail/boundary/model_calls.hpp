// The definitions of the calls in calls.hpp that need no fit.
#pragma once

#include "mrvr/detail/boundary/handles.hpp"
#include "mrvr/detail/model/draws.hpp"
#include "mrvr/detail/model/export/c_source.hpp"
#include "mrvr/detail/model/gradient.hpp"
#include "mrvr/detail/model/io/files.hpp"
#include "mrvr/detail/model/io/report.hpp"
#include "mrvr/detail/model/joint_cov.hpp"
#include "mrvr/detail/model/novelty.hpp"
#include "mrvr/detail/model/output_cov.hpp"

namespace mrvr::detail {

/// Calls predict(workers, model, x, arguments...) on the model's threads.
template <class Predict, class... Arguments>
auto run(Predict predict, const detail_abi::Handle& handle, const Table& x,
         const Arguments&... arguments) {
  const ModelState& model = state_of(handle);
  Workers workers(threads_for(model.first().kernel().type(), model.n_threads));
  return predict(workers, model, x, arguments...);
}

inline std::pair<detail_abi::Result, detail_abi::Result> given(std::pair<Matrix, Matrix> both) {
  return {given(std::move(both.first)), given(std::move(both.second))};
}

}  // namespace mrvr::detail

namespace mrvr::detail_abi {
MRVR_BEGIN_LINKED

using detail::given;
using detail::lent;
using detail::noise_in;
using detail::run;
using detail::state_of;

MRVR_LINKAGE Handle load(const std::filesystem::path& path) {
  detail::prepare_loops();
  return detail::handle_of(detail::load_model(path));
}

MRVR_LINKAGE Handle part(const Handle& model, Index position) {
  const detail::ModelState& state = state_of(model);
  return state.has_parts() ? detail::handle_of(state.part(position)) : model;
}

MRVR_LINKAGE Facts facts(const Handle& model) {
  using detail::block_of;
  using detail::list_of;
  const detail::ModelState& state = state_of(model);
  const detail::FitRecord& record = state.record();
  const detail::Expansion& first = state.first();
  return {state.n_inputs(),
          state.n_outputs(),
          detail::count(state.expansions),
          state.n_iter(),
          record.log_evidence,
          record.status,
          record.interpolates,
          list_of(record.input_names),
          list_of(record.output_names),
          list_of(record.outliers),
          block_of(record.validated_rmse),
          state.has_parts() ? List<Index>() : list_of(first.places),
          first.kernel().type(),
          state.is_plain(),
          first.bias_alpha,
          list_of(first.basis.sources),
          list_of(first.history),
          block_of(state.relevance_vectors()),
          block_of(first.weights),
          block_of(first.alpha),
          block_of(first.map().length_scale()),
          block_of(first.map().projection())};
}

MRVR_LINKAGE Result intercept(const Handle& model) { return given(state_of(model).intercept()); }
MRVR_LINKAGE Result noise_std(const Handle& model) { return given(state_of(model).noise_std()); }
MRVR_LINKAGE Result centres(const Handle& model) { return given(state_of(model).centres()); }
MRVR_LINKAGE Result coef(const Handle& model) { return given(state_of(model).coef()); }

MRVR_LINKAGE void for_each_level(const Handle& model, Index input, const TakeLevel& take) {
  const detail::ModelState& state = state_of(model);
  detail::require(input >= 0 && input < state.n_inputs(), "input must be a position below ",
                  state.n_inputs(), ", not ", input);
  if (!state.is_encoded()) return;
  const detail::EncodedInput& own = state.preprocessing.encoding.inputs[input];
  for (Index k = 0; k < own.n_numbered(); ++k) take(detail::level_name(own, k), own.levels[k]);
}

MRVR_LINKAGE Result noise_cov(const Handle& model) {
  return given(state_of(model).covariances().noise.matrix());
}

MRVR_LINKAGE Result predict(const Handle& model, const Table& x) {
  return given(run(detail::predict_mean, model, x));
}

MRVR_LINKAGE std::pair<Result, Result> predict_std(const Handle& model, const Query& query) {
  return given(run(detail::predict_std, model, query.x, noise_in(query)));
}

MRVR_LINKAGE std::pair<Result, Result> predict_interval(const Handle& model, const Query& query,
                                                        double level) {
  return given(run(detail::predict_interval, model, query.x, level, noise_in(query)));
}

MRVR_LINKAGE Result novelty(const Handle& model, const Table& x) {
  return given(run(detail::novelty, model, x));
}

MRVR_LINKAGE Result predict_cov(const Handle& model, const Query& query) {
  return lent(run(detail::predict_cov, model, query.x, noise_in(query)));
}

MRVR_LINKAGE Result predict_joint_cov(const Handle& model, const Query& query) {
  return lent(run(detail::predict_joint_cov, model, query.x, noise_in(query)));
}

MRVR_LINKAGE Result sample(const Handle& model, const Query& query, Index n_samples,
                           std::uint64_t random_state) {
  return lent(run(detail::draw, model, query.x, n_samples, random_state, noise_in(query)));
}

MRVR_LINKAGE Result gradient(const Handle& model, const Table& x) {
  return lent(run(detail::gradient, model, x, std::nullopt));
}

MRVR_LINKAGE Result gradient_std(const Handle& model, const Query& query) {
  return lent(run(detail::gradient, model, query.x, noise_in(query)));
}

MRVR_LINKAGE std::string report(const Handle& model) {
  return detail::Report(state_of(model)).str();
}

MRVR_LINKAGE void save(const Handle& model, const std::filesystem::path& path) {
  detail::save_model(state_of(model), path);
}

MRVR_LINKAGE void export_c(const Handle& model, const std::filesystem::path& path,
                           std::string_view name, Precision dtype) {
  detail::export_model(state_of(model), path, name, dtype);
}

MRVR_END_LINKED
}  // namespace mrvr::detail_abi
