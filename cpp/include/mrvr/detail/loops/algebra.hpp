// The inner loops of the linear algebra. They run on the calling thread; see loops.hpp.
#pragma once

#include <cmath>
#include <cstdint>

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

enum class Form : std::uint8_t {
  ab,   ///< A B
  atb,  ///< Aᵀ B
  abt,  ///< A Bᵀ
};

using SingleRef = Eigen::Ref<Eigen::MatrixXf>;
using ConstSingleRef = Eigen::Ref<const Eigen::MatrixXf>;

namespace local {

/// out += scale × the product.
inline void add_product(MatrixRef out, double scale, Form form, const ConstRef& a,
                        const ConstRef& b) {
  if (out.size() == 0 || a.size() == 0) return;
  switch (form) {
    case Form::ab:
      out.noalias() += scale * a * b;
      break;
    case Form::atb:
      out.noalias() += scale * a.transpose() * b;
      break;
    case Form::abt:
      out.noalias() += scale * a * b.transpose();
      break;
  }
}

/// out += Aᵀ B
inline void add_single_product(SingleRef out, const ConstSingleRef& a, const ConstSingleRef& b) {
  out.noalias() += a.transpose() * b;
}

/// Adds AᵀA to the lower triangle of `out`.
inline void add_gram(MatrixRef out, const ConstRef& a) {
  out.selfadjointView<Eigen::Lower>().rankUpdate(a.transpose());
}

/// X ← X R⁻¹, or X R⁻ᵀ. Halving turns nearly all of it into products.
inline void divide(MatrixRef x, const ConstRef& r, bool transposed) {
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
    divide(x.leftCols(left), r.topLeftCorner(left, left), false);
    add_product(x.rightCols(right), -1, Form::ab, x.leftCols(left), r.topRightCorner(left, right));
    divide(x.rightCols(right), r.bottomRightCorner(right, right), false);
  }
}

/// Reads a small A from the lower triangle and writes R, with RᵀR = A, to the upper. False if A is
/// not positive definite.
inline bool cholesky(MatrixRef a) {
  const Index n = a.rows();
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i <= j; ++i) {
      const double left = a(j, i) - a.col(i).head(i).dot(a.col(j).head(i));
      if (i == j && !(left > 0 && left < infinity)) return false;
      a(i, j) = i == j ? std::sqrt(left) : left / a(i, i);
    }
  }
  return true;
}

/// Householder's reflections that make `panel` upper triangular. They multiply to I − W T Wᵀ,
/// with W in `vectors` and T in `mixing`, which start as zeros.
inline void reflect_panel(MatrixRef panel, MatrixRef vectors, MatrixRef mixing) {
  const Index rows = panel.rows();
  const Index n = panel.cols();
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

}  // namespace local
}  // namespace mrvr::detail
