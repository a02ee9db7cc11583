// The evidence as a function of one basis's prior variance λ = 1/α, and its maximum.
//
// Outputs form blocks that share a posterior: one block of m = V outputs in Algorithm 2, and V
// blocks of m = 1 in Algorithm 1, unless it pools very many outputs. With the paper's sparsity s
// and quality q, and θ = qΩ⁻¹qᵀ/s,
//
//     2ℓ(λ) = Σ_blocks θ sλ/(1 + sλ) − m log(1 + sλ).
//
// That is the paper's eqs. 3.16 and 4.15. All six of its gain formulas (3.24 to 3.26 and 4.22 to
// 4.24) are differences of this function; λ = 0 is α = ∞.
#pragma once

#include <cmath>

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

/// One basis's s and θ in each block.
struct BasisFactors {
  const double* s;
  const double* theta;
  Index blocks;
  double multiplicity;
};

/// ℓ(to) − ℓ(from)
inline double gain(const BasisFactors& basis, double from, double to) {
  double fit = 0;
  double log_ratio = 0;
  double ratio = 1;  // One logarithm serves many blocks.
  for (Index g = 0; g < basis.blocks; ++g) {
    const double s = basis.s[g];
    const double before = 1 / (1 + s * from);
    const double after = 1 + s * to;
    fit += basis.theta[g] * (s * (to - from) * before / after);
    ratio *= after * before;
    if (ratio > 1e100 || ratio < 1e-100 || g + 1 == basis.blocks) {
      log_ratio += std::log(ratio);
      ratio = 1;
    }
  }
  return 0.5 * (fit - basis.multiplicity * log_ratio);
}

/// Finds the highest maximum of ℓ among the positive roots of Algorithm 1's polynomial (eq. 3.20).
///
/// The polynomial is the numerator of 2ℓ′ = A − B, where A = Σ θs/(1 + sλ)² and B = Σ ms/(1 + sλ).
/// Its coefficients would lose every digit when the s differ widely, so they are never formed.
/// A and B are both convex and falling: their values and slopes at the ends of an interval can
/// prove that it holds no root or just one, and any other interval is split.
class RootSolver {
 public:
  explicit RootSolver(const BasisFactors& basis) : basis_(basis) {}

  /// Zero unless some root beats α = ∞.
  double solve() {
    double low = infinity;
    double high = 0;
    for (Index g = 0; g < basis_.blocks; ++g) {  // Roots lie between the blocks' own optima.
      const double reciprocal = 1 / basis_.s[g];
      const double optimum = (per_output_ * basis_.theta[g] - 1) * reciprocal;
      low = std::min(low, optimum);
      high = std::max(high, optimum);
      pole_ = std::min(pole_, reciprocal);
    }
    if (high > 0) isolate(at(std::max(0.0, 0.99 * low)), at(1.01 * high));
    return best_;
  }

 private:
  struct Curve {
    double value = 0;
    double slope = 0;
  };

  struct Point {
    double variance;
    Curve a;
    Curve b;

    [[nodiscard]] bool rising() const { return a.value > b.value; }
  };

  [[nodiscard]] Point at(double variance) const {
    Point point{variance, {}, {}};
    for (Index g = 0; g < basis_.blocks; ++g) {
      const double shrink = 1 / (1 + basis_.s[g] * variance);
      const double b = basis_.s[g] * shrink;
      const double a = per_output_ * basis_.theta[g] * b * shrink;
      point.a.value += a;
      point.a.slope -= 2 * a * b;
      point.b.value += b;
      point.b.slope -= b * b;
    }
    return point;
  }

  /// Halfway on the logarithmic scale on which the terms vary.
  [[nodiscard]] double middle(double left, double right) const {
    const double root = std::sqrt(left + pole_);
    return left + (right - left) * root / (root + std::sqrt(right + pole_));
  }

  /// Whether the chord of one curve passes under the meeting point of the other's tangents.
  static bool stays_under(Curve low_left, Curve low_right, Curve high_left, Curve high_right,
                          double width) {
    const double meeting = (high_right.value - high_right.slope * width - high_left.value) /
                           (high_left.slope - high_right.slope);
    const double share = meeting / width;
    return low_left.value * (1 - share) + low_right.value * share <
           high_right.value - high_right.slope * (width - meeting);
  }

  void isolate(const Point& left, const Point& right) {
    const double width = right.variance - left.variance;
    const bool monotone = right.a.slope < left.b.slope || left.a.slope > right.b.slope;
    if (monotone || !(width > 1e-5 * (left.variance + pole_))) {
      if (left.rising() && !right.rising()) consider(polish(left, right.variance));
      return;
    }
    if (left.rising() == right.rising() &&
        (left.rising() ? stays_under(left.b, right.b, left.a, right.a, width)
                       : stays_under(left.a, right.a, left.b, right.b, width))) {
      return;
    }
    const Point centre = at(middle(left.variance, right.variance));
    isolate(left, centre);
    isolate(centre, right);
  }

  /// Newton's method on B/A − 1, which is linear when the s are equal, kept inside the bracket.
  [[nodiscard]] double polish(Point point, double right) const {
    double left = point.variance;
    for (int iteration = 0; iteration < 100; ++iteration) {
      const double ratio = point.b.value / point.a.value;
      const double step = (point.a.value - point.b.value) / (point.b.slope - ratio * point.a.slope);
      double next = point.variance + step;
      if (std::abs(step) <= 1e-8 * next) return next;  // The next step would be about 1e-16.
      if (!(next > left && next < right)) next = middle(left, right);
      point = at(next);
      (point.rising() ? left : right) = next;
    }
    return point.variance;
  }

  void consider(double root) {
    const double value = gain(basis_, 0, root);
    if (value > best_gain_) {
      best_ = root;
      best_gain_ = value;
    }
  }

  BasisFactors basis_;
  double per_output_ = 1 / basis_.multiplicity;
  double pole_ = infinity;  // ℓ has its nearest pole at −pole_.
  double best_ = 0;
  double best_gain_ = 0;
};

/// The λ that maximises ℓ. For one block it is the paper's α = s²/(qΩ⁻¹qᵀ/V − s), eq. 4.19.
inline double best_variance(const BasisFactors& basis) {
  if (basis.blocks > 1) return RootSolver(basis).solve();
  return std::max(0.0, (basis.theta[0] / basis.multiplicity - 1) / basis.s[0]);
}

}  // namespace mrvr::detail
