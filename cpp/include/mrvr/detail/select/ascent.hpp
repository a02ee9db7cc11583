// Climbs the dense or the sparse objective by L-BFGS. Its first guess at the curvature is the
// objective's own, so that about ten steps do what would take fifty.
#pragma once

#include <memory>

#include "mrvr/detail/select/objective.hpp"
#include "mrvr/detail/select/secants.hpp"

namespace mrvr::detail {

/// Reports a step, and says whether the user wants no more.
using Stop = std::function<bool()>;

template <class Goal>
class Ascent {
 public:
  /// It takes no step that promises fewer nats than `least_promise`.
  Ascent(Workers& workers, const typename Goal::Problem& task, Stop stop,
         double least_promise = 0.1)
      : workers_(workers), task_(task), stop_(std::move(stop)), least_promise_(least_promise) {}

  /// Gives up early if it has no prospect of the score `rival`.
  Hypothesis climb(const Hypothesis& start, int most_steps, double rival = -infinity) {
    here_ = std::make_unique<Goal>(workers_, task_, start);
    if (!(here_->value() > -infinity)) return scored(-infinity);
    gradient_ = here_->gradient();
    int age = 0;
    renew();
    for (int step = 0; step < most_steps && !stop_(); ++step) {
      if (age == steps_per_curvature) {
        renew();
        age = 0;
      }
      const Vector direction =
          secants_.step_for(gradient_, [&](const Vector& g) { return curvature_->solve(g); });
      const double promise = 0.5 * gradient_.dot(direction);
      const bool hopeless =
          here_->value() + most_over_promise * promise - curvature_->occam_penalty() < rival;
      if (promise < least_promise_ || hopeless || !advance(direction)) break;
      ++age;
    }
    if (age > 2) renew();
    return scored(here_->value() - curvature_->occam_penalty());
  }

 private:
  static constexpr int steps_per_curvature = 6;
  static constexpr double most_over_promise =
      4;  // What a climb gains, over what its step promises.

  void renew() {
    curvature_.emplace(here_->curvature());
    secants_.clear();
  }

  [[nodiscard]] Hypothesis scored(double score) const {
    Hypothesis result = here_->hypothesis();
    result.score = score;
    if (score > -infinity) result.determined = curvature_->determined();
    return result;
  }

  /// Shortens the step until it gains.
  bool advance(Vector step) {
    constexpr double longest = 1.5;  // In a log scale or the log noise.
    Hypothesis next = here_->hypothesis();
    step *= std::min(1.0, longest / step.cwiseProduct(next.prior_sds()).cwiseAbs().maxCoeff());
    for (int attempt = 0; attempt < 4; ++attempt, step *= 0.3) {
      next.theta = here_->hypothesis().theta + step;
      auto there = std::make_unique<Goal>(workers_, task_, next);
      if (!(there->value() > here_->value())) continue;
      here_ = std::move(there);
      const Vector before = std::exchange(gradient_, here_->gradient());
      secants_.remember(step, before - gradient_);
      return true;
    }
    return false;
  }

  Workers& workers_;
  const typename Goal::Problem& task_;
  Stop stop_;
  double least_promise_;
  std::unique_ptr<Goal> here_;
  Vector gradient_;
  std::optional<Curvature> curvature_;
  Secants secants_;
};

}  // namespace mrvr::detail
