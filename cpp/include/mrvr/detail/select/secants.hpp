// The memory of L-BFGS: recent steps, and how the gradient fell along each.
#pragma once

#include <functional>

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

class Secants {
 public:
  [[nodiscard]] bool empty() const { return secants_.empty(); }
  void clear() { secants_.clear(); }

  /// Only one along which the objective is concave says something about a maximum.
  void remember(const Vector& step, const Vector& fall) {
    constexpr Index most = 20;
    if (!(step.dot(fall) > 0)) return;
    if (count(secants_) == most) secants_.erase(secants_.begin());
    secants_.push_back({step, fall});
  }

  /// The inverse curvature along the last one.
  [[nodiscard]] double last_scale() const {
    const auto& [step, fall] = secants_.back();
    return step.dot(fall) / fall.squaredNorm();
  }

  /// The two-loop recursion, around a first `guess` at the inverse curvature times a vector.
  [[nodiscard]] Vector step_for(Vector gradient,
                                const std::function<Vector(const Vector&)>& guess) const {
    Vector shares(count(secants_));
    for (Index k = count(secants_) - 1; k >= 0; --k) {
      const auto& [step, fall] = secants_[k];
      shares[k] = step.dot(gradient) / step.dot(fall);
      gradient -= shares[k] * fall;
    }
    Vector direction = guess(gradient);
    for (Index k = 0; k < count(secants_); ++k) {
      const auto& [step, fall] = secants_[k];
      direction += (shares[k] - fall.dot(direction) / step.dot(fall)) * step;
    }
    return direction;
  }

 private:
  struct Secant {
    Vector step;
    Vector fall;
  };

  std::vector<Secant> secants_;
};

}  // namespace mrvr::detail
