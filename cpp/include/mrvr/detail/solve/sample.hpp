// Training rows in memory, and the linear problem that they pose.
#pragma once

#include "mrvr/detail/basis/design.hpp"

namespace mrvr::detail {

struct Sample {
  Matrix x;
  Matrix y;
  Vector weights;  ///< All positive.
  Indices rows;    ///< The user's numbers for them, ascending.

  [[nodiscard]] Index size() const { return x.rows(); }

  /// Where the rows with these numbers are.
  [[nodiscard]] Indices positions(Indices numbers) const {
    for (Index& row : numbers) row = std::lower_bound(rows.begin(), rows.end(), row) - rows.begin();
    return numbers;
  }

  [[nodiscard]] Sample subset(const Indices& which) const {
    return {pick_rows(x, which), pick_rows(y, which), pick(weights, which), pick(rows, which)};
  }
};

/// Y on Φ, with row n multiplied by √wₙ. The fit depends on the columns' inner products alone, so
/// the rows may also be any rotation of the real ones, and far fewer.
struct Regression {
  Design design;
  Vector ones;             ///< The constant function, whether or not it is offered.
  Matrix y;                ///< Less `shift`.
  RowVector shift;         ///< One of Y's rows, so that a large offset cancels exactly.
  double rows = 0;         ///< N
  double log_weights = 0;  ///< Σ log wₙ
};

/// `points` are the sample's inputs after the metric.
inline Regression make_regression(const Sample& sample, Matrix points, Basis basis,
                                  bool intercept) {
  const Vector ones = sample.weights.cwiseSqrt();
  const bool weighted = (ones.array() != 1).any();
  return {
      {std::move(basis), std::move(points), weighted ? ones : Vector(), (intercept ? 1 : 0) * ones},
      ones,
      ones.asDiagonal() * (sample.y.rowwise() - sample.y.row(0)),
      sample.y.row(0),
      real(sample.size()),
      weighted ? sample.weights.array().log().sum() : 0};
}

}  // namespace mrvr::detail
