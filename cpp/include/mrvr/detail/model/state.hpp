// Everything a fitted model holds, in the units of the user's X and Y.
#pragma once

#include <optional>

#include "mrvr/detail/basis/metric.hpp"
#include "mrvr/detail/basis/span.hpp"
#include "mrvr/detail/model/covariance.hpp"
#include "mrvr/detail/model/heritage.hpp"
#include "mrvr/detail/model/noise_profile.hpp"
#include "mrvr/history.hpp"

namespace mrvr::detail {

/// How well the function is known for the outputs of one panel, which were measured on the same
/// rows.
struct Doubt {
  Indices outputs;
  Index n_rows = 0;  ///< Those rows; 0 if the model has no other panel.
  Matrix factor;     ///< (1 + M)×K
  Span span;         ///< Empty if the spread does not widen.
  double reach = 0;  ///< The remoteness at which novelty starts.
  double misfit = 0;
  double unspanned = 0;
};

/// At a point with the basis values φ = (1, k(x, x₁), …), the mean is φ·[bias; weights], and the
/// leverage is h = (φ·factor)²·spectrum, squared entry by entry. The covariance is
///
///     full noise      spread + h·spread         + extra
///     diagonal noise  spread + diag(hⱼ·spreadⱼⱼ) + extra
///     extra         = (misfit + unspanned·ν)·spread + novelty·far_cov,
///
/// where the first `spread` is the noise of a row of weight 1. span.hpp defines ν and the novelty.
/// Between two panels, each multiple is the product of their square roots, and h that of their
/// φ·factor. A noise profile multiplies all but the novelty's term, each output by its own factor.
///
/// A model of several `parts` has no bases. They give each output's multiples, and between two
/// outputs the product of their square roots multiplies its own spread and far_cov.
struct ModelState {
  Noise noise = Noise::full;
  Metric metric;
  Basis basis;
  Matrix relevance_vectors;  ///< (M×U) Raw rows of X; no columns for a precomputed design.

  Matrix weights;  ///< (M×V)
  Vector alpha;    ///< (M)
  Vector bias;     ///< (V)
  double bias_alpha = infinity;
  Covariance noise_cov;
  double shared_noise = 0;  ///< The part of it that a group shares, which no weight lowers.

  std::vector<Doubt> doubts{1};  ///< One, unless Y had holes.
  Matrix spectrum;  ///< (K×V) for diagonal noise; empty for full noise, where it is all ones.

  Covariance calibrated_cov;        ///< Or empty.
  Covariance far_cov;               ///< Empty if the spread does not widen.
  bool widens_by_distance = false;  ///< See version1.hpp.

  double log_evidence = 0;
  std::vector<Step> history;
  Status status = Status::converged;
  bool interpolates = false;
  Index n_rows = 0;
  Vector validated_rmse;  ///< (V), or empty.
  bool robust = false;
  Indices outliers;  ///< Ascending rows of X.

  std::vector<std::string> input_names;
  std::vector<std::string> output_names;
  bool flat_output = false;  ///< Python's Y had one dimension.

  bool adapted = false;       ///< Options::adapt
  bool chose_kernel = false;  ///< Held-out errors preferred it to the RBF.
  bool moved = false;         ///< The centres have left their rows.
  NoiseProfile noise_profile;
  std::vector<ModelState> parts;  ///< None, or at least two.
  Indices places;                 ///< Of a part's outputs in the whole; empty for any other model.

  Heritage heritage;
  std::optional<int> n_threads;  ///< Not saved.

  /// The parts, or else the model itself.
  struct Expansions {
    const ModelState* first;
    Index size;
    [[nodiscard]] const ModelState* begin() const { return first; }
    [[nodiscard]] const ModelState* end() const { return first + size; }
    [[nodiscard]] const ModelState& operator[](Index p) const { return first[p]; }
  };
  [[nodiscard]] Expansions expansions() const {
    return parts.empty() ? Expansions{this, 1} : Expansions{parts.data(), count(parts)};
  }

  /// Where an expansion's outputs are among this model's.
  [[nodiscard]] Indices outputs_of(Index p) const {
    return parts.empty() ? range(n_outputs()) : parts[p].places;
  }

  [[nodiscard]] Index n_vectors() const {
    Index sum = 0;
    for (const ModelState& part : expansions()) sum += part.basis.size();
    return sum;
  }

  [[nodiscard]] Index n_iter() const {
    Index sum = 0;
    for (const ModelState& part : expansions()) sum += count(part.history);
    return sum;
  }

  [[nodiscard]] Indices outputs() const { return places.empty() ? range(n_outputs()) : places; }
  [[nodiscard]] Vector noise_std() const { return noise_cov.variances().cwiseSqrt(); }

  [[nodiscard]] Index n_inputs() const { return metric.length_scale.size(); }
  [[nodiscard]] Index n_outputs() const { return bias.size(); }
  [[nodiscard]] const Covariance& spread() const {
    return calibrated_cov.empty() ? noise_cov : calibrated_cov;
  }

  [[nodiscard]] Indices panel_of_each_output() const {
    Indices panels(n_outputs());
    for (Index g = 0; g < count(doubts); ++g) {
      for (const Index v : doubts[g].outputs) panels[v] = g;
    }
    return panels;
  }

  /// (M×U) In X's units. Where the projection drops directions, a centre does not move along them.
  [[nodiscard]] Matrix centres() const {
    if (!moved) return relevance_vectors;
    Workers serial;
    Matrix shifts = basis.centres - metric.map(serial, relevance_vectors);
    if (const Matrix& axes = metric.projection; axes.size() > 0) {
      shifts = product(serial, Form::ab, shifts,
                       solve_positive(serial, gram(serial, axes), axes.transpose()));
    }
    return relevance_vectors + shifts * metric.length_scale.asDiagonal();
  }

  /// (U×V) for the linear kernel, and otherwise empty.
  [[nodiscard]] Matrix coef() const {
    if (basis.kernel.type != Kernel::linear) return {};
    Workers serial;
    return metric.pull_back(product(serial, Form::atb, weights, basis.centres)).transpose();
  }

  /// The bias, and for the linear kernel the value at X = 0.
  [[nodiscard]] Vector intercept() const {
    if (basis.kernel.type != Kernel::linear) return bias;
    return bias - coef().transpose().lazyProduct(metric.offset);
  }
};

/// A user's function may not be safe to call from other threads.
inline std::optional<int> threads_for(Kernel kernel, std::optional<int> n_threads) {
  return kernel == Kernel::callable ? 1 : n_threads;
}

}  // namespace mrvr::detail
