// What goes into a search, what comes out, and the record of its steps.
#pragma once

#include "mrvr/detail/base/floors.hpp"
#include "mrvr/detail/rvm/output_noise.hpp"
#include "mrvr/history.hpp"

namespace mrvr::detail {

/// The least gain, in nats, that is worth a step of the default search.
inline constexpr double default_tolerance = 0.01;

inline constexpr double most_cache_bytes = 256e6;

/// Sees each step and how many there are, and returns true to stop.
using Observer = std::function<bool(const Step&, Index)>;

/// The bases of an earlier solution, with their α up to a common factor.
struct SearchStartPoint {
  Indices bases;  ///< The user's numbers for them, and within a search columns of Φ.
  Vector alpha;
  double constant_alpha = infinity;
};

struct SearchSettings {
  Search method = Search::automatic;
  double tolerance = default_tolerance;
  Index max_vectors = 0;
  Index max_candidates = 0;
  Index max_iter = 0;
  Index max_rounds = 0;
  double cache_bytes = most_cache_bytes;
  std::uint64_t seed = 0;
  double ridge_share = least_ridge_share;  ///< Floors::ridge_share
  bool thorough = true;
  Observer observer;
  SearchStartPoint start;  ///< Without bases, the search starts from nothing.

  /// For a fit that only ranks settings or measures errors.
  [[nodiscard]] SearchSettings quick() const {
    SearchSettings settings = *this;
    settings.max_rounds = 15;
    settings.thorough = false;
    settings.observer = {};
    return settings;
  }
};

struct Solution {
  Indices active;  ///< Columns of Φ.
  Vector alpha;
  NoiseModel noise;
  double log_evidence = -infinity;
  std::vector<Matrix> factors;  ///< For each block, R with RᵀR = ΦᵀΦ + κA.
  bool capped = false;          ///< A basis worth adding was held back by max_vectors.
  bool is_borrowed = false;     ///< From a search on other targets, whose noise is only a hint.
  Matrix to_outputs = {};       ///< SearchTargets::to_outputs

  [[nodiscard]] Index n_vectors() const {
    return count(active) - std::count(active.begin(), active.end(), 0);
  }
};

inline Action action_between(double old_variance, double new_variance) {
  if (old_variance == 0) return Action::add;
  return new_variance == 0 ? Action::remove : Action::reestimate;
}

class StepLog {
 public:
  explicit StepLog(Index max_iter, Observer observer = {})
      : max_iter_(max_iter), observer_(std::move(observer)) {}

  /// Asks before a step whether it may be taken.
  bool may_step() {
    if (!ended() && count(steps_) >= max_iter_) status_ = Status::max_iter;
    return !ended();
  }

  void record(const Step& step) {
    steps_.push_back(step);
    if (observer_ && observer_(step, count(steps_))) status_ = Status::stopped;
  }

  /// Records, as one step, a solution that was reached by other means.
  void record_restart(const Solution& from, const Solution& to) {
    const double gain = to.log_evidence - from.log_evidence;
    record({-1, Action::restart, gain, to.log_evidence, to.n_vectors()});
  }

  /// Ends the search as running out of steps does.
  void give_up() { status_ = Status::max_iter; }

  void rewind(Index length) { steps_.resize(length); }

  [[nodiscard]] bool ended() const { return status_ != Status::converged; }
  [[nodiscard]] Status status() const { return status_; }
  [[nodiscard]] const std::vector<Step>& steps() const { return steps_; }

 private:
  Index max_iter_;
  Observer observer_;
  std::vector<Step> steps_;
  Status status_ = Status::converged;
};

}  // namespace mrvr::detail
