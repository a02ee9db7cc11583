// The one loop that chooses the hyperparameters. Each proposal makes a trial from the best so far,
// and the trial takes its place if its held-out errors are `better`.
#pragma once

#include "mrvr/detail/gp/maximize.hpp"

namespace mrvr::detail {

/// Empty if the proposal has nothing to try.
using Trial = std::optional<Estimate>;

struct Proposal {
  std::function<Trial(const Estimate& best)> trial;
  std::optional<Burden> burden = {};  ///< By default that of burden_between.
  int most_times = 1;                 ///< It is made again for as long as it wins.
};

/// A difference in log evidence that is no greater, in nats, is not clear.
inline constexpr double evidence_tie = 2;

/// For a trial with this lead in log evidence. Held-out errors are noisy, so to overrule the
/// evidence they must be clear.
inline Burden burden_at(double lead) {
  if (std::abs(lead) <= evidence_tie) return Burden::none;
  return lead > 0 ? Burden::on_the_best : Burden::on_the_trial;
}

inline Burden burden_between(const Estimate& trial, const Estimate& best) {
  return burden_at(trial.log_evidence - best.log_evidence);
}

inline Estimate with_proposals(Estimate best, const std::vector<Proposal>& proposals,
                               Monitor& monitor) {
  for (const Proposal& proposal : proposals) {
    for (int done = 0; done < proposal.most_times; ++done) {
      if (!best.is_learned() || monitor.selecting()) return best;
      Trial trial = proposal.trial(best);
      if (!trial || !trial->is_learned()) break;
      const Burden burden = proposal.burden.value_or(burden_between(*trial, best));
      if (!better(trial->squares, best.squares, burden)) break;
      best = std::move(*trial);
    }
  }
  return best;
}

/// The objective on some rows. Its estimates' held-out errors can be compared with one another.
class Objective {
 public:
  virtual ~Objective() = default;

  /// It may give up if it has no prospect of the `cutoff` in log evidence.
  [[nodiscard]] virtual Estimate maximized(const Hyperparameters& start,
                                           double cutoff = -infinity) = 0;

  /// Without moving them.
  [[nodiscard]] virtual Estimate evaluated(const Estimate& at) = 0;
};

/// A full metric, or a warp of each, then has about as many parameters as there are rows.
inline constexpr Index most_full_inputs = 48;

/// From one width to a scale for each input, or from those to a full metric.
inline Proposal larger_metric(Objective& objective, MetricKind kind) {
  return {[&objective, kind](const Estimate& best) -> Trial {
    const Index inputs = best.coordinates->size();
    const bool is_next = kind == MetricKind::ard
                             ? best.metric_kind() == MetricKind::isotropic
                             : best.metric_kind() == MetricKind::ard &&
                                   inputs <= most_full_inputs && best.kernel.is<Isotropic>();
    if (!best.kernel.is<Local>() || inputs == 1 || !is_next) return std::nullopt;
    return objective.maximized(best.with_enlarged_metric(), best.log_evidence);
  }};
}

/// A change in the logs of the inverse scale and of the noise ratio.
struct TuningStep {
  double log_inverse_scale;
  double log_noise;
};

/// The objective trusts the kernel. A function that is rougher, or noise that is uneven, is
/// predicted better at another width or noise ratio. This proposes a step for as long as it wins,
/// or else the opposite one.
inline Estimate with_steps(const Estimate& start, Objective& objective, TuningStep step,
                           Burden burden, Monitor& monitor) {
  constexpr int most_steps = 6;
  const auto moved = [&](Estimate at, double sign) {
    at.set_log_inverse_scale(at.log_inverse_scale() + sign * step.log_inverse_scale);
    at.noise.set_log_own(at.noise.log_own() + sign * step.log_noise);
    return objective.evaluated(at);
  };
  const auto onward = [&](const Estimate& from, double sign) {
    const auto trial = [&](const Estimate& at) { return moved(at, sign); };
    return with_proposals(from, {{trial, burden, most_steps}}, monitor);
  };
  if (!start.is_learned() || monitor.selecting()) return start;
  const Estimate first = moved(start, 1);
  if (!first.is_learned()) return onward(start, -1);
  if (better(first.squares, start.squares, burden)) return onward(first, 1);
  // Errors are about convex along a step, so the opposite one gains no more than this one lost.
  return better(start.squares, first.squares, burden) ? onward(start, -1) : start;
}

}  // namespace mrvr::detail
