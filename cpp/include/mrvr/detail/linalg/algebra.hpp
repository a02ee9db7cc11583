// The inner loops of the linear algebra. They run on the calling thread; see loops.hpp.
#pragma once

#include <cmath>
#include <cstdint>

#include "mrvr/detail/linalg/tiles.hpp"

namespace mrvr::detail {

enum class Form : std::uint8_t {
  ab,   ///< A B
  atb,  ///< Aᵀ B
  abt,  ///< A Bᵀ
};

namespace local {

/// y += scale·Ax, or scale·Aᵀx. Eigen would copy a strided vector to the stack, up to 128 KiB of
/// it.
inline void add_matrix_times_vector(double* y, Index y_step, double scale, const ConstRef& a,
                                    bool transposed, const double* x, Index x_step) {
  using Step = Eigen::InnerStride<>;
  Eigen::Map<Vector, 0, Step> out(y, transposed ? a.cols() : a.rows(), Step(y_step));
  const Eigen::Map<const Vector, 0, Step> in(x, transposed ? a.rows() : a.cols(), Step(x_step));
  Vector copy;
  if (transposed) {
    if (x_step != 1) copy = in;
    const Eigen::Map<const Vector> contiguous(x_step == 1 ? x : copy.data(), in.size());
    out.noalias() += scale * a.transpose() * contiguous;
  } else {
    if (y_step != 1) copy = out;
    Eigen::Map<Vector>(y_step == 1 ? y : copy.data(), out.size()).noalias() += scale * a * in;
    if (y_step != 1) out = copy;
  }
}

/// out += scale × the product, of which row i is needed only up to column i + `diagonal`.
inline void add_lower_product(MatrixRef out, double scale, Form form, const ConstRef& a,
                              const ConstRef& b, Index diagonal) {
  if (out.size() == 0 || a.size() == 0) return;
  const View<const double> left = view_of(a, form == Form::atb);
  const View<const double> right = view_of(b, form == Form::abt);
  if (out.cols() == 1) {
    add_matrix_times_vector(out.data(), 1, scale, a, form == Form::atb, right.data, right.row_step);
  } else if (out.rows() == 1) {
    add_matrix_times_vector(out.data(), out.outerStride(), scale, b, form != Form::abt, left.data,
                            left.col_step);
  } else {
    multiply(view_of(out), scale, left, right, out.rows(), form == Form::atb ? a.rows() : a.cols(),
             out.cols(), diagonal);
  }
}

/// out += scale × the product.
inline void add_product(MatrixRef out, double scale, Form form, const ConstRef& a,
                        const ConstRef& b) {
  add_lower_product(out, scale, form, a, b, out.cols());
}

/// out += A B
inline void add_single_product(SingleRef out, const ConstSingleRef& a, const ConstSingleRef& b) {
  multiply(view_of(out), 1.0F, view_of(a), view_of(b), a.rows(), a.cols(), b.cols(), b.cols());
}

/// X ← X R⁻¹, or X R⁻ᵀ.
inline void solve_right_upper(MatrixRef x, const ConstRef& r, bool transposed) {
  if (x.size() == 0) return;
  const Index last = r.rows() - 1;
  if (transposed) {  // Read backwards, Rᵀ is upper triangular too.
    substitute({&x(0, last), 1, -x.outerStride()}, {&view_of(r)(last, last), -r.outerStride(), -1},
               x.rows(), r.rows());
  } else {
    substitute(view_of(x), view_of(r), x.rows(), r.rows());
  }
}

/// Reads A from the lower triangle and writes R, with RᵀR = A, to the upper. False if A is not
/// positive definite.
inline bool cholesky(MatrixRef a) {
  constexpr Index step = 12;
  for (Index first = 0; first < a.rows(); first += step) {
    const Index end = std::min(first + step, a.rows());
    auto left = a.block(first, 0, end - first, first);
    auto above = a.block(0, first, first, end - first);
    solve_right_upper(left, a.topLeftCorner(first, first), false);
    above = left.transpose();
    add_product(a.block(first, first, end - first, end - first), -1, Form::ab, left, above);
    for (Index j = first; j < end; ++j) {
      if (!(a(j, j) > 0 && a(j, j) < infinity)) return false;
      const double root = a(j, j) = std::sqrt(a(j, j));
      for (Index i = j + 1; i < end; ++i) {
        const double entry = a(j, i) = a(i, j) / root;
        for (Index k = j + 1; k <= i; ++k) a(i, k) -= entry * a(j, k);
      }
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
