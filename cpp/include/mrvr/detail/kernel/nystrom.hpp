// What a few inducing points cannot say about a Gaussian process of unit variance: the residual of
// the Nyström approximation (Williams and Seeger, 2001, as in scikit-learn's Nystroem).
//
// Given the function's values at those points, the variance left at x is ν = 1 − kᵀK⁻¹k, where k
// holds the kernel between x and them, and K that among them. It is 0 on an inducing point, and
// rises smoothly to 1 far from all. With a trend, k(x, x) takes the place of the 1, and ν rises on.
#pragma once

#include "mrvr/detail/base/floors.hpp"
#include "mrvr/detail/kernel/basis.hpp"
#include "mrvr/detail/kernel/points.hpp"
#include "mrvr/detail/linalg/pivoted_cholesky.hpp"

namespace mrvr::detail {

/// A ν below this adds, over rows of this total weight, less than one row's noise.
inline double negligible_residual(double noise_ratio, double weight) {
  return std::clamp(noise_ratio / weight, least_residual_variance, 0.5);
}

/// R with RᵀR = K + jitter·I.
inline Matrix inducing_chol(Workers& workers, const Kernel& kernel, const ConstRef& points,
                            double jitter = least_residual_variance) {
  return jittered_cholesky(workers, kernel.covariance().pairwise(workers, points), jitter);
}

/// Some of the points that span all the others, to within a tolerance on ν.
struct PivotedKernel {
  Indices pivots;
  Matrix factor;  ///< L with LLᵀ = K, whose rows `pivots` are a lower triangle.

  PivotedKernel(Workers& workers, const Kernel& kernel, const ConstRef& points, double tolerance)
      : factor(unfilled(points.rows(), points.rows())) {
    PivotedCholesky chol(workers, kernel.pairwise(workers, points));
    while (chol.left().maxCoeff() > tolerance) {
      const Index pivot = leading_entry(chol.left());
      chol.take(pivot);
      factor.col(count(pivots)) = chol.last_column();
      pivots.push_back(pivot);
    }
    factor.conservativeResize(Eigen::NoChange, count(pivots));
  }
};

/// 1 − exp(−rate·(x − 1)²) above 1, and 0 below.
inline Vector smooth_step(const Vector& x, double rate) {
  Eigen::ArrayXd beyond = (x.array() - 1).max(0.0).square();
  loops.decay(beyond, rate);
  return (1 - beyond).max(0.0);
}

/// How far some points are from what the inducing points span.
struct Remainder {
  static constexpr double power = 0.7;
  static constexpr double rate = 0.25;

  Vector variance;       ///< ν
  Vector span_distance;  ///< −log(1 − ν): about ν at first, but it grows on where ν is all but 1.
  double ceiling = 1;    ///< ceiling_of the kernel.

  /// The least amplitude. Once ν has reached it, a rougher function would add nothing more.
  static double ceiling_of(const Kernel& kernel) {
    return std::max(kernel.amplitudes.minCoeff(), least_residual_variance);
  }

  /// ν, or its power below the ceiling.
  [[nodiscard]] auto inflated() const {
    return (ceiling * (variance.array() / ceiling).pow(power)).max(variance.array());
  }

  /// Training rows determine the function between the inducing points too. So ν counts only where
  /// the span distance passes theirs, which is the `threshold`, and in full from about five times
  /// that. No row confirms the kernel there, and the power allows for a function that is rougher.
  [[nodiscard]] Vector extrapolation(double threshold) const {
    const Eigen::ArrayXd step = smooth_step(span_distance / threshold, rate);
    // The power is costly, and most points need none.
    return (step == 0).select(0, inflated() * step);
  }

  /// Its derivatives in ν and in the span distance.
  [[nodiscard]] std::pair<Vector, Vector> extrapolation_derivatives(double threshold) const {
    const Eigen::ArrayXd step = smooth_step(span_distance / threshold, rate);
    const Eigen::ArrayXd beyond = (span_distance.array() / threshold - 1).max(0.0);
    const Eigen::ArrayXd slopes =
        (variance.array() < ceiling).select(power * (variance.array() / ceiling).pow(power - 1), 1);
    return {(step > 0).select(slopes * step, 0),
            (step < 1).select(inflated() * (1 - step) * 2 * rate * beyond / threshold, 0)};
  }
};

/// ν as a function of x. It is measured from the centres of a basis, and from any variance points.
///
/// A row that the mean passes through anyway needs no basis, and ν would take it for a gap.
/// Variance points are rows that mark such places: inducing points without weights.
struct NystromResidual {
  /// Kernel values underflow, but only where the RBF's span distance has become the squared
  /// distance.
  static constexpr double least_spanned = 1e-50;

  Matrix variance_points;
  Matrix inverse_chol;  ///< Of K among all the inducing points.

  static NystromResidual of(Workers& workers, const Basis& basis, Matrix variance_points,
                            double jitter) {
    NystromResidual self{std::move(variance_points), {}};
    self.inverse_chol = invert_upper(
        workers, inducing_chol(workers, basis.kernel, self.inducing_points(basis), jitter));
    return self;
  }

  [[nodiscard]] bool empty() const { return inverse_chol.size() == 0; }

  [[nodiscard]] Matrix inducing_points(const Basis& basis) const {
    return variance_points.rows() > 0 ? stacked_rows(basis.centres, variance_points)
                                      : basis.centres;
  }

  /// A row for each point, whose squared norm is k(x, x) − ν. `values` are the bases at the points.
  [[nodiscard]] Matrix features(const ConstRef& points, const Basis& basis,
                                const Matrix& values) const {
    Matrix own;
    return times_upper(covariances(points, basis, values, own), inverse_chol);
  }

  [[nodiscard]] Remainder at(const ConstRef& points, const Basis& basis,
                             const Matrix& values) const {
    Matrix own;
    Vector norms = Vector::Zero(points.rows());
    loops.add_squared_norms_times_upper(norms, covariances(points, basis, values, own),
                                        inverse_chol, Vector::Zero(inverse_chol.cols()));
    return from_norms(norms, points, basis);
  }

  /// The same from the squared norms of their features.
  static Remainder from_norms(const Vector& norms, const ConstRef& points, const Basis& basis) {
    const Eigen::ArrayXd spanned = (norms - basis.kernel.excess_variance(points)).cwiseMin(1.0);
    Vector distance = -spanned.max(least_spanned).log();
    if (!(spanned.minCoeff() > least_spanned)) {
      const Vector squares = nearest_squares(points, basis.centres).cwiseMax(distance);
      distance = (spanned > least_spanned).select(distance, squares);
    }
    return {1 - spanned, std::move(distance), Remainder::ceiling_of(basis.kernel)};
  }

 private:
  /// With all the inducing points. They are the `values`, or else it puts them in `own`.
  ConstRef covariances(const ConstRef& points, const Basis& basis, const Matrix& values,
                       Matrix& own) const {
    const bool borrows = basis.kernel.is<ThinPlate>();
    if (!borrows && variance_points.rows() == 0) return values;
    own.resize(values.rows(), inverse_chol.rows());
    if (borrows) {
      basis.kernel.covariance().evaluate(points, inducing_points(basis), own);
    } else {
      own.leftCols(values.cols()) = values;
      basis.kernel.evaluate(points, variance_points, own.rightCols(variance_points.rows()));
    }
    return own;
  }
};

}  // namespace mrvr::detail
