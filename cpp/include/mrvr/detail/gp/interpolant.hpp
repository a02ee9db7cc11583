// The Gaussian process that passes through its rows: ordinary kriging without a nugget.
//
// A jitter λ keeps C = K + λI positive definite. The mean then misses each row by λ times that
// row's weight.
#pragma once

#include "mrvr/detail/data/exact_runs.hpp"
#include "mrvr/detail/gp/covariance_factor.hpp"

namespace mrvr::detail {

/// Of one pattern's outputs, each in units of its sd.
class Interpolant {
 public:
  /// The `points` are after the kernel's map.
  Interpolant(Workers& workers, const Kernel& kernel, const ConstRef& points, const Matrix& y,
              bool has_mean) {
    const Matrix values = kernel.pairwise(workers, points);
    for (;; jitter *= 10) {
      Matrix covariance = values;
      covariance.diagonal().array() += jitter;
      if (factor_.emplace(workers, std::move(covariance), has_mean).exists()) break;
      require(jitter < 1, "kernel values overflow: X is too large for this length_scale");
    }
    const auto [mean, deviation] = column_moments(y);
    offset = has_mean ? mean : Vector::Zero(y.cols());
    const Eigen::ArrayXd sizes = (mean.array().abs() > 1e-100).select(mean.array().abs(), 1.0);
    scale = (deviation.array() > 0).select(deviation, sizes);
    Matrix targets = (y.rowwise() - offset.transpose()) * scale.cwiseInverse().asDiagonal();
    for (Index v = 0; v < y.cols() && has_mean; ++v) targets.col(v) *= deviation[v] > 0 ? 1 : 0;
    whitened = factor_->whiten(targets);
    weights = factor_->dual_weights(whitened);
    along_mean = factor_->along_mean().col(0);
    if (has_mean)
      offset += scale.cwiseProduct(targets.transpose().lazyProduct(along_mean)) / along_mean.sum();
  }

  [[nodiscard]] const CovarianceFactor& factor() const { return *factor_; }
  [[nodiscard]] double largest_miss() const { return jitter * weights.cwiseAbs().maxCoeff(); }

  double jitter = interpolation_jitter;
  Vector offset;      ///< The constant mean, in Y's units.
  Vector scale;       ///< The unit of each output.
  Matrix whitened;    ///< As CovarianceFactor::whiten gives them.
  Matrix weights;     ///< Pt
  Vector along_mean;  ///< C⁻¹1/√(1ᵀC⁻¹1), or zeros without a mean.

 private:
  std::optional<CovarianceFactor> factor_;
};

/// The first that `passes`, of a kernel and ever narrower ones. Empty if none does.
inline std::optional<Kernel> narrowed_until(Kernel kernel,
                                            const std::function<bool(const Kernel&)>& passes) {
  constexpr int most_steps = 12;
  constexpr double step = 0.8;
  for (int done = 0; done < most_steps; ++done, kernel.map = kernel.map.widened(step)) {
    if (passes(kernel)) return kernel;
  }
  return std::nullopt;
}

/// Whether a process with this kernel passes through all these rows.
inline bool passes_through(Workers& workers, const Kernel& kernel, const Dataset& data,
                           bool has_mean) {
  const Matrix points = kernel.map(workers, data.x);
  const auto passes = [&](const Pattern& own) {
    return own.rows.empty() ||
           Interpolant(workers, kernel, pick_rows(points, own.rows),
                       pick(data.y, own.rows, own.outputs), has_mean)
                   .largest_miss() < interpolation_margin * interpolation_tolerance;
  };
  const std::vector<Pattern> patterns = data.patterns();
  return std::all_of(patterns.begin(), patterns.end(), passes);
}

}  // namespace mrvr::detail
