// The inner loops of the kernels. They run on the calling thread; see loops.hpp.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail::local {

/// Two vector registers' worth of points.
template <class Scalar>
using Points = Eigen::Array<Scalar, 2 * Eigen::internal::packet_traits<Scalar>::size, 1>;

/// Each out(i, j) begins as `start`, and gets update(it, a(i, u), b(j, u)) for every u, in
/// registers.
template <class In, class Out, class Update>
void fold_over_inputs(const In& a, const In& b, Out& out, typename In::Scalar start,
                      const Update& update) {
  using Scalar = typename In::Scalar;
  using Tile = Points<Scalar>;
  constexpr Index tile_rows = Tile::SizeAtCompileTime;
  const Index inputs = a.cols();
  const Index last = b.rows() - 1;
  const typename Out::PlainObject centres = b.transpose();
  // So many tiles stay in the first-level cache, while `out` is written down its columns.
  const Index tiles = std::clamp<Index>(2048 / (tile_rows * std::max<Index>(inputs, 1)), 1,
                                        blocks_of(tile_rows, std::max<Index>(a.rows(), 1)));
  Eigen::Array<Scalar, tile_rows, Eigen::Dynamic> points(tile_rows, tiles * inputs);
  for (Index top = 0; top < a.rows(); top += tiles * tile_rows) {
    const Index end = std::min(top + tiles * tile_rows, a.rows());
    for (Index i = top, first = 0; i < end; i += tile_rows, first += inputs) {
      if (i + tile_rows <= end) {
        for (Index u = 0; u < inputs; ++u)
          points.col(first + u) = a.col(u).template segment<tile_rows>(i);
      } else {
        points.middleCols(first, inputs).setZero();
        points.block(0, first, end - i, inputs) = a.middleRows(i, end - i);
      }
    }
    for (Index j0 = 0; j0 <= last; j0 += 4) {
      const Index j1 = std::min(j0 + 1, last);
      const Index j2 = std::min(j0 + 2, last);
      const Index j3 = std::min(j0 + 3, last);
      for (Index i = top, first = 0; i < end; i += tile_rows, first += inputs) {
        Tile sum0 = Tile::Constant(start);
        Tile sum1 = sum0;
        Tile sum2 = sum0;
        Tile sum3 = sum0;
        for (Index u = 0; u < inputs; ++u) {
          const Tile x = points.col(first + u);
          update(sum0, x, centres(u, j0));
          update(sum1, x, centres(u, j1));
          update(sum2, x, centres(u, j2));
          update(sum3, x, centres(u, j3));
        }
        const auto store = [&](Index j, const Tile& sum) {
          if (i + tile_rows <= end) {
            out.col(j).template segment<tile_rows>(i) = sum;
          } else {
            for (Index k = i; k < end; ++k) out(k, j) = sum[k - i];
          }
        };
        store(j0, sum0);
        store(j1, sum1);
        store(j2, sum2);
        store(j3, sum3);
      }
    }
  }
}

/// out(i, j) = Σᵤ term(a(i, u), b(j, u))
template <class In, class Out, class Term>
void sum_over_inputs(const In& a, const In& b, Out& out, const Term& term) {
  fold_over_inputs(a, b, out, 0, [&](auto& sum, const auto& x, auto c) { sum += term(x, c); });
}

/// Unlike ‖a‖² + ‖b‖² − 2a·b, differences keep their digits for close points.
inline constexpr auto squared_difference = [](const auto& x, auto c) {
  return (x - c).square().eval();
};

inline void dot_products(const ConstRef& a, const ConstRef& b, MatrixRef out) {
  sum_over_inputs(a, b, out, [](const auto& x, double c) { return x * c; });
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
  sum_over_inputs(a, b, out, squared_difference);
}

/// Enough values to keep the processor busy while each waits on its own chain of operations.
template <class Scalar>
using Batch = Eigen::Array<Scalar, 2 * Points<Scalar>::SizeAtCompileTime, 1>;

/// 2ᵏ for whole k. Adding 2⁵² (or 2²³) leaves k's biased exponent in the lowest bits, from where it
/// is shifted into place.
template <class Word, class Scalar>
EIGEN_ALWAYS_INLINE Batch<Scalar> power_of_two(const Batch<Scalar>& k) {
  constexpr int shift = std::numeric_limits<Scalar>::digits - 1;
  constexpr int bias = std::numeric_limits<Scalar>::max_exponent - 1;
  Batch<Scalar> power = k + static_cast<Scalar>((Word{1} << shift) + bias);
  std::array<Word, Batch<Scalar>::SizeAtCompileTime> bits;
  std::memcpy(bits.data(), power.data(), sizeof bits);
  for (Word& word : bits) word <<= shift;
  std::memcpy(power.data(), bits.data(), sizeof bits);
  return power;
}

/// For −70 ≤ x ≤ 0, as 2ᵏ·exp(r) with |r| ≤ ½ log 2. Eigen's exp must divide, and serve every x.
/// log 2 comes in two parts, and the next term of the Taylor series is below one rounding.
EIGEN_ALWAYS_INLINE Batch<double> bounded_exp(const Batch<double>& x) {
  const Batch<double> k = (x * 1.4426950408889634).rint();
  const Batch<double> r = x - k * 0.6931471803691238 - k * 1.9082149292705877e-10;
  Batch<double> sum =
      1.0 / 362880 + r * (1.0 / 3628800 + r * (1.0 / 39916800 + r * (1.0 / 479001600)));
  sum = 1.0 / 120 + r * (1.0 / 720 + r * (1.0 / 5040 + r * (1.0 / 40320 + r * sum)));
  sum = 1 + r * (1 + r * (1.0 / 2 + r * (1.0 / 6 + r * (1.0 / 24 + r * sum))));
  return sum * power_of_two<std::uint64_t, double>(k);
}

EIGEN_ALWAYS_INLINE Batch<float> bounded_exp(const Batch<float>& x) {
  const Batch<float> k = (x * 1.44269504F).rint();
  const Batch<float> r = x - k * 0.693359375F + k * 2.12194440e-4F;
  const Batch<float> sum = 1.0F / 24 + r * (1.0F / 120 + r * (1.0F / 720 + r * (1.0F / 5040)));
  return (1 + r * (1 + r * (0.5F + r * (1.0F / 6 + r * sum)))) *
         power_of_two<std::uint32_t, float>(k);
}

/// x ← exp(−rate·x), less a `least` that makes it zero before products of it are subnormal.
template <class Scalar>
void decay_to_zero(Scalar* x, Index length, Scalar rate, Scalar least) {
  constexpr Index size = Batch<Scalar>::SizeAtCompileTime;
  Batch<Scalar> last = Batch<Scalar>::Zero();
  for (Index i = 0; i < length; i += size) {
    const Index n = std::min(size, length - i);
    if (n < size) std::copy_n(x + i, n, last.data());
    Eigen::Map<Batch<Scalar>> batch(n < size ? last.data() : x + i);
    const Batch<Scalar> exponent = (-rate * batch).max(Scalar{-70});
    batch = (bounded_exp(exponent) - least).max(Scalar{0});
    if (n < size) std::copy_n(last.data(), n, x + i);
  }
}

/// x ← exp(−rate·x)
inline void decay(ArrayRef x, double rate) { decay_to_zero(x.data(), x.size(), rate, 1e-30); }

/// The RBF kernel in single precision. `out` has no gaps between its columns.
inline void single_rbf(const ConstRefOf<float>& a, const ConstRefOf<float>& b, RefOf<float> out) {
  sum_over_inputs(a, b, out, squared_difference);
  decay_to_zero(out.data(), out.size(), 0.5F, 1e-15F);
}

/// Turns squared distances into the Matérn kernel whose smoothness is order + ½.
inline void matern(ArrayRef x, double order) {
  x = ((2 * order + 1) * x).min(1e6).sqrt();
  const Eigen::ArrayXd polynomial =
      1 + x * (std::min(order, 1.0) + x * (std::max(order - 1, 0.0) / 3));
  decay(x, 1);
  x *= polynomial;
}

/// out(i, j) = Πᵤ m(a(i, u) − b(j, u)), for the Matérn kernel m whose smoothness is order + ½.
inline void product_matern(const ConstRef& a, const ConstRef& b, int order, MatrixRef out) {
  const double rate = std::sqrt(2.0 * order + 1);
  const auto distance = [](const auto& x, double c) { return (x - c).abs().eval(); };
  sum_over_inputs(a, b, out, distance);
  if (order == 0) {
    for (Index j = 0; j < out.cols(); ++j) decay(out.col(j).array(), 1);
    return;
  }
  const double curvature = order == 2 ? 5.0 / 3 : 0;
  Matrix polynomials(out.rows(), out.cols());
  fold_over_inputs(a, b, polynomials, 1.0, [&](auto& product, const auto& x, double c) {
    const auto d = distance(x, c);
    product *= 1 + d * (rate + curvature * d);
  });
  for (Index j = 0; j < out.cols(); ++j) {
    // As a square, the exponential reaches zero only where the polynomials no longer make up for
    // it.
    decay(out.col(j).array(), rate / 2);
    out.col(j).array() *= out.col(j).array() * polynomials.col(j).array().min(1e200);
  }
}

/// Calls use(slope), where slope(d) is −m′(d)/m(d) for that kernel. On the cusp of order 0, and
/// within rounding of it, that is 0.
template <class Use>
void with_log_slope(int order, const Use& use) {
  if (order == 0) {
    use([](const auto& d) { return (1e200 * (d - d.max(-1e-10).min(1e-10))).max(-1.0).min(1.0); });
  } else if (order == 1) {
    use([](const auto& d) { return 3 * d / (1 + std::sqrt(3.0) * d.abs()); });
  } else {
    use([](const auto& d) {
      const auto linear = 1 + std::sqrt(5.0) * d.abs();
      return d * linear / (0.6 * linear + d.square());
    });
  }
}

/// out(i, u) += Σⱼ t(i, j)·slope(a(i, u) − b(j, u))
inline void add_matern_slopes(const ConstRef& a, const ConstRef& b, int order, const ConstRef& t,
                              MatrixRef out) {
  with_log_slope(order, [&](const auto& slope) {
    for (Index j = 0; j < b.rows(); ++j) {
      for (Index u = 0; u < a.cols(); ++u)
        out.col(u).array() += t.col(j).array() * slope(a.col(u).array() - b(j, u));
    }
  });
}

/// out(i, j) = t(i, j)·slope(aᵢ − bⱼ), for single columns a and b.
inline void matern_slopes(const ConstRef& a, const ConstRef& b, int order, const ConstRef& t,
                          MatrixRef out) {
  with_log_slope(order, [&](const auto& slope) {
    for (Index j = 0; j < b.rows(); ++j)
      out.col(j) = t.col(j).array() * slope(a.col(0).array() - b(j, 0));
  });
}

/// Turns t into t/√(1 + t²) if it is to be bounded, and otherwise into asinh t.
inline void sigmoid(ArrayRef t, bool is_bounded) {
  if (is_bounded) {
    t /= (1 + t.square()).sqrt();
  } else {
    t = (1e200 * t).max(-1.0).min(1.0) * (t.abs() + (1 + t.square()).sqrt()).log();
  }
}

/// Turns r² into r² log r.
inline void thin_plate(ArrayRef x) { x *= 0.5 * x.max(1e-300).log(); }

}  // namespace mrvr::detail::local
