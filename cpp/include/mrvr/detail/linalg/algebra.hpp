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

/// While one lives, subnormal floats count as zero on this thread. The factors of a nearly banded
/// matrix fade into them, and on x86 each would cost a hundred cycles.
template <class Scalar>
struct FlushToZero {};

#ifdef EIGEN_VECTORIZE_SSE
template <>
class FlushToZero<float> {
 public:
  FlushToZero() { _mm_setcsr(before_ | in_operands_and_results); }
  FlushToZero(const FlushToZero&) = delete;
  FlushToZero& operator=(const FlushToZero&) = delete;
  ~FlushToZero() { _mm_setcsr(before_); }

 private:
  static constexpr unsigned in_operands_and_results = 0x8040;
  unsigned before_ = _mm_getcsr();
};
#endif

/// y += scale·Ax, or scale·Aᵀx. Eigen would copy a strided vector to the stack, up to 128 KiB of
/// it.
template <class Scalar>
void add_matrix_times_vector(Scalar* y, Index y_step, Scalar scale, const ConstRefOf<Scalar>& a,
                             bool transposed, const Scalar* x, Index x_step) {
  using Column = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;
  using Step = Eigen::InnerStride<>;
  Eigen::Map<Column, 0, Step> out(y, transposed ? a.cols() : a.rows(), Step(y_step));
  const Eigen::Map<const Column, 0, Step> in(x, transposed ? a.rows() : a.cols(), Step(x_step));
  Column copy;
  if (transposed) {
    if (x_step != 1) copy = in;
    const Eigen::Map<const Column> contiguous(x_step == 1 ? x : copy.data(), in.size());
    out.noalias() += scale * a.transpose() * contiguous;
  } else {
    if (y_step != 1) copy = out;
    Eigen::Map<Column>(y_step == 1 ? y : copy.data(), out.size()).noalias() += scale * a * in;
    if (y_step != 1) out = copy;
  }
}

/// out += scale × the product, of which row i is needed only up to column i + `diagonal`.
template <class Scalar>
void add_lower_product(RefOf<Scalar> out, double scale, Form form, const ConstRefOf<Scalar>& a,
                       const ConstRefOf<Scalar>& b, Index diagonal) {
  if (out.size() == 0 || a.size() == 0) return;
  [[maybe_unused]] const FlushToZero<Scalar> flush{};
  const auto factor = static_cast<Scalar>(scale);
  const View<const Scalar> left = view_of(a, form == Form::atb);
  const View<const Scalar> right = view_of(b, form == Form::abt);
  if (out.cols() == 1) {
    add_matrix_times_vector(out.data(), 1, factor, a, form == Form::atb, right.data,
                            right.row_step);
  } else if (out.rows() == 1) {
    add_matrix_times_vector(out.data(), out.outerStride(), factor, b, form != Form::abt, left.data,
                            left.col_step);
  } else {
    multiply(view_of(out), factor, left, right, out.rows(), form == Form::atb ? a.rows() : a.cols(),
             out.cols(), diagonal);
  }
}

/// out += scale × the product.
template <class Scalar>
void add_product(RefOf<Scalar> out, double scale, Form form, const ConstRefOf<Scalar>& a,
                 const ConstRefOf<Scalar>& b) {
  add_lower_product<Scalar>(out, scale, form, a, b, out.cols());
}

/// X ← X R⁻¹, or X R⁻ᵀ.
template <class Scalar>
void solve_right_upper(RefOf<Scalar> x, const ConstRefOf<Scalar>& r, bool transposed) {
  if (x.size() == 0) return;
  [[maybe_unused]] const FlushToZero<Scalar> flush{};
  const Index last = r.rows() - 1;
  if (transposed) {  // Read backwards, Rᵀ is upper triangular too.
    substitute<Scalar>({&x(0, last), 1, -x.outerStride()},
                       {&view_of(r)(last, last), -r.outerStride(), -1}, x.rows(), r.rows());
  } else {
    substitute(view_of(x), view_of(r), x.rows(), r.rows());
  }
}

/// Adds to the one column `sums` the squared row norms of AR + offsetsᵀ, for an upper triangular R.
inline void add_squared_norms_times_upper(MatrixRef sums, const ConstRef& a, const ConstRef& r,
                                          const ConstRef& offsets) {
  if (a.size() == 0) return;
  add_squared_norms(sums.data(), view_of(a), view_of(r), offsets.data(), a.rows(), a.cols());
}

/// to ← fromᵀ, and from ← 0.
template <class Scalar>
void move_transposed(RefOf<Scalar> from, RefOf<Scalar> to) {
  transpose(view_of(from).read_only(), view_of(to), from.rows(), from.cols());
  for (Index j = 0; j < from.cols(); ++j) from.col(j).setZero();
}

/// Replaces A, given by its lower triangle, with R. False if A is not positive definite. It goes
/// down by as many rows as a tile has.
template <class Scalar>
bool cholesky(RefOf<Scalar> a) {
  constexpr Index step = PackedBlock<Scalar>::most_rows;
  using Column = Eigen::Array<Scalar, step, 1>;
  [[maybe_unused]] const FlushToZero<Scalar> flush{};
  Eigen::Matrix<Scalar, step, step> corner;
  for (Index first = 0; first < a.rows(); first += step) {
    const Index n = std::min(step, a.rows() - first);
    auto left = a.block(first, 0, n, first);
    auto above = a.block(0, first, first, n);
    solve_right_upper<Scalar>(left, a.topLeftCorner(first, first), false);
    move_transposed<Scalar>(left, above);
    corner.setZero();
    for (Index j = 0; j < n; ++j) {
      for (Index i = j; i < n; ++i) corner(i, j) = a(first + i, first + j);
    }
    add_product<Scalar>(corner.topLeftCorner(n, n), -1, Form::atb, above, above);
    for (Index j = 0; j < n; ++j) {
      const Scalar pivot = corner(j, j);
      if (!(pivot > 0 && pivot <= std::numeric_limits<Scalar>::max())) return false;
      const Column column = corner.col(j).array() * (1 / std::sqrt(pivot));
      for (Index k = j + 1; k < n; ++k) corner.col(k).array() -= column[k] * column;
      for (Index i = 0; i < n; ++i) a(first + j, first + i) = i < j ? 0 : column[i];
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
