// Where the teacher's climbs start. Its objective has several maxima: a season can pass for noise,
// and noise for detail. So every width and noise level is looked at first, coarsely.
#pragma once

#include "mrvr/detail/basis/spread.hpp"
#include "mrvr/detail/select/objective.hpp"

namespace mrvr::detail {

/// The log of the largest useful stretch: to the spacing of the closer rows. A polynomial would
/// only drop its lower powers, and overflow.
inline double narrowest_stretch(const KernelSpec& kernel, const ConstRef& points) {
  if (kernel.type != Kernel::poly) return std::min(-std::log(spacing(points, 0.25)), 15.0);
  const double largest = squared_row_norms(points).maxCoeff() + std::abs(kernel.coef0);
  const double spread = std::max(column_moments(points).deviation.norm(), 1e-3);
  return std::min(1.5 - std::log(spread),
                  0.5 * (std::log(1e100) / kernel.degree - std::log(largest)));
}

/// Log stretches, from far wider than the data down to the narrowest.
inline std::vector<double> stretches_to_scan(const KernelSpec& kernel, const ConstRef& points) {
  constexpr double widest = -3;
  constexpr double step = 0.75;
  if (kernel.type == Kernel::linear) return {0};
  const double narrowest = narrowest_stretch(kernel, points);
  std::vector<double> stretches{std::min(widest, kernel.type == Kernel::poly ? narrowest : 0)};
  while (stretches.back() + step <= narrowest) stretches.push_back(stretches.back() + step);
  return stretches;
}

/// The best noise at one stretch, given the squared distances or dot products of the points.
inline Hypothesis scan_noise(Workers& workers, const Task& task, const Axes& axes,
                             const Matrix& compared, double log_stretch) {
  Matrix kernel = std::exp(2 * log_stretch) * compared;
  for (Index j = 0; j < kernel.cols(); ++j) {
    task.kernel.apply_profile(kernel.col(j).tail(kernel.rows() - j).array());
  }
  kernel = normalized(std::move(kernel));
  Hypothesis trial{&axes};
  trial.set(Hypothesis::width, log_stretch);
  Hypothesis best = trial;
  for (const double log_sharing : {0.0, -4.0, 4.0}) {
    if (log_sharing != 0 && !task.data.has_groups()) break;
    trial.set(Hypothesis::sharing, log_sharing);
    double highest = -infinity;
    for (const double log_noise : {1.0, -2.0, -5.0, -8.0, -12.0, -16.0, -20.0, -24.0}) {
      trial.set(Hypothesis::noise, log_noise - std::max(log_sharing + task.data.log_sharing, 0.0));
      const Process process(workers, task.data, kernel, trial.ratios(task.data));
      trial.log_posterior = Objective::log_posterior(task, process, trial);
      if (trial.log_posterior > best.log_posterior) best = trial;
      // Once the noise is too low for the data, it only gets worse.
      if (trial.log_posterior < highest - 0.05 * real(task.data.rows())) break;
      highest = std::max(highest, trial.log_posterior);
    }
  }
  return best;
}

/// The peaks along the width, best first. There is always one, though its value may be −∞.
inline std::vector<Hypothesis> scan(Workers& workers, const Task& task, const Axes& axes) {
  const auto points = axes.points.topRows(task.data.rows());
  const Matrix compared = pairwise(workers, task.kernel, points, nullptr);
  const std::vector<double> stretches = stretches_to_scan(task.kernel, points);
  std::vector<Hypothesis> profile(stretches.size());
  workers.run(
      count(profile), 2 * real(count(profile)) * std::pow(real(points.rows()), 3),
      [&](Index k) { profile[k] = scan_noise(workers, task, axes, compared, stretches[k]); });
  std::vector<Hypothesis> peaks;
  for (Index k = 0; k < count(profile); ++k) {
    const double value = profile[k].log_posterior;
    if ((k == 0 || value > profile[k - 1].log_posterior) &&
        (k + 1 == count(profile) || value >= profile[k + 1].log_posterior)) {
      peaks.push_back(profile[k]);
    }
  }
  std::stable_sort(peaks.begin(), peaks.end(), [](const Hypothesis& a, const Hypothesis& b) {
    return a.log_posterior > b.log_posterior;
  });
  return peaks;
}

}  // namespace mrvr::detail
