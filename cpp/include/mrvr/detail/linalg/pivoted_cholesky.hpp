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
  PivotedCholesky(Workers& workers, const Vector& diagonal, Column column, const Matrix& known)
      : workers_(workers),
        left_(diagonal - squared_row_norms(known)),
        column_(std::move(column)),
        waiting_(known),
        n_waiting_(known.cols()) {}

  /// The diagonal of what is left.
  [[nodiscard]] const Vector& left() const { return left_; }
  [[nodiscard]] bool is_taken(Index i) const { return taken_[i]; }

  /// left()[pivot] must be positive.
  void take(Index pivot) {
    if (n_waiting_ == waiting_.cols()) make_room();
    const Index size = count(rows_);
    const Index at = std::lower_bound(rows_.begin(), rows_.end(), pivot) - rows_.begin();
    auto column = waiting_.block(0, n_waiting_, size, 1);
    if (column_) {
      workers_.checkpoint();
      column_(pivot, column);
    } else {
      column.topRows(at) = rest_.row(at).head(at).transpose();
      column.bottomRows(size - at) = rest_.col(at).segment(at, size - at);
    }
    const Vector own = waiting_.row(at).head(n_waiting_).transpose();
    loops.add_product(column, -1, Form::ab, waiting_.topLeftCorner(size, n_waiting_), own);
    for (const Index k : closed_) column(k, 0) = 0;
    column(at, 0) = left_[pivot];
    column /= std::sqrt(left_[pivot]);
    ++n_waiting_;

    if (size == left_.size()) {  // The same, but it vectorises.
      left_ -= column.col(0).cwiseAbs2();
    } else {
      for (Index k = 0; k < size; ++k) left_[rows_[k]] -= column(k, 0) * column(k, 0);
    }
    left_[pivot] = 0;
    taken_[pivot] = true;
    closed_.push_back(at);
  }

  /// Of L, from the last step.
  [[nodiscard]] Vector last_column() const {
    Vector whole = Vector::Zero(left_.size());
    for (Index k = 0; k < count(rows_); ++k) whole[rows_[k]] = waiting_(k, n_waiting_ - 1);
    return whole;
  }

  /// All of L, which it keeps only if it was made from columns.
  [[nodiscard]] ConstRef factor() const { return waiting_.leftCols(n_waiting_); }

 private:
  static constexpr Index batch = 48;

  /// If A is at hand, it applies the updates and closes up the rows and columns that were taken.
  void make_room() {
    workers_.checkpoint();
    if (column_) return waiting_.conservativeResize(Eigen::NoChange, n_waiting_ + 3 * batch);
    const Indices kept = indices_where(count(rows_), [&](Index k) { return !taken_[rows_[k]]; });
    const Index size = count(kept);
    for (Index j = 0; j < size; ++j) {
      for (Index i = j; i < size; ++i) rest_(i, j) = rest_(kept[i], kept[j]);
    }
    const Matrix columns = pick_rows(waiting_, kept);
    add_symmetric(workers_, rest_.topLeftCorner(size, size), -1, Form::abt, columns, columns);
    rows_ = pick(rows_, kept);
    closed_.clear();
    n_waiting_ = 0;
  }

  Workers& workers_;
  Vector left_;
  std::vector<bool> taken_ = std::vector<bool>(left_.size());
  Indices rows_ = range(left_.size());  // Of A, that the tops of rest_ and waiting_ hold.
  Indices closed_;                      // The positions among those that were taken.
  Column column_;
  Matrix rest_;
  Matrix waiting_;
  Index n_waiting_ = 0;
};

}  // namespace mrvr::detail
