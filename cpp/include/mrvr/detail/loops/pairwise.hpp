// The inner loops of the kernels. They run on the calling thread; see loops.hpp.
#pragma once

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail::local {

/// Two vector registers' worth of points.
inline constexpr Index tile_rows = 2 * Eigen::internal::packet_traits<double>::size;
using Tile = Eigen::Array<double, tile_rows, 1>;

/// out(i, j) = Σᵤ term(a(i, u), b(j, u)), in registers. Distances come from differences, which
/// unlike ‖a‖² + ‖b‖² − 2a·b keep their digits for close points.
template <class Term>
void sum_over_inputs(const ConstRef& a, const ConstRef& b, MatrixRef out, const Term& term) {
  const Matrix centres = b.transpose();
  Eigen::Array<double, tile_rows, Eigen::Dynamic> points(tile_rows, a.cols());
  for (Index i = 0; i < a.rows(); i += tile_rows) {
    const Index n = std::min(tile_rows, a.rows() - i);
    if (n < tile_rows) points.setZero();
    points.topRows(n) = a.middleRows(i, n);
    const auto store = [&](Index j, const Tile& sum) {
      if (n == tile_rows) {
        out.col(j).segment<tile_rows>(i) = sum;
      } else {
        for (Index k = 0; k < n; ++k) out(i + k, j) = sum[k];
      }
    };
    const Index last = b.rows() - 1;
    for (Index j0 = 0; j0 <= last; j0 += 4) {
      const Index j1 = std::min(j0 + 1, last);
      const Index j2 = std::min(j0 + 2, last);
      const Index j3 = std::min(j0 + 3, last);
      Tile sum0 = Tile::Zero();
      Tile sum1 = Tile::Zero();
      Tile sum2 = Tile::Zero();
      Tile sum3 = Tile::Zero();
      for (Index u = 0; u < a.cols(); ++u) {
        const Tile x = points.col(u);
        sum0 += term(x, centres(u, j0));
        sum1 += term(x, centres(u, j1));
        sum2 += term(x, centres(u, j2));
        sum3 += term(x, centres(u, j3));
      }
      store(j0, sum0);
      store(j1, sum1);
      store(j2, sum2);
      store(j3, sum3);
    }
  }
}

inline void dot_products(const ConstRef& a, const ConstRef& b, MatrixRef out) {
  sum_over_inputs(a, b, out, [](const Tile& x, double c) -> Tile { return x * c; });
}

inline void squared_distances(const ConstRef& a, const ConstRef& b, MatrixRef out) {
  if (b.rows() < 4) {  // Too few to fill the registers.
    out.setZero();
    for (Index j = 0; j < b.rows(); ++j) {
      for (Index u = 0; u < a.cols(); ++u) out.col(j).array() += (a.col(u).array() - b(j, u)).square();
    }
    return;
  }
  sum_over_inputs(a, b, out, [](const Tile& x, double c) -> Tile { return (x - c).square(); });
}

/// x ← exp(−rate·x), which below 1e-30 is zero so that no product of such values is subnormal.
inline void decay(ArrayRef x, double rate) {
  x = ((-rate * x).max(-70.0).exp() - 1e-30).max(0.0);
}

/// Turns squared distances into the Matérn kernel whose smoothness is order + ½.
inline void matern(ArrayRef x, double order) {
  x = ((2 * order + 1) * x).min(1e6).sqrt();
  const Eigen::ArrayXd polynomial = 1 + x * (std::min(order, 1.0) + x * (std::max(order - 1, 0.0) / 3));
  decay(x, 1);
  x *= polynomial;
}

/// Turns r² into r² log r.
inline void thin_plate(ArrayRef x) { x *= 0.5 * x.max(1e-300).log(); }

}  // namespace mrvr::detail::local
