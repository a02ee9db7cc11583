// What the report should say about the hyperparameters that an exact process has learned.
#pragma once

#include "mrvr/detail/select/exact_objective.hpp"

namespace mrvr::detail {

/// The outputs for which scales and a noise ratio of their own promise far less error. It is a
/// score test: one Newton step for each output alone predicts what it would gain.
inline Indices ill_served_outputs(Workers& workers, const GpRows& rows, const Estimate& best) {
  constexpr double least_gain = 0.025;  // In nats for each value.
  GpProblem few = rows.problem(head(rows.order(), GpRows::most_first_rows));
  if (few.targets.cols() < 2 || !best.is_learned() || !best.kernel.is<Local>()) return {};
  Coordinates coordinates{{}, best.kernel.map(workers, few.points_in(*best.coordinates))};
  if (best.coordinates->are_filtered()) coordinates.groupings = best.coordinates->groupings;
  few.positions.clear();
  few.independent_outputs = 1;
  few.noise_is_known = false;
  Hyperparameters at = best.isotropic_on(coordinates).with_enlarged_metric();
  at.noise = best.noise;
  ExactGp gp(workers, few, at);
  if (!(gp.log_posterior() > -infinity)) return {};

  const LaplaceHessian hessian(workers, gp.information());
  const double by_chance = 0.5 * hessian.effective_parameters();
  const Matrix gradients = gp.output_gradients();
  const Vector freedom = few.degrees_of_freedom();
  return pick(few.outputs, indices_where(gradients.cols(), [&](Index v) {
                const double gain = 0.5 * gradients.col(v).dot(hessian.solve(gradients.col(v)));
                return gain - by_chance > evidence_tie + least_gain * freedom[v];
              }));
}

/// The few rows, by their positions in the data, whose held-out error is so large that it may have
/// set the hyperparameters: the largest of each output, if it is four times the typical one.
inline Indices dominant_rows(const GpProblem& problem, const Estimate& best) {
  constexpr double least_over_mean = 16;
  Indices rows;
  for (const auto squares : best.squares.colwise()) {
    const auto largest = std::max_element(squares.begin(), squares.end());
    if (!(*largest > least_over_mean * squares.mean())) continue;
    for (const Index row : problem.left_out.sets[largest - squares.begin()])
      rows.push_back(problem.positions[row]);
  }
  return ascending_and_distinct(std::move(rows));
}

/// The squared errors of each output at the `test` rows of a problem, once the whitening and the
/// scales are learned again, from nothing, on its other rows.
inline Vector squares_of_refit(Workers& workers, const Dataset& data, const GpRows& rows,
                               GpProblem problem, const Indices& test, const Estimate& best,
                               Monitor& monitor) {
  const Indices order = followed_by_rest(test, problem.rows());
  const Indices train(order.begin() + count(test), order.end());
  GpProblem rest = rows.problem(pick(problem.positions, train));
  const Matrix x = pick_rows(data.x, problem.positions);
  Coordinates coordinates{best.coordinates->map, problem.points_in(*best.coordinates),
                          best.coordinates->groupings};
  if (coordinates.are_whitened()) {
    const Matrix seen = pick_rows(x, train);
    coordinates.map = whitened(workers, standardizing_map(seen), seen);
    coordinates.points = coordinates.map(workers, x);
  }
  rest.positions = train;
  problem.positions.clear();

  Hyperparameters start = best.isotropic_on(coordinates);
  if (best.metric_kind() != MetricKind::isotropic) start = start.with_enlarged_metric();
  start.set_log_inverse_scale(best.log_inverse_scale());
  start.noise = best.noise;
  if (rest.targets.cols() > 0)
    start = maximize<ExactGp>(workers, rest, start, {12, -infinity, 0.3}, monitor);
  const ExactGp gp(workers, problem, start);
  if (!(gp.log_posterior() > -infinity)) return Vector::Zero(problem.targets.cols());
  return gp.residuals({test}).squares().colwise().sum().transpose();
}

/// By how much the squared leave-one-out errors at the `best` hyperparameters fall short of those
/// at new rows. With many inputs for each row no formula tells, and refits on folds measure it. The
/// filters of a spectrum share so few scales that the formula holds.
inline double optimism_of(Workers& workers, const Dataset& data, const GpRows& rows,
                          const GpProblem& problem, const Estimate& best, Monitor& monitor) {
  constexpr Index n_folds = 6;
  constexpr Index enough_rows = 200;
  constexpr Index least_inputs = 49;
  const double by_formula =
      hyperparameter_selection_bias(best.effective_parameters / problem.independent_values());
  const Partition& sets = problem.left_out.sets;
  if (!best.is_learned() || !best.kernel.is<Local>() || data.x.cols() < least_inputs ||
      10 * data.x.cols() < data.size() || count(sets) < n_folds || best.coordinates->are_filtered())
    return by_formula;

  // A fold costs about a fifth of the fit, and on many rows a few folds hold enough of them.
  Partition folds(std::min(n_folds, blocks_of(blocks_of(n_folds, problem.rows()), enough_rows)));
  for (Index g = 0; g < count(sets); ++g) {
    if (g % n_folds >= count(folds)) continue;
    Indices& fold = folds[g % n_folds];
    fold.insert(fold.end(), sets[g].begin(), sets[g].end());
  }
  Matrix refitted(problem.targets.cols(), count(folds));
  workers.run(count(folds), infinity, [&](Index k) {
    folds[k] = ascending_and_distinct(folds[k]);
    refitted.col(k) = squares_of_refit(workers, data, rows, problem, folds[k], best, monitor);
  });
  const Matrix alone = sums_by(folds, ExactGp(workers, problem, best).residuals(sets).squares());
  const double measured = std::exp(mean_log_sse(refitted.transpose()) - mean_log_sse(alone));
  return monitor.stopped() ? by_formula : std::max(measured, by_formula);
}

}  // namespace mrvr::detail
