// The fit of one expansion, from its selection. That is the whole model, but for `adapt`.
#pragma once

#include "mrvr/detail/fit/interpolation_method.hpp"
#include "mrvr/detail/fit/rvm_method.hpp"
#include "mrvr/detail/fit/training_rows.hpp"
#include "mrvr/detail/select/adaptive/kernel_selection.hpp"
#include "mrvr/detail/select/from_start.hpp"
#include "mrvr/detail/select/select.hpp"
#include "mrvr/detail/sparsify/sparsify.hpp"

namespace mrvr::detail {

/// With what it takes to fit it again.
struct FittedPart {
  Indices outputs;
  Settings settings;
  Selection selection;
  Expansion expansion;
  Dataset scores;  ///< With `adapt`: some rows, with their held-out errors over their sds as Y.
};

/// Candidates → least squares → search, posterior and calibration. Empty if the user stops it
/// before the search.
template <class AnyMethod>
std::optional<FittedExpansion> fit_by(const FitContext& context, TrainingRows& rows) {
  if (context.monitor.stopped()) return std::nullopt;
  const AnyMethod method(context);
  const std::optional<PatternProblems> problems =
      rows.least_squares(context.workers, method.candidates(), context.shares(), context.monitor);
  if (!problems) return std::nullopt;
  return method.fit(*problems);
}

/// What the expansion keeps of its rows and its selection.
inline void record_selection(const FitContext& context, Expansion& expansion) {
  const Dataset& data = context.data;
  const NoiseRatio& noise = context.selection.hyperparameters.noise;
  expansion.warm_start = {noise.value, noise.shares, context.selection.hints, noise.has_floor};
  // Without labels, only a sparse model that holds its rows takes those with the same X for a
  // group.
  if (data.noise.has_groups() || noise.has_floor ||
      (context.settings.method() == Method::sparse_gp && !context.streams))
    expansion.shared_noise = noise.shares.shared;
  expansion.record.ill_served = context.selection.ill_served;
  if (context.settings.targets.noise_is_known()) {
    const Matrix errors = whitened_errors(context.workers, expansion, data, context.shares());
    expansion.record.residual_std =
        sum_of_squares(errors).cwiseQuotient(count_measured(errors).cwiseMax(1.0)).cwiseSqrt();
  }
  expansion.relevance_vectors = expansion.kernel().is<Precomputed>()
                                    ? Matrix(expansion.basis.size(), 0)
                                    : pick_rows(data.x, data.positions(expansion.basis.sources));
}

inline FittedPart fit_part(Workers& workers, TrainingRows& rows, const Settings& settings,
                           const Selection& selection, Monitor& monitor) {
  if (const NoiseRatio& noise = selection.hyperparameters.noise; noise.has_floor)
    rows.add_noise_floor(noise.shares);
  const Dataset& data = rows.sample();
  const FitContext context{
      workers, monitor,     settings,       selection,
      data,    rows.size(), rows.streams(), rows.budget().search_settings(settings)};
  const Method method = settings.method();
  std::optional<FittedExpansion> fitted =
      method == Method::interpolation ? fit_by<InterpolationMethod>(context, rows)
      : method == Method::sparse_gp   ? fit_by<SparseGpMethod>(context, rows)
                                      : fit_by<RvmMethod>(context, rows);
  if (fitted) {
    fitted->expansion.record.n_rows = rows.size();
    fitted->expansion.moved = selection.moved.size() > 0;
    if (fitted->expansion.moved && selection.start != nullptr)
      fitted->expansion.record.status = selection.start->record.status;
  } else {  // There is no model so far, and a quick one stands in.
    fitted = {RvmMethod(context).quick_fit().expansion};
    fitted->expansion.record.status = Status::stopped;
  }
  record_selection(context, fitted->expansion);

  const Indices scored = rows_with_values(fitted->scores);
  return {range(data.y.cols()),
          settings,
          selection,
          std::move(fitted->expansion),
          {pick_rows(data.x, scored), pick_rows(fitted->scores, scored), pick(data.rows, scored),
           RowNoise::of(count(scored))}};
}

/// That of a `start`, if one is given.
inline Selection select(Workers& workers, const Dataset& data, const Settings& settings,
                        const Expansion* start, Monitor& monitor) {
  if (start == nullptr && settings.chooses_kernel && !settings.adapt)
    return KernelSelection(workers, data, settings, monitor).common().selection;
  if (start == nullptr) return select_hyperparameters(workers, data, settings, monitor);
  monitor.selecting();  // The user may want to stop here too.
  return selection_from(workers, *start, data, settings);
}

}  // namespace mrvr::detail
