// Blocks of the kernel matrix between points that are already divided by their length scales.
#pragma once

#include <cmath>
#include <stdexcept>

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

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
inline void decay(Eigen::Ref<Eigen::ArrayXd> x, double rate) {
  x = ((-rate * x).max(-70.0).exp() - 1e-30).max(0.0);
}

inline constexpr int largest_degree = 100;

struct KernelSpec {
  Kernel type = Kernel::rbf;
  int degree = 3;
  double coef0 = 1;
  KernelFunction function;

  [[nodiscard]] bool is_dot_product() const {
    return type == Kernel::linear || type == Kernel::poly;
  }

  /// A function of distance that falls from 1 to 0.
  [[nodiscard]] bool is_local() const { return type <= Kernel::matern52; }

  [[nodiscard]] bool is_positive_definite() const {
    return is_local() || type == Kernel::linear || (type == Kernel::poly && coef0 >= 0);
  }

  /// The user brings the geometry, so there is no length scale to choose.
  [[nodiscard]] bool is_supplied() const { return type >= Kernel::precomputed; }

  /// out(i, j) = k(aᵢ, bⱼ)
  void evaluate(const ConstRef& a, const ConstRef& b, MatrixRef out) const {
    if (out.size() == 0) return;
    if (type == Kernel::callable) {
      call(a, b, out);
      return;
    }
    if (is_dot_product()) {
      sum_over_inputs(a, b, out, [](const Tile& x, double c) -> Tile { return x * c; });
    } else {
      squared_distances(a, b, out);
    }
    if (out.outerStride() == out.rows()) {
      apply_profile(Eigen::Map<Eigen::ArrayXd>(out.data(), out.size()));
    } else {
      for (Index j = 0; j < out.cols(); ++j) apply_profile(out.col(j).array());
    }
  }

 private:
  /// Turns squared distances or dot products into kernel values.
  void apply_profile(Eigen::Ref<Eigen::ArrayXd> x) const {
    if (type == Kernel::rbf) {
      decay(x, 0.5);
    } else if (is_local()) {
      const double order = type == Kernel::matern12 ? 0 : (type == Kernel::matern32 ? 1 : 2);
      x = ((2 * order + 1) * x).min(1e6).sqrt();
      const Eigen::ArrayXd polynomial =
          1 + x * (std::min(order, 1.0) + x * (std::max(order - 1, 0.0) / 3));
      decay(x, 1);
      x *= polynomial;
    } else {
      if (type == Kernel::thin_plate) x *= 0.5 * x.max(1e-300).log();
      if (type == Kernel::poly) {
        const Eigen::ArrayXd base = x + coef0;
        x = base;
        for (int power = 1; power < degree; ++power) x *= base;
      }
      if (!(x.abs().sum() < 1e140)) {
        throw std::invalid_argument(
            "kernel values overflow: X is too large for this length_scale (or degree)");
      }
    }
  }

  void call(const ConstRef& a, const ConstRef& b, MatrixRef out) const {
    const Matrix values = function(a, b);
    if (values.rows() != a.rows() || values.cols() != b.rows()) {
      throw std::invalid_argument(text("kernel must return one row per row of A and one column ",
                                       "per row of B: shape (", a.rows(), ", ", b.rows(),
                                       "), not (", values.rows(), ", ", values.cols(), ")"));
    }
    if (!(values.array().abs().sum() < 1e140)) {
      throw std::invalid_argument("kernel must return finite values, but gave NaN or overflowed");
    }
    out = values;
  }
};

}  // namespace mrvr::detail
