// A quick exact process on some rows, whose held-out errors show how Y is best preprocessed.
#pragma once

#include <deque>

#include "mrvr/detail/select/exact_fit.hpp"

namespace mrvr::detail {

/// The hyperparameters of one pilot after another.
class PilotKernel {
 public:
  /// `settings` are those of a plain fit, and must outlive it.
  PilotKernel(Workers& workers, const Settings& settings, Monitor& monitor)
      : workers_(workers), settings_(settings), monitor_(monitor) {}

  /// Where only Y and the weights have changed, it climbs from the last ones.
  Hyperparameters learned_from(const Dataset& data) {
    Dataset rows = data.head(GpRows::most_first_rows);
    if (last_.is_learned() && rows.rows == first_.rows && rows.x == first_.x) {
      GpRows own(workers_, rows, settings_.targets);
      own.independent_outputs = fit_->rows().independent_outputs;
      ExactObjective objective(workers_, own.problem(own.order()), monitor_);
      last_ = objective.with_best_metric(last_, false);
      if (last_.is_learned())
        return {last_.fixed_kernel(), last_.noise.fixed(objective.problem().noise)};
    }
    first_ = std::move(rows);
    last_ = fit_.emplace(workers_, first_, settings_, monitor_).best();
    return fit_->hyperparameters();
  }

 private:
  Workers& workers_;
  const Settings& settings_;
  Monitor& monitor_;
  Dataset first_;
  std::optional<HyperparameterFit> fit_;  // Of those rows. It holds the last one's coordinates.
  Estimate last_;
};

class PilotGp {
 public:
  /// Some outputs, on those rows of the data that the process has seen.
  struct Solved {
    Pattern pattern;
    Partition sets;  ///< Of the pattern's rows, which are left out together.
    CovarianceFactor factor;

    /// For each column of some targets on these rows.
    [[nodiscard]] Matrix errors(const Matrix& targets) const {
      return factor.held_out_errors(factor.whiten(targets), sets);
    }
  };

  /// The data must outlive it.
  PilotGp(Workers& workers, const Dataset& data, const Hyperparameters& at)
      : workers_(workers), data_(data), noise_(at.noise) {
    // Each pattern has a factorisation of its own.
    const Dataset some =
        data.head(static_cast<Index>(most_rows / std::cbrt(real(count(data.patterns())))));
    const TargetSettings plain;
    const GpRows rows(workers, some, plain);
    const GpProblem problem = rows.problem(ascending_and_distinct(rows.for_exact_process()));
    const Dataset seen = some.subset(problem.positions);
    const Vector centres = column_moments(data.y).mean;
    mean_ = {{at.kernel, seen.rows, at.kernel.map(workers, seen.x)},
             Matrix::Zero(seen.size(), centres.size()),
             centres};
    Matrix covariance = at.kernel.pairwise(workers, mean_.basis.centres);
    problem.noise.add_to(covariance, at.noise.ratios(problem.noise), at.noise.jitter);

    for (const Pattern& pattern : seen.patterns()) {
      Partition sets = sets_within(pattern, problem.left_out.sets);
      if (count(sets) < least_sets) continue;
      const Matrix own = pick(covariance, pattern.rows, pattern.rows);
      CovarianceFactor factor(workers, own, true);
      if (!factor.exists()) continue;
      const Matrix targets = pick(seen.y, pattern.rows, pattern.outputs).rowwise() -
                             pick(centres, pattern.outputs).transpose();
      const Matrix weights = factor.dual_weights(factor.whiten(targets));
      put(mean_.weights, pattern.rows, pattern.outputs, weights);
      // t = Cα + the constant, on any row.
      put(mean_.bias, pattern.outputs,
          pick(centres, pattern.outputs) + targets.row(0).transpose() -
              weights.transpose().lazyProduct(own.col(0)));
      solved_.push_back({{pattern.outputs, data.positions(pick(seen.rows, pattern.rows))},
                         std::move(sets),
                         std::move(factor)});
    }
  }

  /// An output with too few values is in none.
  [[nodiscard]] const std::deque<Solved>& solved() const { return solved_; }

  [[nodiscard]] Matrix predict(const Matrix& x) const {
    Matrix means(x.rows(), mean_.bias.size());
    const double flops = real(x.rows() * mean_.basis.size()) * mean_.basis.flops_per_value();
    workers_.run_blocks(x.rows(), block_rows, flops, [&](Index first, Index n) {
      means.middleRows(first, n) =
          mean_.mean_from(mean_.basis.at(mean_.map()(workers_, x.middleRows(first, n))));
    });
    return means;
  }

  /// Of the mean square of its whitened held-out errors, the part that is noise.
  [[nodiscard]] double noise_share() const {
    if (solved_.empty()) return 1;
    const Solved& own = solved_[0];
    const Vector noise = noise_.shares.variances(pick(data_.noise.weights, own.pattern.rows));
    return noise_.value / own.factor.held_out_variances(own.sets).cwiseQuotient(noise).mean();
  }

  /// On all rows of the data, each of which it has either left out or never seen.
  [[nodiscard]] Matrix errors() const {
    Matrix all = data_.y - predict(data_.x);
    for (const Solved& own : solved_) {
      const auto& [outputs, rows] = own.pattern;
      const Matrix targets = pick(data_.y, rows, outputs);
      put(all, rows, outputs, own.errors(targets.rowwise() - targets.row(0)));
    }
    return all;
  }

 private:
  static constexpr double most_rows = 800;
  static constexpr Index least_sets = 5;

  Workers& workers_;
  const Dataset& data_;
  NoiseRatio noise_;
  MeanFunction mean_;
  std::deque<Solved> solved_;
};

}  // namespace mrvr::detail
