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

  Lbfgs(Vector start, Evaluate evaluate, Differentiate differentiate)
      : position(std::move(start)),
        gp(evaluate(position)),
        evaluate_(std::move(evaluate)),
        differentiate_(std::move(differentiate)) {
    if (gp->log_posterior() > -infinity) gradient = differentiate_(*gp);
  }

  /// Shortens the step until it gains. False if it never does.
  bool advance(Vector step, int most_attempts) {
    for (int attempt = 0; attempt < most_attempts && step.allFinite(); ++attempt, step *= 0.3) {
      std::unique_ptr<Gp> there = evaluate_(position + step);
      if (!(there->log_posterior() > gp->log_posterior())) continue;
      gp = std::move(there);
      position += step;
      const Vector before = std::exchange(gradient, differentiate_(*gp));
      history.remember(step, before - gradient);
      return true;
    }
    return false;
  }

  Vector position;
  std::unique_ptr<Gp> gp;
  Vector gradient;  ///< Empty if the start has no finite value.
  LbfgsHistory history;

 private:
  Evaluate evaluate_;
  Differentiate differentiate_;
};

}  // namespace mrvr::detail
