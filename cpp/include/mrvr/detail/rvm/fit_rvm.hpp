// The paper's model at given hyperparameters: targets → search → posterior.
#pragma once

#include "mrvr/detail/gp/hyperparameters.hpp"
#include "mrvr/detail/model/merge.hpp"
#include "mrvr/detail/rvm/history_recorder.hpp"
#include "mrvr/detail/rvm/posterior.hpp"
#include "mrvr/detail/rvm/search.hpp"
#include "mrvr/detail/rvm/stacked_problem.hpp"

namespace mrvr::detail {

inline SearchSettings search_settings(const Settings& given, Index max_vectors,
                                      Index max_candidates) {
  constexpr double least_tolerance = 1e-6;  // Lower gains may be rounding.
  const bool paper = given.follows_paper();
  SearchSettings settings;
  settings.method = given.targets.search;
  settings.tolerance = paper
                           ? given.tolerance.value_or(0.1)
                           : std::max(given.tolerance.value_or(default_tolerance), least_tolerance);
  settings.max_vectors = max_vectors;
  settings.max_candidates = max_candidates;
  settings.max_iter =
      given.max_iter.value_or(paper ? 10'000 + 20 * (max_candidates + 1) : 1'000'000);
  // Only nearly noise-free data, which can be refined without end, need more than a dozen or two.
  settings.max_rounds = given.max_iter.value_or(50);
  settings.seed = given.seed;
  settings.ridge_share = given.floors.ridge_share;
  return settings;
}

struct RvmFit {
  Expansion expansion;
  bool may_interpolate = false;  ///< So many weights are fitted that it may do nothing else.
  double condition = 0;          ///< RvmPosterior::condition

  static RvmFit of(const RvmPosterior& posterior, const PatternProblems& problems) {
    const double rows = posterior.rows();
    return {posterior.expansion(problems.candidates()),
            real(posterior.n_single_row_bases()) > 0.2 * rows ||
                (problems.targets().search != Search::paper && posterior.determined() > 0.5 * rows),
            posterior.condition()};
  }
};

/// On a design whose bases are the problems' candidates.
inline Solution run_search(Workers& workers, const PatternProblems& problems, const Design& design,
                           const SearchTargets& targets, SearchSettings settings,
                           StepLog& history) {
  if (targets.noise.empty()) return {};
  // The start's bases become columns of Φ, as far as they are among the candidates.
  const Indices& sources = problems.candidates().sources;
  SearchStartPoint& start = settings.start;
  const Indices ranks = ranks_in(sources, start.bases);
  const Indices kept = indices_where(count(ranks), [&](Index k) {
    return ranks[k] < count(sources) && sources[ranks[k]] == start.bases[k];
  });
  start.bases = columns_of(pick(ranks, kept));
  start.alpha = pick(start.alpha, kept);

  Solution solution = search(workers, design, problems.data().positions(sources), targets.values,
                             targets.noise, settings, history);
  solution.to_outputs = targets.to_outputs;
  solution.factors.clear();
  return solution;
}

/// Algorithm 1 needs a tableau for each output. Where the search sees only a sample, a quick fit
/// with one tableau sorts them by their noise, and neighbours in that order then share theirs.
inline SearchTargets pooled_by_noise(Workers& workers, const PatternProblems& problems,
                                     const Design& design, SearchTargets targets,
                                     const SearchSettings& settings) {
  constexpr Index width = most_dense_outputs / 16;
  const double rows = targets.noise[0].rows();
  const bool known = targets.noise[0].known();
  const Vector floor = stacked_floor(targets.noise);
  targets.noise = make_noise_model(NoiseStructure::uncorrelated, rows, floor,
                                   stacked_covariance(targets.noise), known);
  StepLog unrecorded(settings.max_iter);
  const Vector variances = stacked_covariance(
      run_search(workers, problems, design, targets, settings.quick(), unrecorded).noise);
  Indices order = range(variances.size());
  sort_by_falling(variances, order);
  targets.values = pick_cols(targets.values, order);
  targets.noise = make_noise_model(NoiseStructure::separate, rows, pick(floor, order),
                                   pick(variances, order), known, width);
  return targets;
}

/// One search for α, and then a posterior for each pattern.
inline RvmFit fit_stacked(Workers& workers, const PatternProblems& problems,
                          const SearchSettings& settings) {
  const StackedProblem stacked(workers, problems);
  HistoryRecorder recorder(problems.candidates(), stacked.targets.log_jacobian, settings);
  const Solution solution =
      run_search(workers, problems, stacked.design, stacked.targets, settings, recorder.history());

  Vector conditions(problems.size());
  std::atomic<bool> may_interpolate{false};
  Expansion expansion = merge_patterns(workers, problems, [&](Index g) {
    const LeastSquares problem = problems.problem(g);
    const TargetSettings targets = problems.targets_of(g);
    const TargetTransform transform(problem, targets);
    const Solution own = stacked.solution_for(solution, transform, problem);
    RvmFit fit = RvmFit::of({workers, problem, transform, targets, own, false}, problems);
    conditions[g] = fit.condition;
    if (fit.may_interpolate) may_interpolate = true;
    return std::move(fit.expansion);
  });
  recorder.fill(expansion, solution);
  return {std::move(expansion), may_interpolate, conditions.maxCoeff()};
}

inline RvmFit fit_rvm(Workers& workers, const PatternProblems& problems,
                      const SearchSettings& settings) {
  if (!problems.are_one_table()) return fit_stacked(workers, problems, settings);
  const LeastSquares problem = problems.problem(0);
  TargetTransform transform(problem, problems.targets());
  SearchTargets targets =
      targets_for_search(workers, problem, problems.targets(), transform,
                         settings.method == Search::paper ? problem.y.cols() : most_dense_outputs);
  if (count(targets.noise) > 1 && count(targets.noise) < count(transform.varying))
    targets = pooled_by_noise(workers, problems, problem.design, std::move(targets), settings);
  HistoryRecorder recorder(problems.candidates(), targets.log_jacobian, settings);
  const Solution solution =
      run_search(workers, problems, problem.design, targets, settings, recorder.history());
  RvmFit fit = RvmFit::of({workers, problem, transform, problems.targets(), solution}, problems);
  recorder.fill(fit.expansion, solution);
  return fit;
}

/// On the data's own rows, with as many of them as candidates as the search allows.
inline RvmFit fit_rvm(Workers& workers, const Dataset& data, const Hyperparameters& hyperparameters,
                      const TargetSettings& targets, const SearchSettings& settings) {
  Basis candidates = choose_candidates(workers, data, hyperparameters.kernel,
                                       settings.max_candidates, settings.seed);
  return fit_rvm(workers,
                 {workers, data, std::move(candidates), targets, hyperparameters.noise.shares},
                 settings);
}

}  // namespace mrvr::detail
