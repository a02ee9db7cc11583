// Cholesky, QR and eigen decompositions. Factors are upper triangular: RᵀR = A. They work by
// panels around the threaded products, which Eigen's own cannot, and so can also be interrupted.
#pragma once

#include <Eigen/Eigenvalues>
#include <cmath>
#include <stdexcept>

#include "mrvr/detail/base/products.hpp"

namespace mrvr::detail {

/// X ← X R⁻¹, or X R⁻ᵀ, on the calling thread. Halving turns nearly all of it into products.
inline void divide(MatrixRef x, const ConstRef& r, bool transposed = false) {
  const Index size = r.rows();
  if (size <= 8) {
    for (Index step = 0; step < size; ++step) {
      const Index j = transposed ? size - 1 - step : step;
      for (Index done = 0; done < step; ++done) {
        const Index k = transposed ? size - 1 - done : done;
        x.col(j) -= (transposed ? r(j, k) : r(k, j)) * x.col(k);
      }
      x.col(j) *= 1 / r(j, j);
    }
    return;
  }
  const Index left = 4 * blocks_of(8, size);
  const Index right = size - left;
  if (transposed) {
    divide(x.rightCols(right), r.bottomRightCorner(right, right), true);
    add_product(x.leftCols(left), -1, Form::abt, x.rightCols(right), r.topRightCorner(left, right));
    divide(x.leftCols(left), r.topLeftCorner(left, left), true);
  } else {
    divide(x.leftCols(left), r.topLeftCorner(left, left));
    add_product(x.rightCols(right), -1, Form::ab, x.leftCols(left), r.topRightCorner(left, right));
    divide(x.rightCols(right), r.bottomRightCorner(right, right));
  }
}

/// X ← X R⁻¹, or X R⁻ᵀ.
inline void divide(Workers& workers, MatrixRef x, const ConstRef& r, bool transposed = false) {
  const double flops = real(x.rows()) * real(r.size());
  workers.run_blocks(x.rows(), piece_length(x.rows(), flops), flops,
                     [&](Index i, Index n) { divide(x.middleRows(i, n), r, transposed); });
}

inline Matrix invert_upper(Workers& workers, const ConstRef& r) {
  const Index size = r.rows();
  Matrix inverse = Matrix::Identity(size, size);
  const double flops = real(r.size()) * real(size) / 3;
  workers.run_blocks(size, stripe_width(size), flops, [&](Index i, Index n) {
    divide(inverse.block(i, i, n, size - i), r.bottomRightCorner(size - i, size - i));
  });
  return inverse;
}

/// log |RᵀR|
inline double log_determinant(const ConstRef& r) {
  double sum = 0;
  for (Index i = 0; i < r.rows(); ++i) sum += 2 * std::log(std::abs(r(i, i)));
  return sum;
}

/// Replaces A, given by its lower triangle, with R. False if A is not positive definite.
inline bool cholesky(Workers& workers, MatrixRef a) {
  const Index size = a.rows();
  const Index width = stripe_width(size);
  for (Index k = 0; k < size; k += width) {
    const Index n = std::min(width, size - k);
    const Index rest = size - k - n;
    auto corner = a.block(k, k, n, n);
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0; i <= j; ++i) {
        const double left = corner(j, i) - corner.col(i).head(i).dot(corner.col(j).head(i));
        if (i == j && !(left > 0 && left < infinity)) return false;
        corner(i, j) = i == j ? std::sqrt(left) : left / corner(i, i);
      }
    }
    auto below = a.block(k + n, k, rest, n);
    divide(below, corner);
    add_symmetric(workers, a.bottomRightCorner(rest, rest), -1, Form::abt, below, below);
    a.block(k, k + n, n, rest) = below.transpose();
  }
  for (Index j = 0; j < size; ++j) a.col(j).tail(size - j - 1).setZero();
  return true;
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

/// Householder's reflections that make `panel` upper triangular. They multiply to I − W T Wᵀ,
/// with W in `vectors` and T in `mixing`.
inline void reflect_panel(MatrixRef panel, Matrix& vectors, Matrix& mixing) {
  const Index rows = panel.rows();
  const Index n = panel.cols();
  vectors.setZero(rows, n);
  mixing.setZero(n, n);
  for (Index j = 0; j < n; ++j) {
    auto column = panel.col(j).tail(rows - j);
    auto vector = vectors.col(j).tail(rows - j);
    const double diagonal = -std::copysign(column.norm(), column[0]);
    if (std::abs(diagonal) > 1e-150) {
      const double tau = 1 - column[0] / diagonal;
      vector = column * (1 / (column[0] - diagonal));
      vector[0] = 1;
      for (Index k = j + 1; k < n; ++k) {
        auto other = panel.col(k).tail(rows - j);
        other -= (tau * vector.dot(other)) * vector;
      }
      for (Index k = 0; k < j; ++k) {
        const double overlap = vector.dot(vectors.col(k).tail(rows - j));
        mixing.col(j).head(k + 1) -= (tau * overlap) * mixing.col(k).head(k + 1);
      }
      mixing(j, j) = tau;
    }
    column.setZero();
    column[0] = diagonal;
  }
}

/// A ← QᵀA, with the orthogonal Q that makes the first `columns` columns upper triangular.
/// If given, `band` says that column j is zero below row j + band.
inline void triangularize(Workers& workers, MatrixRef a, Index columns, Index band = -1) {
  columns = std::min(columns, a.rows());
  const Index width = a.cols() < 128 ? 8 : (a.cols() < 512 ? 16 : 32);
  Matrix vectors;
  Matrix mixing;
  for (Index k = 0; k < columns; k += width) {
    const Index n = std::min(width, columns - k);
    const Index rows = band < 0 ? a.rows() - k : std::min(a.rows() - k, band + n);
    auto rest = a.block(k, k + n, rows, a.cols() - k - n);
    reflect_panel(a.block(k, k, rest.rows(), n), vectors, mixing);
    const double flops = 4 * real(rest.size()) * real(n);
    workers.run_blocks(rest.cols(), piece_length(rest.cols(), flops), flops, [&](Index j, Index m) {
      Matrix overlaps = Matrix::Zero(m, n);
      Matrix mixed = Matrix::Zero(m, n);
      add_product(overlaps, 1, Form::atb, rest.middleCols(j, m), vectors);
      add_product(mixed, 1, Form::ab, overlaps, mixing);
      add_product(rest.middleCols(j, m), -1, Form::abt, vectors, mixed);
    });
  }
}

struct Spectrum {
  Vector values;  ///< Falling.
  Matrix vectors;
};

/// Of the symmetric matrix given by its lower triangle.
inline Spectrum spectrum(const Matrix& a) {
  if (a.size() == 0) return {};
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(a);
  return {solver.eigenvalues().reverse(), solver.eigenvectors().rowwise().reverse()};
}

}  // namespace mrvr::detail
