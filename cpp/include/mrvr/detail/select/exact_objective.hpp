// The objective of an exact Gaussian process on some rows, and the proposals for its metric.
#pragma once

#include "mrvr/detail/data/gp_rows.hpp"
#include "mrvr/detail/gp/exact.hpp"
#include "mrvr/detail/select/main_effects.hpp"
#include "mrvr/detail/select/proposals.hpp"

namespace mrvr::detail {

/// Up to so many rows a step is cheap enough to try everything.
inline constexpr Index most_cheap_rows = 550;

class ExactObjective final : public Objective {
 public:
  ExactObjective(Workers& workers, GpProblem problem, Monitor& monitor)
      : workers_(workers), problem_(std::move(problem)), monitor_(monitor) {}

  [[nodiscard]] const GpProblem& problem() const { return problem_; }
  [[nodiscard]] bool is_cheap() const { return problem_.rows() <= most_cheap_rows; }

  [[nodiscard]] Estimate maximized(const Hyperparameters& start,
                                   double cutoff = -infinity) override {
    return maximize<ExactGp>(workers_, problem_, start, {is_cheap() ? 25 : 8, cutoff}, monitor_);
  }

  [[nodiscard]] Estimate evaluated(const Estimate& at) override {
    return estimate_from(ExactGp(workers_, problem_, at), at);
  }

  /// The maximum from the start, or from a larger metric on the same coordinates if that is better.
  [[nodiscard]] Estimate with_best_metric(const Hyperparameters& start, bool allows_full) {
    Estimate best;
    Trial by_effects;
    workers_.run(problem_.rows() <= GpRows::most_first_rows ? 2 : 1, flops(), [&](Index k) {
      if (k == 1) by_effects = from_main_effects(start);
      if (k == 0)
        best = with_proposals(maximized(start), {larger_metric(*this, MetricKind::ard)}, monitor_);
    });
    std::vector<Proposal> proposals{{[&](const Estimate&) { return by_effects; }}};
    // A full metric on the inputs, which have an optimum of their own, includes any whitening.
    if (allows_full && start.coordinates->are_inputs())
      proposals.push_back(larger_metric(*this, MetricKind::full));
    return with_proposals(best, proposals, monitor_);
  }

  /// Roughly, of one maximisation.
  [[nodiscard]] double flops() const { return 20 * std::pow(real(problem_.rows()), 3); }

 private:
  /// One narrow width for all leaves some scales without a gradient. So a scale for each input is
  /// also learned from a wide kernel, which is narrower along the inputs with main effects.
  Trial from_main_effects(const Hyperparameters& best) {
    const Coordinates& inputs = *best.coordinates;
    if (!best.kernel.is<Local>() || inputs.size() == 1 || !inputs.are_inputs()) return std::nullopt;
    const Vector effects = main_effects(workers_, problem_.points_in(inputs), problem_.targets);
    const Eigen::ArrayXd squares = 1 + 3 * real(inputs.size()) * effects.array().sqrt();
    const Eigen::ArrayXd logs = 0.5 * (squares / squares.mean()).log() - 0.5;
    Hyperparameters wide = best.isotropic_on(inputs).with_enlarged_metric();
    wide.set_log_inverse_scales(logs);
    wide.noise.set_log_own(-3);
    return maximized(wide);
  }

  Workers& workers_;
  GpProblem problem_;
  Monitor& monitor_;
};

}  // namespace mrvr::detail
