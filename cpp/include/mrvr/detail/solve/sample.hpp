// Training rows in memory, and the linear problem that they pose.
#pragma once

#include "mrvr/detail/basis/design.hpp"
#include "mrvr/detail/solve/groups.hpp"

namespace mrvr::detail {

struct Sample {
  Matrix x;
  Matrix y;
  Vector weights;  ///< All positive.
  Indices rows;    ///< The user's numbers for them, ascending.
  Indices labels;  ///< Of their groups, or empty.

  [[nodiscard]] Index size() const { return x.rows(); }

  [[nodiscard]] double typical_weight() const {
    return quantile({weights.begin(), weights.end()}, 0.5);
  }

  /// Where the rows with these numbers are.
  [[nodiscard]] Indices positions(const Indices& numbers) const { return ranks_in(rows, numbers); }

  [[nodiscard]] Sample subset(const Indices& which) const {
    return {pick_rows(x, which), pick_rows(y, which), pick(weights, which), pick(rows, which),
            labels.empty() ? Indices() : pick(labels, which)};
  }
};

/// Y on Φ, with row n multiplied by √wₙ, or groups whitened. The fit depends on the columns' inner
/// products alone, so the rows may also be any rotation of the real ones, and far fewer.
struct Regression {
  Design design;
  Vector ones;             ///< The constant function, whether or not it is offered.
  Matrix y;                ///< Less `shift`.
  RowVector shift;         ///< One of Y's rows, so that a large offset cancels exactly.
  double rows = 0;         ///< N
  double log_weights = 0;  ///< Σ log wₙ
};

/// `points` are the sample's inputs after the metric.
inline Regression make_regression(Workers& workers, const Sample& sample, Matrix points,
                                  Basis basis, bool intercept, const Sharing& sharing) {
  const Matrix y = sample.y.rowwise() - sample.y.row(0);
  if (!sample.labels.empty()) {
    const Groups groups(sample.labels, sample.y, sample.weights, sharing);
    const Design plain{std::move(basis), std::move(points), {}, Vector::Ones(sample.size())};
    Matrix bases = groups.whiten(workers, plain.columns(workers, range(plain.basis.size(), 1)));
    const Vector ones = groups.whiten(workers, plain.constant);
    return {Design::of_matrix((intercept ? 1 : 0) * ones, std::move(bases)),
            ones,
            groups.whiten(workers, y),
            sample.y.row(0),
            groups.measurements(),
            groups.log_precision()};
  }
  const Vector ones = sample.weights.cwiseSqrt();
  const bool weighted = (ones.array() != 1).any();
  return {
      {std::move(basis), std::move(points), weighted ? ones : Vector(), (intercept ? 1 : 0) * ones},
      ones,
      ones.asDiagonal() * y,
      sample.y.row(0),
      real(sample.size()),
      weighted ? sample.weights.array().log().sum() : 0};
}

}  // namespace mrvr::detail
