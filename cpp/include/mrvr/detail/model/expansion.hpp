// A fitted model of some outputs on one set of bases, in the units of the user's X and Y.
//
// At a point with the basis values φ = (1, k(x, x₁), …), the mean is φ·[bias; weights]. The
// covariance between the outputs is the predictive noise S of a new row, plus a list of variance
// terms. Each term is a multiple of one covariance:
//
//     posterior_term      (h + m + c·ν)·S
//     extrapolation_term  e·F
//
// The leverage is h = (φ·factor)²·output_factors, squared entry by entry. With diagonal noise it
// multiplies only the diagonal of S, as in the paper's eq. 3.29; compare eq. 4.27. nystrom.hpp
// defines ν and e. Between two patterns, each multiple is the product of their square roots, and h
// that of their φ·factor. A noise function multiplies S, each output by its own factor. An external
// drift adds to the mean, and its variance to the posterior term.
#pragma once

#include "mrvr/detail/data/covariance.hpp"
#include "mrvr/detail/kernel/mapped_points.hpp"
#include "mrvr/detail/kernel/nystrom.hpp"
#include "mrvr/detail/model/noise_function.hpp"
#include "mrvr/detail/model/warm_start.hpp"
#include "mrvr/history.hpp"

namespace mrvr::detail {

enum VarianceTermIndex : std::uint8_t { posterior_term, extrapolation_term, n_variance_terms };

template <class Value>
using PerTerm = std::array<Value, n_variance_terms>;

/// How well the function is known for the outputs of one pattern.
struct Uncertainty {
  Indices outputs;
  Index n_rows = 0;              ///< Of the pattern; 0 if there is no other.
  Matrix factor;                 ///< (1 + M)×K
  NystromResidual residual;      ///< Empty if the variance does not grow away from the data.
  double threshold = 0;          ///< The span distance at which extrapolation starts.
  double compression_share = 0;  ///< m
  double residual_share = 0;     ///< c
};

struct OutputCovariances {
  Covariance noise;          ///< Ω
  Covariance calibrated;     ///< Or empty.
  Covariance extrapolation;  ///< F, or empty.

  /// S
  [[nodiscard]] const Covariance& predictive_noise() const {
    return calibrated.empty() ? noise : calibrated;
  }

  [[nodiscard]] const Covariance& of_term(Index term) const {
    return term == posterior_term ? predictive_noise() : extrapolation;
  }
};

/// The value of an exact output that a model misses most.
struct MissedRun {
  Index row = -1;  ///< Of X, or −1 if it passes through every run.
  Index output = 0;
  double error = 0;
  double share = 0;  ///< Of that output's sd.
};

/// What a model reports of its fit.
struct FitRecord {
  double log_evidence = 0;
  Status status = Status::converged;
  bool interpolates = false;
  Index n_rows = 0;
  Vector validated_rmse;  ///< (V), or empty.
  Vector residual_std;    ///< (V) On the training rows, for a weight of 1, if the noise was given.
  Indices ill_served;  ///< Ascending outputs that a metric of their own would predict far better.
  bool robust = false;
  Indices outliers;  ///< Ascending rows of X.
  bool adapted = false;
  bool spectra = false;
  Precision precision = Precision::float64;
  double rounding =
      0;  ///< In float, over the model's own error. It is measured only for that precision.
  MissedRun missed_run;  ///< A part has none.
  std::vector<std::string> input_names;
  std::vector<std::string> output_names;
  bool flat_output = false;  ///< Python's Y had one dimension.
  ColdFitRecord cold_fit;    ///< A part has none.
};

struct Expansion;

/// Other outputs as the trend of one, as in kriging with an external drift, and in the recursive
/// co-kriging of Le Gratiet and Garnier (2014). Their errors count as independent.
struct ExternalDrift {
  static constexpr Index most_depth = 3;  ///< Of sources that have drifts of their own.

  std::vector<Expansion> sources;  ///< Of one output each, whose number is its place.
  Vector coefficients;

  [[nodiscard]] Index size() const { return coefficients.size(); }
  [[nodiscard]] bool empty() const { return size() == 0; }
};

struct Expansion : MeanFunction {
  Indices places;            ///< Of its outputs in a model of several parts; otherwise empty.
  Matrix relevance_vectors;  ///< (M×U) Raw rows of X; no columns for a precomputed design.
  Vector alpha;              ///< (M)
  double bias_alpha = infinity;
  ExternalDrift drift;  ///< Only with one output, and no noise function.

  Noise noise = Noise::full;
  OutputCovariances covariances;
  double shared_noise = 0;  ///< The part of Ω that a group shares, which no weight lowers.
  NoiseFunction noise_function;
  std::vector<Uncertainty> uncertainties{1};  ///< One for each pattern.
  Matrix output_factors;  ///< (K×V) for diagonal noise; empty for full noise, where all are 1.
  bool widens_by_distance = false;  ///< See version1.hpp.

  FitRecord record;
  std::vector<Step> history;
  bool chose_kernel = false;  ///< Held-out errors preferred it to the RBF.
  bool moved = false;         ///< The centres have left their rows.
  WarmStart warm_start;

  [[nodiscard]] const Kernel& kernel() const { return basis.kernel; }
  [[nodiscard]] Index n_inputs() const { return map().n_inputs(); }
  [[nodiscard]] Index n_outputs() const { return bias.size(); }

  /// Whether its mean is the documented sum over its centres.
  [[nodiscard]] bool is_plain() const { return kernel().is_plain() && drift.empty(); }

  /// How many rows have the outputs of one of its patterns.
  [[nodiscard]] Index rows_of(const Uncertainty& pattern) const {
    return pattern.n_rows > 0 ? pattern.n_rows : record.n_rows;
  }

  /// Whether the weights of a variance term's features are independent between the outputs.
  [[nodiscard]] bool are_separate(const Matrix& features) const {
    return noise == Noise::diagonal && features.cols() > 0;
  }

  /// (M×U) In X's units.
  [[nodiscard]] Matrix centres() const {
    if (!moved) return relevance_vectors;
    Workers serial;
    Matrix shifts = basis.centres - map()(serial, relevance_vectors);
    if (const Matrix& b = map().projection(); b.size() > 0) {  // The least ones that do.
      shifts =
          product(serial, Form::ab, shifts, solve_positive(serial, gram(serial, b), b.transpose()));
    }
    return relevance_vectors + shifts * map().length_scale().asDiagonal();
  }

  /// (U×V) for the linear kernel, and otherwise empty.
  [[nodiscard]] Matrix coef() const {
    if (!kernel().is<Linear>()) return {};
    Workers serial;
    const MappedPoints anywhere(serial, map(), Matrix::Zero(n_outputs(), n_inputs()));
    return anywhere.pull_back(product(serial, Form::atb, weights, basis.centres)).transpose();
  }

  /// The bias, and for the linear kernel the value at X = 0.
  [[nodiscard]] Vector intercept() const {
    if (!kernel().is<Linear>()) return bias;
    return bias - coef().transpose().lazyProduct(map().offset());
  }
};

}  // namespace mrvr::detail
