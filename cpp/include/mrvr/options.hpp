// What a caller can ask of a fit, and what a fit tells the caller as it goes.
//
// Sizes throughout the library: N rows, U inputs, V outputs, P candidate bases, M bases in the
// model. "The paper" is Youngmin Ha, Fast multi-output relevance vector regression.
#pragma once

#include "mrvr/detail/base/hide_macros.hpp"
// Before all others.

#include <Eigen/Core>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#if !EIGEN_VERSION_AT_LEAST(3, 4, 0)
#error "mrvr needs Eigen 3.4 or later"
#endif

namespace mrvr {

using Index = Eigen::Index;

enum class Noise : std::uint8_t {
  full,      ///< One V×V noise covariance: the paper's Algorithm 2.
  diagonal,  ///< One variance per output: Algorithm 1.
};

/// With r = ‖(x − x′)/ℓ‖ and p = (x/ℓ)·(x′/ℓ). Model files store these values.
enum class Kernel : std::uint8_t {
  rbf,          ///< exp(−r²/2)
  matern12,     ///< exp(−r)
  matern32,     ///< (1 + √3 r) exp(−√3 r)
  matern52,     ///< (1 + √5 r + 5r²/3) exp(−√5 r)
  thin_plate,   ///< r² log r
  linear,       ///< p
  poly,         ///< (p + coef0)^degree
  precomputed,  ///< X is an N×P design matrix.
  callable,     ///< Options::kernel_function
};

enum class Search : std::uint8_t {
  automatic,  ///< The fastest way to the best optimum.
  paper,      ///< The paper's listings, step for step.
};

/// What a NaN in the data means.
enum class Missing : std::uint8_t {
  raise,   ///< An error.
  skip,    ///< In Y: not measured. The rest of the row still counts.
  impute,  ///< The same. In X, also in predictions, it is filled and widens the error bars.
};

/// The arithmetic in which a model is evaluated.
enum class Precision : std::uint8_t {
  float64,  ///< double
  float32,  ///< float
};

/// Maps points A (n×U) and B (m×U) to their n×m kernel matrix.
using KernelFunction =
    std::function<Eigen::MatrixXd(const Eigen::MatrixXd& a, const Eigen::MatrixXd& b)>;

enum class Stage : std::uint8_t {
  select,      ///< Learning the hyperparameters.
  accumulate,  ///< Summing statistics over blocks of rows.
  search,      ///< Maximising the evidence.
  calibrate,   ///< Measuring held-out errors.
};

struct Progress {
  Stage stage = Stage::search;
  Index done = 0;           ///< Settings tried, rows read or steps taken, by stage.
  Index total = 0;          ///< Where `done` will end, or 0 if that is not known.
  Index n_vectors = 0;      ///< In the search: the relevance vectors so far.
  double log_evidence = 0;  ///< In the search: the evidence so far.
};

/// An empty field means "automatic".
struct Options {
  Noise noise = Noise::full;
  Kernel kernel = Kernel::rbf;
  int degree = 3;                  ///< Of Kernel::poly.
  double coef0 = 1;                ///< Of Kernel::poly.
  KernelFunction kernel_function;  ///< Of Kernel::callable; runs on the calling thread.

  std::vector<double> length_scale;  ///< One value, or one per input, in X's own units.
  std::optional<bool> whiten;        ///< Partly decorrelate the scaled inputs.
  std::optional<bool> calibrate;     ///< Correct the predictive variance by held-out errors.

  Search search = Search::automatic;
  bool normalize_y = true;        ///< Centre and scale each output for the fit.
  bool fit_intercept = true;      ///< Offer the constant basis.
  Eigen::MatrixXd noise_cov;      ///< Known noise: 1×1, V×1 or V×V. 0 is an exact output.
  Eigen::VectorXd sample_weight;  ///< Row n has noise covariance Ω/wₙ; 0 drops the row.

  std::optional<Index> max_vectors;     ///< Cap on M, not counting the constant.
  std::optional<Index> max_candidates;  ///< Cap on P.
  std::optional<Index> max_iter;        ///< Cap on the steps of the search.
  /// The least gain worth a step (0.01 nats), or for Search::paper the least |Δ log α| (0.1).
  std::optional<double> tol;

  std::optional<int> n_threads;  ///< Default: the usable cores, capped by OMP_NUM_THREADS.
  std::uint64_t random_state = 0;

  std::vector<std::string> input_names;   ///< Kept in the model, its report and its file.
  std::vector<std::string> output_names;  ///< Likewise.

  /// Runs on the calling thread. Return true to stop the fit and keep the model so far.
  std::function<bool(const Progress&)> callback;

  /// A label for each row. Rows with one label share part of their error.
  std::vector<Index> groups;

  Missing missing = Missing::raise;
  bool robust = false;  ///< Find outliers in Y, and leave them out.
  /// Let held-out errors choose the kernel, clusters of outputs, moved centres and varying noise.
  bool adapt = false;
  /// All that `adapt` may do, and the form of the kernel: warps, sums, a trend and periods.
  bool adapt_all = false;

  std::vector<Index> categorical;    ///< Columns of X whose numbers are the codes of levels.
  std::map<Index, double> periodic;  ///< The period of each column of X that has one.
  /// The least and the greatest possible value, for all outputs or for each. Ends may be infinite.
  std::vector<std::pair<double, double>> output_range;

  /// The columns of X are the channels of a spectrum, in order. The fit learns their preprocessing.
  bool spectra = false;
  /// With float32, the model can also be evaluated in float, as Model::export_c can write it.
  Precision precision = Precision::float64;
};

}  // namespace mrvr

#include "mrvr/detail/base/restore_macros.hpp"
