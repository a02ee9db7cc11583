// A linear mixed model for one output's residuals r = y − f: a random intercept for each level of
// some inputs, a known variance for each row, and noise of variance σ²/w.
//
// It is solved by backfitting. A training row takes each intercept as the other rows give it, with
// its variance, just as a new row would. So no row's own noise leaks into its target.
#pragma once

#include "mrvr/detail/data/row_noise.hpp"

namespace mrvr::detail {

/// The τ at which values with these squares are most likely under N(0, τ + known), by Fisher
/// scoring from a start. It is at least half its own standard error.
inline double excess_variance(const Eigen::ArrayXd& squares, const Eigen::ArrayXd& known,
                              double start) {
  constexpr int n_steps = 4;
  double variance = start;
  for (int step = 0; step < n_steps; ++step) {
    const Eigen::ArrayXd weights = (variance + known).inverse().square();
    variance = std::max({(weights * (squares - known)).sum() / weights.sum(),
                         std::sqrt(0.5 / weights.sum()), 1e-12});
  }
  return variance;
}

/// The residuals have a mean square of about 1.
class MixedModel {
 public:
  /// The intercepts of one input.
  struct Factor {
    Indices levels;  ///< Of each row.
    Index n_levels;
    double prior_variance = 1;
    Eigen::ArrayXd means = {};  ///< For each level, and then for a new one, as are the next.
    Eigen::ArrayXd variances = {};
    Eigen::ArrayXd row_means = {};  ///< For each row when its group is left out, as are the next.
    Eigen::ArrayXd row_variances = {};
  };

  /// A missing residual has no say. `groups` are the rows that are left out together.
  MixedModel(const Vector& residuals, const Vector& known, const Vector& weights,
             const Partition& groups, std::vector<Factor> factors)
      : residuals_(zero_filled(residuals)),
        weights_(weights),
        counts_(residuals.size()),
        groups_(groups),
        factors_(std::move(factors)),
        means_(Eigen::ArrayXd::Zero(residuals.size())),
        variances_(known) {
    constexpr int n_sweeps = 8;
    for (const Indices& group : groups) {
      for (const Index i : group)
        counts_[i] = std::isnan(residuals[i]) ? 0 : 1 / real(count(group));
    }
    for (Factor& factor : factors_) factor.row_means = factor.row_variances = means_;
    const Indices rows = pattern_with(residuals, {0}).rows;
    for (int sweep = 0; sweep < n_sweeps; ++sweep) {
      noise_ = excess_variance(pick(Vector(weights_ * (residuals_ - means_).square()), rows),
                               pick(Vector(weights_ * variances_), rows), noise_);
      for (Factor& factor : factors_) update(factor);
    }
  }

  [[nodiscard]] const std::vector<Factor>& factors() const { return factors_; }

  /// σ²
  [[nodiscard]] double noise() const { return noise_; }

  /// What the intercepts and the known variance add to each row.
  [[nodiscard]] const Eigen::ArrayXd& means() const { return means_; }
  [[nodiscard]] const Eigen::ArrayXd& variances() const { return variances_; }

 private:
  void update(Factor& factor) {
    means_ -= factor.row_means;
    variances_ = (variances_ - factor.row_variances).max(0.0);
    const Eigen::ArrayXd own_precisions = counts_ / (noise_ / weights_ + variances_);
    const Eigen::ArrayXd own_sums = own_precisions * (residuals_ - means_);
    Eigen::ArrayXd precisions = Eigen::ArrayXd::Zero(factor.n_levels + 1);
    Eigen::ArrayXd sums = precisions;
    const auto add = [&](const Indices& rows, double sign) {
      for (const Index i : rows) {
        precisions[factor.levels[i]] += sign * own_precisions[i];
        sums[factor.levels[i]] += sign * own_sums[i];
      }
    };
    add(range(residuals_.size()), 1);
    const Indices seen = indices_where(factor.n_levels, [&](Index k) { return precisions[k] > 0; });
    factor.prior_variance =
        excess_variance(pick(Vector((sums / precisions).square()), seen),
                        pick(Vector(precisions.inverse()), seen), factor.prior_variance);
    factor.variances = (precisions + 1 / factor.prior_variance).inverse();
    factor.means = factor.variances * sums;

    for (const Indices& group : groups_) {
      add(group, -1);
      for (const Index i : group) {
        const Index k = factor.levels[i];
        factor.row_variances[i] = 1 / (std::max(precisions[k], 0.0) + 1 / factor.prior_variance);
        factor.row_means[i] = factor.row_variances[i] * sums[k];
      }
      add(group, 1);
    }
    means_ += factor.row_means;
    variances_ += factor.row_variances;
  }

  Eigen::ArrayXd residuals_;
  Eigen::ArrayXd weights_;
  Eigen::ArrayXd counts_;  // A group's rows are one measurement of its levels.
  const Partition& groups_;
  std::vector<Factor> factors_;
  Eigen::ArrayXd means_;
  Eigen::ArrayXd variances_;
  double noise_ = 1;
};

}  // namespace mrvr::detail
