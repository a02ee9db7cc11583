// Which other outputs serve as the external drift of a scarce one, and their coefficients.
#pragma once

#include "mrvr/detail/select/adaptive/kernel_selection.hpp"

namespace mrvr::detail {

/// The regression of a data set's one output on its covariates, under a process's covariance.
class GeneralizedLeastSquares {
 public:
  GeneralizedLeastSquares(Workers& workers, const Dataset& data, const TargetSettings& targets,
                          const Hyperparameters& fixed)
      : workers_(workers), whitened_(Matrix::Zero(1, 1 + data.covariates.cols())) {
    const GpRows rows(workers, data, targets);
    const GpProblem problem = rows.problem(rows.for_exact_process());
    const Dataset own = data.subset(problem.positions);
    Matrix covariance = fixed.kernel.pairwise(workers, fixed.kernel.map(workers, own.x));
    problem.noise.add_to(covariance, fixed.noise.ratios(problem.noise), fixed.noise.jitter);
    const CovarianceFactor factor(workers, std::move(covariance), problem.has_mean);
    if (!factor.exists()) return;
    Matrix columns(own.size(), whitened_.cols());
    columns << own.covariates, own.y;
    if (problem.has_mean) columns.rowwise() -= column_moments(columns).mean.transpose();
    whitened_ = factor.whiten(columns).transpose();
  }

  /// Of these covariates alone.
  [[nodiscard]] Vector coefficients(const Indices& chosen) const {
    const Matrix columns = pick_cols(whitened_, chosen);
    const Vector units = columns.colwise().norm().cwiseMax(1e-150).cwiseInverse();
    const Matrix design = columns * units.asDiagonal();
    Matrix normal = gram(workers_, design);
    normal.diagonal().array() += 1e-12;
    return units.asDiagonal() *
           solve_positive(workers_, normal,
                          product(workers_, Form::atb, design, whitened_.rightCols(1)));
  }

  /// Those `chosen` with the covariate that then gains most, and its lead in log likelihood over
  /// the best of so many by chance. They are empty if none has a lead.
  [[nodiscard]] std::pair<Indices, double> with_next(const Indices& chosen) const {
    const Index candidates = whitened_.cols() - 1;
    const double before = squares(chosen);
    const double by_chance = 1 + std::log(real(candidates));
    std::pair<Indices, double> best{{}, 0};
    for (Index c = 0; c < candidates; ++c) {
      if (std::find(chosen.begin(), chosen.end(), c) != chosen.end()) continue;
      Indices more = chosen;
      more.push_back(c);
      const double lead = real(whitened_.rows()) / 2 * std::log(before / squares(more)) - by_chance;
      if (lead > best.second) best = {more, lead};
    }
    return best;
  }

 private:
  [[nodiscard]] double squares(const Indices& chosen) const {
    Matrix errors = whitened_.rightCols(1);
    if (!chosen.empty()) errors -= pick_cols(whitened_, chosen).lazyProduct(coefficients(chosen));
    return errors.squaredNorm();
  }

  Workers& workers_;
  Matrix whitened_;  // The covariates, and then the output.
};

struct DriftSelection {
  Indices chosen;       ///< Of the covariates; empty if none helps.
  Selection selection;  ///< Of the process beside them.
};

/// By forward selection among the data's covariates, from the `present` selection without any.
inline DriftSelection select_drift(Workers& workers, const Dataset& data, const Settings& settings,
                                   const Selection& present, Monitor& monitor) {
  constexpr Index most_sources = 3;
  DriftSelection best{{}, present};
  Dataset own = data;
  own.covariates = {};
  Matrix squares = LooScorer(workers, own, settings).squares(present, {0});
  // Each costs a value, and as many must be left for the process.
  while (count(best.chosen) < std::min(most_sources, squares.rows() / 2 - 1) &&
         !monitor.selecting()) {
    const auto [more, lead] =
        GeneralizedLeastSquares(workers, data, settings.targets, best.selection.hyperparameters)
            .with_next(best.chosen);
    if (more.empty()) break;
    own.covariates = pick_cols(data.covariates, more);
    const KernelSelection trial(workers, own, settings, monitor);
    Matrix its_squares = trial.scorer().squares(trial.common().selection, {0});
    // Single rows do not show what a drift is worth in a long gap, but its likelihood does. The
    // roots keep one or two large errors among so few from hiding a clear gain.
    const Burden burden = lead > evidence_tie ? Burden::on_the_best : Burden::on_the_trial;
    if (!better(its_squares.cwiseSqrt(), squares.cwiseSqrt(), burden)) break;
    best = {more, trial.common().selection};
    squares = std::move(its_squares);
  }
  return best;
}

}  // namespace mrvr::detail
