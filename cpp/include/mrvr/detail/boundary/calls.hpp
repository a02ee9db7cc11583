// All that the public interface asks of the core, in plain views. model_calls.hpp and fit_call.hpp
// define these functions, either inline or in the library.
#pragma once

#include <filesystem>
#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include "mrvr/detail/base/linkage.hpp"
#include "mrvr/detail/boundary/plain_options.hpp"
#include "mrvr/history.hpp"

namespace mrvr::detail_abi {

/// Holds a ModelState.
using Handle = std::shared_ptr<const void>;

/// What a model has at hand. The views last as long as it does.
struct Facts {
  Index n_inputs;
  Index n_outputs;
  Index n_parts;
  Index n_iter;
  double log_evidence;
  Status status;
  bool interpolates;
  List<std::string> input_names;
  List<std::string> output_names;
  List<Index> outliers;
  Block<const double> validated_rmse;
  List<Index> places;  ///< Of a part's outputs; empty for a whole model.

  Kernel kernel;
  bool is_plain;  ///< Its mean is the documented sum over its centres.
  double intercept_alpha;
  List<Index> relevance_indices;
  List<Step> history;
  Block<const double> relevance_vectors;
  Block<const double> weights;
  Block<const double> alpha;
  Block<const double> length_scale;
  Block<const double> projection;
};

/// The points of a prediction, and the new observations there.
struct Query {
  const Table& x;
  bool include_noise;
  Table sample_weight;
};

MRVR_BEGIN_LINKED

MRVR_LINKAGE Handle fit(const Table& x, const Table& y, const PlainOptions& plain,
                        const Handle& start);
MRVR_LINKAGE Handle load(const std::filesystem::path& path);
MRVR_LINKAGE Handle part(const Handle& model, Index position);

MRVR_LINKAGE Facts facts(const Handle& model);
MRVR_LINKAGE Result intercept(const Handle& model);
MRVR_LINKAGE Result noise_cov(const Handle& model);
MRVR_LINKAGE Result noise_std(const Handle& model);
MRVR_LINKAGE Result centres(const Handle& model);
MRVR_LINKAGE Result coef(const Handle& model);
using TakeLevel = std::function<void(std::string_view name, double number)>;
MRVR_LINKAGE void for_each_level(const Handle& model, Index input, const TakeLevel& take);

MRVR_LINKAGE Result predict(const Handle& model, const Table& x);
MRVR_LINKAGE std::pair<Result, Result> predict_std(const Handle& model, const Query& query);
MRVR_LINKAGE std::pair<Result, Result> predict_interval(const Handle& model, const Query& query,
                                                        double level);
MRVR_LINKAGE Result novelty(const Handle& model, const Table& x);

// These give the transposes of their matrices, side by side.
MRVR_LINKAGE Result predict_cov(const Handle& model, const Query& query);
MRVR_LINKAGE Result predict_joint_cov(const Handle& model, const Query& query);
MRVR_LINKAGE Result sample(const Handle& model, const Query& query, Index n_samples,
                           std::uint64_t random_state);
MRVR_LINKAGE Result gradient(const Handle& model, const Table& x);
MRVR_LINKAGE Result gradient_std(const Handle& model, const Query& query);

MRVR_LINKAGE std::string report(const Handle& model);
MRVR_LINKAGE void save(const Handle& model, const std::filesystem::path& path);
MRVR_LINKAGE void export_c(const Handle& model, const std::filesystem::path& path,
                           std::string_view name, Precision dtype);

MRVR_END_LINKED

}  // namespace mrvr::detail_abi
