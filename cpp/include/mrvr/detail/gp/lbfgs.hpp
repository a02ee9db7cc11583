// L-BFGS, for a maximum: Nocedal (1980), "Updating quasi-Newton matrices with limited storage", as
// in SciPy's LbfgsInvHessProduct.
#pragma once

#include <memory>
#include <utility>

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

/// The recent steps, and by how much the gradient fell along each.
class LbfgsHistory {
 public:
  [[nodiscard]] bool empty() const { return pairs_.empty(); }
  void clear() { pairs_.clear(); }

  /// Only one along which the objective is concave says something about a maximum.
  void remember(const Vector& step, const Vector& gradient_change) {
    constexpr Index most = 20;
    if (!(step.dot(gradient_change) > 0)) return;
    if (count(pairs_) == most) pairs_.erase(pairs_.begin());
    pairs_.emplace_back(step, gradient_change);
  }

  /// The inverse curvature along the last one.
  [[nodiscard]] double last_scale() const {
    const auto& [s, y] = pairs_.back();
    return s.dot(y) / y.squaredNorm();
  }

  /// The two-loop recursion, around a first guess at the inverse Hessian times a vector.
  [[nodiscard]] Vector direction(Vector gradient,
                                 const std::function<Vector(const Vector&)>& precondition) const {
    Vector shares(count(pairs_));
    for (Index k = count(pairs_) - 1; k >= 0; --k) {
      const auto& [s, y] = pairs_[k];
      shares[k] = s.dot(gradient) / s.dot(y);
      gradient -= shares[k] * y;
    }
    Vector direction = precondition(gradient);
    for (Index k = 0; k < count(pairs_); ++k) {
      const auto& [s, y] = pairs_[k];
      direction += (shares[k] - y.dot(direction) / s.dot(y)) * s;
    }
    return direction;
  }

 private:
  std::vector<std::pair<Vector, Vector>> pairs_;
};

/// A position on the way to the maximum of a Gaussian process's log posterior. The caller chooses
/// the preconditioner and says when to stop.
template <class Gp>
class Lbfgs {
 public:
  using Evaluate = std::function<std::unique_ptr<Gp>(const Vector& position)>;
  using Differentiate = std::function<Vector(Gp&)>;

  /// `there` is the process at the start.
  Lbfgs(Vector start, std::unique_ptr<Gp> there, Evaluate evaluate, Differentiate differentiate)
      : position(std::move(start)),
        gp(std::move(there)),
        evaluate_(std::move(evaluate)),
        differentiate_(std::move(differentiate)) {}

  /// At the position. It adds the step that led there to the history.
  const Vector& gradient() {
    if (is_current_) return gradient_;
    const Vector before = std::exchange(gradient_, differentiate_(*gp));
    if (before.size() > 0) history.remember(last_step_, before - gradient_);
    is_current_ = true;
    return gradient_;
  }

  /// Shortens the step until it gains, each time to the top of a parabola, and returns the share of
  /// it that was taken. That is 0 if it never gains, or comes to promise less than `least_gain`.
  double advance(const Vector& step, int most_attempts, double least_gain = 0) {
    double share = 1;
    for (int attempt = 0; attempt < most_attempts && step.allFinite(); ++attempt) {
      const double slope = share * gradient().dot(step);
      if (attempt > 0 && slope < 2 * least_gain) break;
      std::unique_ptr<Gp> there = evaluate_(position + share * step);
      const double gain = there->log_posterior() - gp->log_posterior();
      if (gain > 0) {
        gp = std::move(there);
        last_step_ = share * step;
        position += last_step_;
        is_current_ = false;
        return share;
      }
      share *= std::max(0.15, 0.5 * slope / (slope - gain));
    }
    return 0;
  }

  Vector position;
  std::unique_ptr<Gp> gp;
  LbfgsHistory history;

 private:
  Evaluate evaluate_;
  Differentiate differentiate_;
  Vector gradient_;
  Vector last_step_;
  bool is_current_ = false;
};

}  // namespace mrvr::detail
