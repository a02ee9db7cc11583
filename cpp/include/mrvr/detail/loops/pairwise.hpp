// The inner loops of the kernels. They run on the calling thread; see loops.hpp.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>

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
      for (Index u = 0; u < a.cols(); ++u)
        out.col(j).array() += (a.col(u).array() - b(j, u)).square();
    }
    return;
  }
  sum_over_inputs(a, b, out, [](const Tile& x, double c) -> Tile { return (x - c).square(); });
}

/// Enough values to keep the processor busy while each waits on its own chain of operations.
using Batch = Eigen::Array<double, 2 * tile_rows, 1>;

/// For −70 ≤ x ≤ 0, as 2ᵏ·exp(r) with |r| ≤ ½ log 2. Eigen's exp must divide, and serve every x.
EIGEN_ALWAYS_INLINE Batch bounded_exp(const Batch& x) {
  const Batch k = (x * 1.4426950408889634).rint();
  const Batch r = x - k * 0.6931471803691238 - k * 1.9082149292705877e-10;  // log 2, in two parts
  // The Taylor series, whose next term is below one rounding.
  Batch sum = 1.0 / 362880 + r * (1.0 / 3628800 + r * (1.0 / 39916800 + r * (1.0 / 479001600)));
  sum = 1.0 / 120 + r * (1.0 / 720 + r * (1.0 / 5040 + r * (1.0 / 40320 + r * sum)));
  sum = 1 + r * (1 + r * (1.0 / 2 + r * (1.0 / 6 + r * (1.0 / 24 + r * sum))));
  // Adding 2⁵² leaves k's biased exponent in the lowest bits, from where it is shifted into place.
  Batch power = k + (0x1p52 + 1023);
  std::array<std::uint64_t, Batch::SizeAtCompileTime> bits;
  std::memcpy(bits.data(), power.data(), sizeof bits);
  for (std::uint64_t& word : bits) word <<= 52U;
  std::memcpy(power.data(), bits.data(), sizeof bits);
  return sum * power;
}

/// x ← exp(−rate·x), which below 1e-30 is zero so that no product of such values is subnormal.
inline void decay(ArrayRef x, double rate) {
  constexpr Index size = Batch::SizeAtCompileTime;
  Batch last = Batch::Zero();
  for (Index i = 0; i < x.size(); i += size) {
    const Index n = std::min(size, x.size() - i);
    if (n < size) std::copy_n(&x[i], n, last.data());
    Eigen::Map<Batch> batch(n < size ? last.data() : &x[i]);
    batch = (bounded_exp((-rate * batch).max(-70.0)) - 1e-30).max(0.0);
    if (n < size) std::copy_n(last.data(), n, &x[i]);
  }
}

/// Turns squared distances into the Matérn kernel whose smoothness is order + ½.
inline void matern(ArrayRef x, double order) {
  x = ((2 * order + 1) * x).min(1e6).sqrt();
  const Eigen::ArrayXd polynomial =
      1 + x * (std::min(order, 1.0) + x * (std::max(order - 1, 0.0) / 3));
  decay(x, 1);
  x *= polynomial;
}

/// Turns r² into r² log r.
inline void thin_plate(ArrayRef x) { x *= 0.5 * x.max(1e-300).log(); }

}  // namespace mrvr::detail::local
