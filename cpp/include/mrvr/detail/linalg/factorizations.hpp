// The Cholesky factorisation, and Householder's QR as in LAPACK's dgeqrf. Factors are upper
// triangular: RᵀR = A. Unlike Eigen's own, these work by panels around the threaded products, and
// so can also be interrupted.
#pragma once

#include <cmath>
#include <stdexcept>

#include "mrvr/detail/linalg/products.hpp"

namespace mrvr::detail {

/// X ← X R⁻¹, or X R⁻ᵀ.
template <class Scalar = double>
void solve_right_upper(Workers& workers, RefOf<Scalar> x, const ConstRefOf<Scalar>& r,
                       bool transposed = false) {
  const double flops = real(x.rows()) * real(r.size());
  workers.run_blocks(x.rows(), piece_length(x.rows(), flops), flops, [&](Index i, Index n) {
    loops.in<Scalar>().solve_right_upper(x.middleRows(i, n), r, transposed);
  });
}

/// Each column solves Rx = e. So aR⁻¹ keeps its digits where it is far smaller than R⁻¹, as for the
/// values of wide bases. Rows that solve xR = e would lose them all.
template <class Scalar = double>
MatrixOf<Scalar> invert_upper(Workers& workers, const ConstRefOf<Scalar>& r) {
  const Index size = r.rows();
  const Index width = std::min<Index>(stripe_width(size), 48);
  const Index stripes = blocks_of(width, size);
  MatrixOf<Scalar> inverse = unfilled<Scalar>(size, size);
  workers.run(stripes, real(r.size()) * real(size) / 3, [&](Index task) {
    const Index j = (stripes - 1 - task) * width;  // The longest first.
    const Index n = std::min(width, size - j);
    MatrixOf<Scalar> columns = zeros<Scalar>(workers, n, j + n);
    columns.rightCols(n).diagonal().setOnes();
    loops.in<Scalar>().solve_right_upper(columns, r.topLeftCorner(j + n, j + n), true);
    loops.in<Scalar>().move_transposed(columns, inverse.block(0, j, j + n, n));
    inverse.block(j + n, j, size - j - n, n).setZero();
  });
  return inverse;
}

/// The diagonal of (RᵀR)⁻¹, which is the squared row norms of R⁻¹.
inline Vector inverse_diagonal(Workers& workers, const ConstRef& r) {
  const Index size = r.rows();
  Vector diagonal(size);
  const double flops = real(r.size()) * real(size) / 3;
  workers.run_blocks(size, stripe_width(size), flops, [&](Index i, Index n) {
    Matrix rows = Matrix::Identity(n, size - i);
    loops.solve_right_upper(rows, r.bottomRightCorner(size - i, size - i), false);
    diagonal.segment(i, n) = squared_row_norms(rows);
  });
  return diagonal;
}

/// log |RᵀR|
template <class Scalar = double>
double log_determinant(const ConstRefOf<Scalar>& r) {
  return 2 * Eigen::ArrayXd(r.diagonal().template cast<double>()).abs().log().sum();
}

/// Replaces A, given by its lower triangle, with R. False if A is not positive definite. It halves
/// A, as in Gustavson (1997) and LAPACK's dpotrf2, so that threads meet seldom.
template <class Scalar = double>
bool cholesky(Workers& workers, RefOf<Scalar> a) {
  const AlgebraLoops<Scalar>& own = loops.in<Scalar>();
  if (a.rows() < 168) return own.cholesky(a);  // Threads gain nothing on it.
  const Index top = 48 * ((a.rows() + 48) / 96);
  const Index rest = a.rows() - top;
  auto corner = a.topLeftCorner(top, top);
  auto below = a.bottomLeftCorner(rest, top);
  auto beside = a.topRightCorner(top, rest);
  if (!cholesky<Scalar>(workers, corner)) return false;
  workers.run_blocks(rest, stripe_width(rest), real(rest * top * top), [&](Index i, Index n) {
    own.solve_right_upper(below.middleRows(i, n), corner, false);
    own.move_transposed(below.middleRows(i, n), beside.middleCols(i, n));
  });
  add_symmetric<Scalar>(workers, a.bottomRightCorner(rest, rest), -1, Form::atb, beside, beside);
  return cholesky<Scalar>(workers, a.bottomRightCorner(rest, rest));
}

/// R for a positive semidefinite A, whose diagonal grows by the least share, from `jitter` up,
/// that makes up for rounding. A zero row and column stay zero.
inline Matrix jittered_cholesky(Workers& workers, const ConstRef& a, double jitter = 0) {
  while (jitter < 1e6) {
    Matrix r = a;
    for (Index i = 0; i < r.rows(); ++i) r(i, i) = a(i, i) == 0 ? 1 : a(i, i) * (1 + jitter);
    if (cholesky(workers, r)) {
      for (Index i = 0; i < r.rows(); ++i) {
        if (a(i, i) == 0) r.col(i).setZero();
      }
      return r;
    }
    jitter = std::max(1e-15, 10 * jitter);
  }
  throw std::overflow_error("the numbers in X, Y and sample_weight overflow; rescale them");
}

/// A⁻¹B for a positive definite A.
inline Matrix solve_positive(Workers& workers, const ConstRef& a, const ConstRef& b) {
  const Matrix r = jittered_cholesky(workers, a);
  Matrix transposed = b.transpose();
  solve_right_upper(workers, transposed, r);
  solve_right_upper(workers, transposed, r, true);
  return transposed.transpose();
}

/// A ← QᵀA, with the orthogonal Q that makes the first `columns` columns upper triangular.
/// If given, `band` says that column j is zero below row j + band.
inline void qr_in_place(Workers& workers, MatrixRef a, Index columns, Index band = -1) {
  columns = std::min(columns, a.rows());
  const Index width = a.cols() < 128 ? 8 : (a.cols() < 512 ? 16 : 32);
  Matrix vectors;
  Matrix mixing;
  for (Index k = 0; k < columns; k += width) {
    const Index n = std::min(width, columns - k);
    const Index rows = band < 0 ? a.rows() - k : std::min(a.rows() - k, band + n);
    auto rest = a.block(k, k + n, rows, a.cols() - k - n);
    vectors.setZero(rows, n);
    mixing.setZero(n, n);
    loops.reflect_panel(a.block(k, k, rest.rows(), n), vectors, mixing);
    const double flops = 4 * real(rest.size()) * real(n);
    workers.run_blocks(rest.cols(), piece_length(rest.cols(), flops), flops, [&](Index j, Index m) {
      Matrix overlaps = Matrix::Zero(n, m);
      Matrix mixed = Matrix::Zero(n, m);
      loops.add_product(overlaps, 1, Form::atb, vectors, rest.middleCols(j, m));
      loops.add_product(mixed, 1, Form::atb, mixing, overlaps);
      loops.add_product(rest.middleCols(j, m), -1, Form::ab, vectors, mixed);
    });
  }
}

}  // namespace mrvr::detail
