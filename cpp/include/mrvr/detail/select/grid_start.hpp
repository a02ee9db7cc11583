// Where the optimisation of the hyperparameters starts. The log posterior has several maxima: a
// season can pass for noise, and noise for detail. So a coarse grid of widths and noise levels is
// looked at first.
#pragma once

#include "mrvr/detail/gp/exact.hpp"
#include "mrvr/detail/kernel/points.hpp"

namespace mrvr::detail {

/// The largest useful log inverse scale: that of the spacing of the closer rows. A polynomial would
/// only drop its lower powers, and overflow.
inline double narrowest_scale(const Kernel& kernel, const ConstRef& points) {
  const auto* polynomial = kernel.terms[0].as<Polynomial>();
  if (polynomial == nullptr) return std::min(-std::log(spacing(points, 0.25)), 15.0);
  const double largest = squared_row_norms(points).maxCoeff() + std::abs(polynomial->coef0);
  const double extent = std::max(column_moments(points).deviation.norm(), 1e-3);
  return std::min(1.5 - std::log(extent),
                  0.5 * (std::log(1e100) / polynomial->degree - std::log(largest)));
}

/// Log inverse scales, from the `widest` down to the narrowest.
inline std::vector<double> grid_of_scales(const Kernel& kernel, const ConstRef& points,
                                          double widest) {
  constexpr double step = 0.75;
  if (kernel.is<Linear>()) return {0};
  const double narrowest = narrowest_scale(kernel, points);
  std::vector<double> grid{kernel.is<Polynomial>() ? std::min(widest, narrowest) : widest};
  while (grid.back() + step <= narrowest) grid.push_back(grid.back() + step);
  return grid;
}

/// The best noise at the trial's scale. Its one term has these `arguments` at a scale of 1.
inline Estimate with_best_noise(Workers& workers, const GpProblem& problem, Hyperparameters trial,
                                const Matrix& arguments, double log_inverse_scale) {
  Matrix kernel = std::exp(2 * log_inverse_scale) * arguments;
  for (Index j = 0; j < kernel.cols(); ++j)
    trial.kernel.terms[0].value(kernel.col(j).tail(kernel.rows() - j).array());
  kernel = normalized(trial.kernel, std::move(kernel));
  trial.set_log_inverse_scale(log_inverse_scale);

  Estimate best{trial};
  for (const double log_sharing : {0.0, -4.0, 4.0}) {
    if (log_sharing != 0 && !problem.noise.has_groups() && !trial.noise.has_floor) break;
    trial.noise.set_log_sharing(log_sharing);
    double highest = -infinity;
    for (const double log_noise : {1.0, -2.0, -5.0, -8.0, -12.0, -16.0, -20.0, -24.0}) {
      trial.noise.set_log_own(log_noise -
                              std::max(log_sharing + problem.noise.prior_log_sharing, 0.0));
      const double value = ExactGp(workers, problem, trial, kernel).log_posterior();
      if (value > best.log_posterior) best = {trial, value};
      // Once the noise is too low for the data, it only gets worse.
      if (trial.noise.is_nil || value < highest - 0.05 * real(problem.rows())) break;
      highest = std::max(highest, value);
    }
  }
  return best;
}

/// With the shape of this metric, and no wider than the log inverse scale `widest`, which by
/// default is far wider than the data. Its value may be −∞.
inline Estimate best_on_grid(Workers& workers, const GpProblem& problem, Hyperparameters shape,
                             double widest = -3) {
  shape.set_log_inverse_scale(0);
  const Matrix points = shape.kernel.map(workers, problem.points_in(*shape.coordinates));
  const Matrix arguments = shape.kernel.terms[0].pairwise(workers, points);
  const std::vector<double> grid = grid_of_scales(shape.kernel, points, widest);
  std::vector<Estimate> best(grid.size());
  workers.run(count(grid), 2 * real(count(grid)) * std::pow(real(points.rows()), 3), [&](Index k) {
    best[k] = with_best_noise(workers, problem, shape, arguments, grid[k]);
  });
  sort_by_falling(best, [](const Estimate& one) { return one.log_posterior; });
  return best[0];
}

}  // namespace mrvr::detail
