// The Cholesky factorisation in an order that the caller chooses as it goes, as in LAPACK's dpstrf.
// Stopped early, it is the low-rank approximation of Harbrecht, Peters and Schneider (2012), as in
// linear_operator's pivoted_cholesky.
#pragma once

#include "mrvr/detail/linalg/products.hpp"

namespace mrvr::detail {

/// The first entry that is nearly the largest. Exact ties are common among pivots, and rounding
/// must not decide them.
inline Index leading_entry(const Vector& values) {
  const double nearly_largest = 0.99 * values.maxCoeff();
  Index i = 0;
  while (values[i] < nearly_largest && i + 1 < values.size()) ++i;
  return i;
}

/// Each step gives one column of L, with A = LLᵀ + what is left.
class PivotedCholesky {
 public:
  /// Writes column j of A to `out`.
  using Column = std::function<void(Index j, MatrixRef out)>;

  /// From A's lower triangle. Its updates wait until enough of them make a matrix product.
  PivotedCholesky(Workers& workers, Matrix a)
      : workers_(workers),
        left_(a.diagonal()),
        rest_(std::move(a)),
        waiting_(rest_.rows(), batch) {}

  /// From only those columns of A that it takes, and from any that are already `known` of L.
  PivotedCholesky(Workers& workers, const Vector& diagonal, Column column, Matrix known)
      : workers_(workers),
        left_(diagonal - squared_row_norms(known)),
        column_(std::move(column)),
        waiting_(std::move(known)),
        n_waiting_(waiting_.cols()) {}

  /// The diagonal of what is left.
  [[nodiscard]] const Vector& left() const { return left_; }

  /// left()[pivot] must be positive.
  void take(Index pivot) {
    if (n_waiting_ == waiting_.cols()) make_room();
    const Index size = left_.size();
    const Index first = column_ ? 0 : count(taken_);
    const Index at = column_ ? pivot : first;
    auto column = waiting_.block(first, n_waiting_, size - first, 1);
    if (column_) {
      workers_.checkpoint();
      column_(pivot, column);
    } else {
      exchange(first, std::find(rows_.begin() + first, rows_.end(), pivot) - rows_.begin());
      column = rest_.col(first).tail(size - first);
    }
    const Vector own = waiting_.row(at).head(n_waiting_).transpose();
    loops.add_product(column, -1, Form::ab, waiting_.bottomLeftCorner(size - first, n_waiting_),
                      own);
    for (Index k = first; k < count(taken_); ++k) column(taken_[k], 0) = 0;
    column(at - first, 0) = left_[pivot];
    column *= 1 / std::sqrt(left_[pivot]);
    ++n_waiting_;

    if (column_) {  // The same, but it vectorises.
      left_ -= column.col(0).cwiseAbs2();
    } else {
      for (Index k = 0; k < column.rows(); ++k)
        left_[rows_[first + k]] -= column(k, 0) * column(k, 0);
    }
    left_[pivot] = 0;
    taken_.push_back(pivot);
  }

  /// Of L, from the last step.
  [[nodiscard]] Vector last_column() const {
    Vector whole = Vector::Zero(left_.size());
    for (Index k = column_ ? 0 : count(taken_) - 1; k < whole.size(); ++k)
      whole[rows_[k]] = waiting_(k, n_waiting_ - 1);
    return whole;
  }

  /// All of L, which it keeps only if it was made from columns.
  [[nodiscard]] ConstRef factor() const { return waiting_.leftCols(n_waiting_); }

 private:
  static constexpr Index batch = 48;

  /// If A is at hand, it applies the updates.
  void make_room() {
    workers_.checkpoint();
    if (column_) return waiting_.conservativeResize(Eigen::NoChange, n_waiting_ + 3 * batch);
    const Index n = left_.size() - count(taken_);
    add_symmetric(workers_, rest_.bottomRightCorner(n, n), -1, Form::abt, waiting_.bottomRows(n),
                  waiting_.bottomRows(n));
    n_waiting_ = 0;
  }

  /// Rows and columns i ≤ j of what is left, which begins at i. Its diagonal is not used.
  void exchange(Index i, Index j) {
    std::swap(rows_[i], rows_[j]);
    for (Index k = 0; k < n_waiting_; ++k) std::swap(waiting_(i, k), waiting_(j, k));
    for (Index k = i + 1; k < j; ++k) std::swap(rest_(k, i), rest_(j, k));
    for (Index k = j + 1; k < rest_.rows(); ++k) std::swap(rest_(k, i), rest_(k, j));
  }

  Workers& workers_;
  Vector left_;
  Indices taken_;
  // Of A, that rest_ and waiting_ hold. If A is at hand, those that were taken come first.
  Indices rows_ = range(left_.size());
  Column column_;
  Matrix rest_;
  Matrix waiting_;
  Index n_waiting_ = 0;
};

}  // namespace mrvr::detail
