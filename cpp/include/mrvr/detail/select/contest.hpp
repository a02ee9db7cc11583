// Hypotheses compete for the highest evidence: on either axes, from several starts, and with more
// and more freedom.
#pragma once

#include "mrvr/detail/select/ascent.hpp"
#include "mrvr/detail/select/scan.hpp"

namespace mrvr::detail {

/// Up to so many rows a step is cheap enough to try everything.
inline constexpr Index most_cheap_rows = 550;

inline bool can_free(const Task& task, const Hypothesis& hypothesis, bool may_mix) {
  constexpr Index most_mixed_axes = 48;  // B then has about as many entries as there are rows.
  const Axes& axes = *hypothesis.axes;
  if (!task.kernel.is_local() || axes.size() == 1) return false;
  return hypothesis.freedom == Freedom::width ||
         (hypothesis.freedom == Freedom::scales && may_mix && axes.size() <= most_mixed_axes);
}

class Contest {
 public:
  /// The task's rows may change between rounds. `may_mix` allows Freedom::mixing.
  Contest(Workers& workers, Task& task, const std::vector<Axes>& axes, bool may_mix, Stop stop)
      : workers_(workers), task_(task), axes_(axes), may_mix_(may_mix), stop_(std::move(stop)) {}

  /// Its score is −∞ if nothing was learned.
  [[nodiscard]] Hypothesis best() const {
    return contenders_.empty() ? Hypothesis{axes_.data()} : contenders_[0];
  }

  /// Climbs each contender on the present rows, frees what pays, and keeps the best two at most.
  void round() {
    if (task_.data.targets.cols() == 0 || stop_()) return;
    if (contenders_.empty()) start();
    const bool cheap = task_.data.rows() <= most_cheap_rows;
    if (!cheap) contenders_.resize(1);
    for (Hypothesis& contender : contenders_) contender = climb(contender);
    const Axes* leading =
        std::max_element(contenders_.begin(), contenders_.end(), [](auto& a, auto& b) {
          return a.score < b.score;
        })->axes;
    // One narrow width for all leaves some scales without a slope, so a wide start competes too.
    if (Hypothesis wide{axes_.data()}; cheap && can_free(task_, wide, may_mix_)) {
      wide.set(Hypothesis::width, -0.5);
      wide.set(Hypothesis::noise, -3);
      contenders_.push_back(climb(wide.freed()));
    }
    rank();
    for (Hypothesis& contender : contenders_) {
      // Whitened axes that lose on equal terms would only win by their many scales.
      const bool worthy = contender.axes->are_inputs() || contender.axes == leading;
      if (worthy && contender.freedom == Freedom::width) try_freeing(contender);
    }
    rank();
    const auto on_inputs = std::find_if(contenders_.begin(), contenders_.end(),
                                        [](const Hypothesis& h) { return h.axes->are_inputs(); });
    if (on_inputs != contenders_.end() && on_inputs->freedom == Freedom::scales)
      try_freeing(*on_inputs);
    rank();
    const bool close = count(contenders_) > 1 && merit(contenders_[1]) > merit(best()) - patience;
    contenders_.resize(close ? 2 : 1);
  }

  Hypothesis climb(const Hypothesis& start, double rival = -infinity) {
    const int most_steps = task_.data.rows() <= most_cheap_rows ? 25 : 8;
    return Ascent<Objective>(workers_, task_, stop_).climb(start, most_steps, rival);
  }

 private:
  /// A hypothesis that is so many nats behind may still win on more rows, or once it has climbed.
  static constexpr double patience = 15;

  void start() {
    for (const Axes& axes : axes_) {
      const std::vector<Hypothesis> peaks = scan(workers_, task_, axes);
      contenders_.push_back(peaks[0]);
      if (count(peaks) > 1 && peaks[1].log_posterior > peaks[0].log_posterior - 2 * patience) {
        contenders_.push_back(peaks[1]);
      }
    }
    const Objective first(workers_, task_, contenders_[0]);
    if (!(first.value() > -infinity)) return;
    // V²/Σr² over the correlations r of what the kernel leaves unexplained.
    const Observations& data = task_.data;
    Matrix directions = Matrix::Zero(data.rows(), data.targets.cols());
    for (Index g = 0; g < count(data.panels); ++g) {
      put(directions, data.panels[g].rows, data.panels[g].outputs,
          first.process().white_targets(g).transpose().colwise().normalized());
    }
    const double outputs = real(directions.cols());
    task_.independent_outputs =
        std::max(1.0, outputs * outputs / gram(workers_, directions).squaredNorm());
  }

  void try_freeing(Hypothesis& contender) {
    if (!can_free(task_, contender, may_mix_)) return;
    Hypothesis freer = climb(contender.freed(), contender.score + price_of_freedom());
    if (merit(freer) > merit(contender)) contender = std::move(freer);
  }

  /// Laplace's approximation flatters more freedom, and so do outliers, in proportion to the values
  /// seen. It must gain what 2% less error would.
  [[nodiscard]] double price_of_freedom() const {
    return 2 + 0.02 * task_.data.values() * task_.independent_outputs;
  }

  /// The inputs, which a user can read, win a near tie.
  [[nodiscard]] double merit(const Hypothesis& hypothesis) const {
    return hypothesis.score - price_of_freedom() * static_cast<int>(hypothesis.freedom) -
           (hypothesis.axes->are_inputs() ? 0 : 2);
  }

  /// Best first, and without those that have reached the same summit.
  void rank() {
    std::stable_sort(contenders_.begin(), contenders_.end(),
                     [&](const Hypothesis& a, const Hypothesis& b) { return merit(a) > merit(b); });
    const auto same = [](const Hypothesis& a, const Hypothesis& b) {
      return a.axes == b.axes && a.freedom == b.freedom &&
             std::abs(a.log_posterior - b.log_posterior) < 1;
    };
    contenders_.erase(std::unique(contenders_.begin(), contenders_.end(), same), contenders_.end());
  }

  Workers& workers_;
  Task& task_;
  const std::vector<Axes>& axes_;
  bool may_mix_;
  Stop stop_;
  std::vector<Hypothesis> contenders_;
};

}  // namespace mrvr::detail
