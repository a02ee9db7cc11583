// The few columns of a matrix that best explain some targets by least squares, by greedy backward
// selection, as in scikit-learn's SequentialFeatureSelector.
//
// Wide kernels work through differences of nearly equal bases, which no search finds by adding one
// at a time. So this one starts from all of them and removes.
#pragma once

#include "mrvr/detail/linalg/factorizations.hpp"
#include "mrvr/detail/linalg/pivoted_cholesky.hpp"

namespace mrvr::detail {

/// Columns in an order in which each leading part explains the targets well.
struct Ranking {
  Indices order;
  Vector gains;  ///< What each takes off the sum of squares that those before it leave.
};

/// Of some columns A and the targets T: the leading rows of Qᵀ[A T] for the QR decomposition.
struct Rotated {
  Rotated(Workers& workers, const ConstRef& columns, const ConstRef& all_targets) {
    const Index n = columns.cols();
    Matrix both = side_by_side(columns, all_targets);
    qr_in_place(workers, both, n);
    chol = both.topLeftCorner(n, n);
    targets = both.topRightCorner(n, all_targets.cols());
    squares_left = both.bottomRightCorner(both.rows() - n, all_targets.cols()).squaredNorm();
  }

  Matrix chol;
  Matrix targets;
  double squares_left;
};

/// Orders all but the first `fixed` columns of an upper triangular A by removing, again and again,
/// the one that is missed least. With Σ = (AᵀA)⁻¹ that costs ‖wᵢ‖²/Σᵢᵢ, and is a step of Cholesky's
/// elimination on Σ.
inline Ranking backward_elimination(Workers& workers, Matrix chol, Matrix targets, Index fixed) {
  constexpr double most_shrinkage = 1e9;  // Of Σᵢᵢ. Then Σ is made afresh, with seven digits left.
  Ranking ranking{range(chol.cols()), Vector::Zero(chol.cols())};
  for (Index size = chol.cols(); size > fixed;) {
    const Index n = size - fixed;
    const Matrix inverse = invert_upper(workers, chol.bottomRightCorner(n, n));
    Matrix weights = product(workers, Form::ab, inverse, targets.bottomRows(n));
    PivotedCholesky covariance(workers, upper_outer(workers, inverse));
    const Vector least = covariance.left() / most_shrinkage;
    Indices open = range(n);
    Indices removed;
    for (bool accurate = true; accurate && !open.empty();) {
      const Vector costs = squared_row_norms(weights).cwiseQuotient(covariance.left());
      Index cheapest = open[0];
      for (const Index i : open) {
        accurate = accurate && covariance.left()[i] > least[i];
        // Nearly equal columns tie, and rounding must not choose between them.
        if (costs[i] < (1 - 1e-4) * costs[cheapest]) cheapest = i;
      }
      if (!accurate && !removed.empty()) break;
      covariance.take(cheapest);
      const Vector column = covariance.last_column();
      const RowVector lost = weights.row(cheapest) / column[cheapest];
      loops.add_product(weights, -1, Form::ab, column, Matrix(lost));
      open.erase(std::lower_bound(open.begin(), open.end(), cheapest));
      removed.push_back(cheapest);
      ranking.gains[size - count(removed)] = lost.squaredNorm();
    }
    Indices positions = range(fixed);
    for (const Index i : open) positions.push_back(fixed + i);
    size = count(positions);
    Rotated rest(workers, pick_cols(chol, positions), targets);
    chol = std::move(rest.chol);
    targets = std::move(rest.targets);
    for (auto i = removed.rbegin(); i != removed.rend(); ++i) positions.push_back(fixed + *i);
    std::copy_n(pick(ranking.order, positions).begin(), count(positions), ranking.order.begin());
  }
  return ranking;
}

}  // namespace mrvr::detail
