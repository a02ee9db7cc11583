// The pieces of the variance that grows where the bases span less than on the training rows.
#pragma once

#include "mrvr/detail/kernel/design.hpp"
#include "mrvr/detail/model/expansion.hpp"

namespace mrvr::detail {

/// The paper's formula already grows along a polynomial, and a supplied kernel may be no
/// covariance. A model without bases has all of Y's variance everywhere.
inline bool can_extrapolate(const Expansion& expansion) {
  return expansion.kernel().covariance().is<Local>() && expansion.basis.size() > 0;
}

inline constexpr Index most_variance_points = 32;

/// Clear of the ν that the jitter alone leaves among the centres.
inline double least_threshold(double jitter) { return 100 * jitter; }

/// The span distance within which nearly all of the rows lie.
inline double threshold_for(const Vector& span_distance, double jitter) {
  return std::clamp(quantile(span_distance, 0.99), least_threshold(jitter), largest_value);
}

/// The rows of x with the highest ν in turn, until `most` are chosen or it is well below the
/// function's `variance` that the noise leaves anyway.
inline Indices choose_variance_points(Workers& workers, Basis basis, const Matrix& x,
                                      double variance, Index most, double jitter) {
  const double tolerance = std::max({variance / 2, jitter, 100 * least_residual_variance});
  basis.kernel = basis.kernel.covariance();
  const Matrix points = basis.kernel.map(workers, x);
  const NystromResidual residual = NystromResidual::of(workers, basis, {}, jitter);
  Matrix features = unfilled(points.rows(), basis.size());
  const double flops = real(features.size()) * (real(basis.size()) + basis.flops_per_value());
  workers.run_blocks(points.rows(), piece_length(points.rows(), flops), flops,
                     [&](Index i, Index n) {
                       const auto own = points.middleRows(i, n);
                       features.middleRows(i, n) = residual.features(own, basis, basis.at(own));
                     });
  PivotedCholesky chol(
      workers, basis.kernel.excess_variance(points).array() + 1,
      [&](Index j, MatrixRef out) { basis.kernel.evaluate(points, points.middleRows(j, 1), out); },
      std::move(features));
  Indices chosen;
  while (chol.left().maxCoeff() > tolerance && count(chosen) < most)
    chol.take(chosen.emplace_back(leading_entry(chol.left())));
  return chosen;
}

/// With these rows of x as variance points.
inline NystromResidual residual_with(Workers& workers, const Basis& basis, const Matrix& x,
                                     const Indices& rows, double jitter) {
  Matrix points = rows.empty() ? Matrix() : basis.kernel.map(workers, pick_rows(x, rows));
  return NystromResidual::of(workers, basis, std::move(points), jitter);
}

inline Remainder remainder_at(Workers& workers, const Basis& basis, const NystromResidual& residual,
                              const Matrix& x) {
  const Matrix points = basis.kernel.map(workers, x);
  Remainder all{Vector(x.rows()), Vector(x.rows()), Remainder::ceiling_of(basis.kernel)};
  const double flops = real(x.rows() * residual.inverse_chol.size());
  workers.run_blocks(x.rows(), block_rows, flops, [&](Index i, Index n) {
    const auto own = points.middleRows(i, n);
    const Remainder block = residual.at(own, basis, basis.at(own));
    all.variance.segment(i, n) = block.variance;
    all.span_distance.segment(i, n) = block.span_distance;
  });
  return all;
}

}  // namespace mrvr::detail
