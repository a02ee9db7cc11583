// The cycle that a Gaussian process explains worst, by a periodogram of its residuals.
//
// A sinusoid s as a further fixed effect would gain (sᵀα)²/2sᵀPs in log likelihood, where α = Pt.
// That is the periodogram of α over its expectation, which random targets estimate. So a season
// shows whether the kernel has taken it for noise, or follows it wave by wave.
#pragma once

#include "mrvr/detail/gp/exact.hpp"
#include "mrvr/detail/kernel/design.hpp"

namespace mrvr::detail {

struct Cycle {
  Index input = 0;
  double frequency = 0;
  double range = 1;         ///< Of the input.
  double gain = -infinity;  ///< In nats, beyond what the best of so many gains by chance.
};

class Periodogram {
 public:
  /// Of the first pattern of the process, which must be solvable.
  Periodogram(Workers& workers, const ExactGp& gp)
      : workers_(workers), all_(gp.hyperparameters().coordinates->points) {
    const GpProblem& problem = gp.problem();
    points_ =
        pick_rows(problem.points_in(*gp.hyperparameters().coordinates), problem.patterns[0].rows);
    const Matrix targets = gp.whitened_targets(0);
    const Matrix some = pick_rows(targets, stratified(targets.rows(), most_outputs));
    const Matrix whitened = std::sqrt(real(some.cols())) * some.rowwise().normalized();
    duals_ =
        gp.factor().dual_weights(stacked_rows(whitened, Random(0).signs(n_probes, some.cols())));
  }

  /// Along any input.
  [[nodiscard]] Cycle strongest() const {
    std::vector<Cycle> peaks(points_.cols());
    workers_.run(count(peaks), 1e6 * real(points_.size()),
                 [&](Index u) { peaks[u] = peak_along(u); });
    sort_by_falling(peaks, [](const Cycle& peak) { return peak.gain; });
    return peaks[0];
  }

 private:
  static constexpr Index most_outputs = 8;
  static constexpr Index n_probes = 24;
  static constexpr Index least_cycles = 3;  // Fewer do not show that it repeats.
  static constexpr Index most_cycles = 2048;
  static constexpr Index oversampling = 4;
  static constexpr Index band = 8;  // Cycles on either side of a peak.

  [[nodiscard]] Cycle peak_along(Index u) const {
    const Index cycles = std::min(count(distinct_rows(all_.col(u))) / 2, most_cycles);
    const double range = points_.col(u).maxCoeff() - points_.col(u).minCoeff();
    // Most rows, and not a few remote ones, must span the cycles.
    const double bulk =
        std::min(2 * (quantile(points_.col(u), 0.75) - quantile(points_.col(u), 0.25)), range);
    if (!(real(cycles) * bulk > least_cycles * range)) return {};
    const auto first = static_cast<Index>(oversampling * least_cycles * range / bulk);
    const double step = two_pi / range / oversampling;
    const Vector gains = gains_at(step * points_.col(u), first, oversampling * cycles - first + 1);
    const Index k = std::max_element(gains.begin(), gains.end()) - gains.begin();
    // A kernel that is too smooth leaves a broad band, and a cycle a narrow line.
    const Index low = std::max<Index>(k - band * oversampling, 0);
    const Index high = std::min(k + band * oversampling + 1, gains.size());
    const double background = std::max(median(gains.segment(low, high - low)) / std::log(2.0), 1.0);
    return {u, step * real(first + k), range,
            gains[k] / background - std::log(gains.size() * points_.cols())};
  }

  /// Of the sinusoids whose phases are these `steps` times first, first + 1, … first + n − 1.
  [[nodiscard]] Vector gains_at(const Eigen::ArrayXd& steps, Index first, Index n) const {
    const Eigen::ArrayXd step_cos = steps.cos();
    const Eigen::ArrayXd step_sin = steps.sin();
    Eigen::ArrayXd cos = (real(first) * steps).cos();
    Eigen::ArrayXd sin = (real(first) * steps).sin();
    Matrix powers(n, duals_.cols());
    for (Index done = 0; done < n; done += block_cols) {
      workers_.checkpoint();
      const Index width = std::min(block_cols, n - done);
      Matrix waves(steps.size(), 2 * width);
      for (Index k = 0; k < width; ++k) {
        waves.col(k) = cos;
        waves.col(width + k) = sin;
        cos = cos * step_cos - sin * step_sin;
        sin = sin * step_cos + waves.col(k).array() * step_sin;
      }
      const Matrix squares = product(workers_, Form::atb, waves, duals_).cwiseAbs2();
      powers.middleRows(done, width) = squares.topRows(width) + squares.bottomRows(width);
    }
    return powers.leftCols(powers.cols() - n_probes)
        .rowwise()
        .mean()
        .cwiseQuotient(powers.rightCols(n_probes).rowwise().mean().cwiseMax(1e-290));
  }

  Workers& workers_;
  const Matrix& all_;  // The points of all rows, which show how fine a cycle they can hold.
  Matrix points_;
  Matrix duals_;  // Pt for some outputs, and then for the probes.
};

}  // namespace mrvr::detail
