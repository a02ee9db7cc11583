// The few columns of a matrix that best explain some targets by least squares, by greedy backward
// selection, as in scikit-learn's SequentialFeatureSelector.
//
// Wide kernels work through differences of nearly equal bases, which no search finds by adding one
// at a time. So this one starts from all of them and removes.
#pragma once

#include "mrvr/detail/linalg/factorizations.hpp"
#include "mrvr/detail/linalg/pivoted_cholesky.hpp"

namespace mrvr::detail {

/// Columns in an order in which each leading part explains the targets well, with Qᵀ[A T] for the
/// QR decomposition in that order.
struct Ranking {
  Indices order;
  Matrix chol;
  Matrix rotated_targets;

  /// Puts the leading positions in another order, which may leave some of them for last.
  void rearrange(Workers& workers, const Indices& positions) {
    const Index n = count(positions);
    const Index behind = chol.cols() - n;
    Matrix top(n, chol.cols() + rotated_targets.cols());
    top << pick_cols(chol.topRows(n), positions), chol.topRightCorner(n, behind),
        rotated_targets.topRows(n);
    qr_in_place(workers, top, n);
    chol.topRows(n) = top.leftCols(chol.cols());
    rotated_targets.topRows(n) = top.rightCols(rotated_targets.cols());
    std::copy_n(pick(order, positions).begin(), n, order.begin());
  }
};

/// Orders all but the first `fixed` columns by removing, again and again, the one that is missed
/// least. With Σ = (AᵀA)⁻¹ that costs ‖wᵢ‖²/Σᵢᵢ, and is a step of Cholesky's elimination on Σ.
inline void backward_elimination(Workers& workers, Ranking& ranking, Index fixed) {
  constexpr double most_shrinkage = 1e9;  // Of Σᵢᵢ. Then Σ is made afresh, with seven digits left.
  for (Index size = count(ranking.order); size > fixed + 1;) {
    const Index n = size - fixed;
    const Matrix inverse = invert_upper(workers, ranking.chol.block(fixed, fixed, n, n));
    Matrix weights =
        product(workers, Form::ab, inverse, ranking.rotated_targets.middleRows(fixed, n));
    PivotedCholesky covariance(workers, upper_outer(workers, inverse));
    const Vector least = covariance.left() / most_shrinkage;
    Indices removed;
    for (bool accurate = true; accurate && count(removed) < n;) {
      const Vector costs = squared_row_norms(weights).cwiseQuotient(covariance.left());
      Index cheapest = -1;
      for (Index i = 0; i < n; ++i) {
        if (covariance.is_taken(i)) continue;
        accurate = accurate && covariance.left()[i] > least[i];
        // Nearly equal columns tie, and rounding must not choose between them.
        if (cheapest < 0 || costs[i] < (1 - 1e-4) * costs[cheapest]) cheapest = i;
      }
      if (!accurate && !removed.empty()) break;
      covariance.take(cheapest);
      const Vector column = covariance.last_column();
      const RowVector lost = weights.row(cheapest) / column[cheapest];
      loops.add_product(weights, -1, Form::ab, column, Matrix(lost));
      removed.push_back(cheapest);
    }
    Indices positions = range(fixed);
    for (Index i = 0; i < n; ++i) {
      if (!covariance.is_taken(i)) positions.push_back(fixed + i);
    }
    size = count(positions);
    for (auto i = removed.rbegin(); i != removed.rend(); ++i) positions.push_back(fixed + *i);
    ranking.rearrange(workers, positions);
  }
}

}  // namespace mrvr::detail
