// Proposals for the ways in which the exact process's objective misleads. Each gives the trial for
// the rows of `objective`.
#pragma once

#include "mrvr/detail/select/exact_objective.hpp"
#include "mrvr/detail/select/grid_start.hpp"

namespace mrvr::detail {

/// Detail that is finer than the spacing of a sample passes for noise there. Rows that are close
/// together show it, and this is the far narrower kernel that they prefer, if they do.
inline Trial narrower_start(Workers& workers, const GpRows& rows, const Estimate& best) {
  constexpr Index neighbours = 128;
  const Indices& order = rows.order();
  if (count(order) <= GpRows::most_first_rows || !best.kernel.is_plain()) return std::nullopt;
  const Matrix points = best.kernel.map(workers, pick_rows(best.coordinates->points, order));
  const Vector closeness = -nearest_squares(points, points.topRows(1));
  const GpProblem near =
      rows.problem(pick(order, highest(closeness, range(count(order)), neighbours)));
  if (near.targets.cols() == 0) return std::nullopt;
  const Estimate peak = best_on_grid(workers, near, best, best.log_inverse_scale());
  if (!(peak.log_inverse_scale() > best.log_inverse_scale() + 1)) return std::nullopt;
  Estimate start = best;
  start.unpack(peak.packed().theta);
  return start;
}

/// The signal may lie along a faint direction of collinear inputs, where few rows do not tell it
/// from noise. A very wide kernel is ridge regression, and this has the penalty that predicts best.
inline Trial as_ridge_regression(ExactObjective& objective, const Hyperparameters& isotropic) {
  Estimate at{isotropic, 0, 0, 2};
  at.set_log_inverse_scale(-4);
  Trial best;
  for (const double log_noise : {-12, -14, -16, -18, -20}) {
    at.noise.set_log_own(log_noise);
    Estimate trial = objective.evaluated(at);
    if (trial.is_learned() && (!best || better(trial.squares, best->squares, Burden::none)))
      best = std::move(trial);
  }
  return best;
}

/// Of exact data. A row that the others determine to rounding tells nothing, yet it rewards a lower
/// signal variance, and so a kernel that is too narrow.
inline Trial without_determined_rows(Workers& workers, const GpRows& rows,
                                     ExactObjective& objective, const Estimate& best,
                                     bool allows_full, Monitor& monitor) {
  const GpProblem& all = objective.problem();
  if (all.noise.has_groups() || all.targets.hasNaN() ||
      best.noise.typical() > 11 * least_noise_ratio)
    return std::nullopt;
  const Matrix points = best.kernel.map(workers, all.points_in(*best.coordinates));
  const Indices kept = ascending_and_distinct(
      PivotedKernel(workers, best.kernel, points, 100 * least_noise_ratio).pivots);
  if (count(kept) < 10 || 10 * count(kept) > 9 * all.rows()) return std::nullopt;
  ExactObjective rest(workers, rows.problem(pick(all.positions, kept)), monitor);
  if (rest.problem().targets.cols() == 0) return std::nullopt;
  return objective.evaluated(rest.with_best_metric(best, allows_full));
}

/// On an exact grid, the last digits along a smooth input would set the scale of a rough one.
inline Trial without_last_digits(ExactObjective& objective, Hyperparameters best) {
  constexpr double jitter = 1e-6;
  if (objective.problem().left_out.levels.empty() || best.noise.is_nil ||
      !(best.noise.typical() < jitter))
    return std::nullopt;
  best.noise.jitter = jitter;
  return objective.maximized(best);
}

/// With the noise ratio and the width that predict best.
inline Estimate with_tuning(Estimate at, Objective& objective, bool noise_is_known,
                            Monitor& monitor) {
  if (!at.kernel.is<Local>()) return at;
  if (!noise_is_known && !at.noise.is_nil)
    at = with_steps(at, objective, {0, 1.5}, Burden::on_the_trial, monitor);
  return with_steps(at, objective, {-0.25, 0}, Burden::on_the_trial, monitor);
}

/// The objective all but ignores an output whose errors are far smaller than the others'. This
/// gives it its say, in case that costs the others little.
inline Trial for_precise_outputs(ExactObjective& objective, Estimate best) {
  const Eigen::ArrayXd errors = best.squares.colwise().sum().cwiseSqrt();
  if (!(errors.maxCoeff() > 2 * errors.minCoeff())) return std::nullopt;
  best.power = 0.1;
  return objective.maximized(best);
}

}  // namespace mrvr::detail
