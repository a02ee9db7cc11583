// The warp of each output: the one under which held-out values are most probable.
//
// A pilot process learns its kernel from the outputs as they are warped so far, and then scores all
// other warps with that kernel. The two take turns until the warps stay the same.
#pragma once

#include "mrvr/detail/fit/preprocess/pilot.hpp"

namespace mrvr::detail {

class WarpSearch {
 public:
  /// Each output has a range in `given`, which may be unbounded. If it `proposes`, those without
  /// bounds may be warped too. The data and the pilot's settings must outlive it.
  WarpSearch(Workers& workers, const Dataset& data, const Settings& settings, OutputWarps given,
             bool proposes, Monitor& monitor)
      : workers_(workers),
        data_(data),
        settings_(settings),
        monitor_(monitor),
        given_(std::move(given)),
        sds_(column_moments(data.y).deviation),
        ranges_(given_.all) {
    for (Index v = 0; v < sds_.size(); ++v) {
      if (!proposes || ranges_[v].is_bounded() || sds_[v] == 0) continue;
      const Vector values = measured(data.y.col(v));
      ranges_[v] = {values.minCoeff(), values.maxCoeff()};
      proposed_.push_back(v);
    }
  }

  OutputWarps run() {
    constexpr int most_rounds = 4;
    PilotKernel kernel(workers_, settings_, monitor_);
    OutputWarps warps = given_;
    Matrix unwarped;
    Matrix errors;  // In Y's units, as are the unwarped ones.
    for (int round = 0; round < most_rounds && !monitor_.stopped(); ++round) {
      const Dataset warped = data_under(warps);
      const PilotGp pilot(workers_, warped, kernel.learned_from(warped));
      const Matrix own = pilot.errors();
      errors = warped.y - own;
      warps.invert(errors);
      errors = data_.y - errors;
      if (round == 0) unwarped = errors;
      rescale(warps, sum_of_squares(errors).cwiseQuotient(sum_of_squares(own)).cwiseSqrt());
      if (round + 1 == most_rounds || !improve(pilot, warps)) break;
    }
    if (!monitor_.stopped()) keep_proposals_with_less_error(errors, unwarped, warps);
    if (!monitor_.stopped()) keep_proposals_that_no_form_explains(warps);
    return monitor_.stopped() ? given_ : warps;
  }

 private:
  [[nodiscard]] Dataset data_under(const OutputWarps& warps) const {
    Dataset warped = data_;
    warps.apply(warped.y);
    return warped;
  }

  /// So that the errors of t are as large as those of y, and its noise can be read in Y's units.
  static void rescale(OutputWarps& warps, const Vector& factors) {
    for (Index v = 0; v < factors.size(); ++v) {
      if (!warps.all[v].is_linear() && factors[v] > 0 && factors[v] < infinity)
        warps.all[v].scale *= factors[v];
    }
  }

  /// From the mildest to the strongest, at the low end, the high one and both.
  [[nodiscard]] std::vector<OutputWarp> candidates(Index v) const {
    const OutputWarp& range = ranges_[v];
    std::vector<OutputWarp> all{range};
    for (const double power : {0.5, 0.0, -0.25, -0.5, -1.0, -1.5, -2.0, -3.0, -4.5, -7.0, -12.0}) {
      const double margin = sds_[v] * std::pow(10, power);
      for (const auto& [below, above] :
           {std::pair(margin, infinity), {infinity, margin}, {margin, margin}}) {
        if (const OutputWarp warp{range.low, range.high, below, above}; warp.is_valid())
          all.push_back(warp);
      }
    }
    return all;
  }

  /// The log density of some values y, whose warped ones have these held-out errors, and variances
  /// in these proportions. Values on a bound count only in the size of the errors. They have no
  /// density, and their probability would favour a warp that tears them away from all the others.
  static double log_density(const OutputWarp& warp, const Vector& y, const Vector& errors,
                            const Vector& variances) {
    const double size = errors.cwiseAbs2().cwiseQuotient(variances).mean();
    double sum = 0;
    for (Index i = 0; i < y.size(); ++i) {
      if (y[i] <= warp.low || y[i] >= warp.high) continue;
      const double sd = std::sqrt(size * variances[i]);
      sum += std::log(warp.slope(y[i]) / sd) - 0.5 * (std::pow(errors[i] / sd, 2) + log_two_pi);
    }
    return sum;
  }

  /// Whether any warp has changed. The milder one wins a tie in the evidence. A proposal brings
  /// bounds that nobody asked for, and so needs a gain that a few rows cannot give by chance.
  bool improve(const PilotGp& pilot, OutputWarps& warps) const {
    constexpr double decisive_gain = 10;
    bool changed = false;
    for (const PilotGp::Solved& own : pilot.solved()) {
      const Vector variances = own.factor.held_out_variances(own.sets);
      for (const Index v : own.pattern.outputs) {
        workers_.checkpoint();
        const std::vector<OutputWarp> all = candidates(v);
        if (count(all) == 1) continue;
        const Vector y = pick(data_.y, own.pattern.rows, {v});
        Matrix targets(y.size(), count(all));
        for (Index k = 0; k < count(all); ++k) targets.col(k) = y.unaryExpr(all[k]);
        const Matrix errors = own.errors(targets.rowwise() - targets.row(0));
        const double least_gain = given_.all[v].is_bounded() ? evidence_tie : decisive_gain;
        Index best = 0;
        double highest = log_density(all[0], y, errors.col(0), variances);
        for (Index k = 1; k < count(all); ++k) {
          const double value = log_density(all[k], y, errors.col(k), variances);
          if (value > highest + (best == 0 ? least_gain : evidence_tie))
            std::tie(best, highest) = std::pair(k, value);
        }
        const OutputWarp next = given_.all[v].is_bounded() ? all[best] : widened(all[best]);
        OutputWarp& warp = warps.all[v];
        if (next.low_margin == warp.low_margin && next.high_margin == warp.high_margin) continue;
        warp = next;
        changed = true;
      }
    }
    return changed;
  }

  /// The same g for an output that has no bounds, on nearly all the range where it is defined.
  static OutputWarp widened(const OutputWarp& warp) {
    return {warp.low - 0.9 * warp.low_margin, warp.high + 0.9 * warp.high_margin,
            0.1 * warp.low_margin, 0.1 * warp.high_margin};
  }

  /// The median of a skewed output can have smaller errors than its mean, and yet a larger RMSE.
  /// So `better` is given the squares as the errors' sizes.
  void keep_proposals_with_less_error(const Matrix& errors, const Matrix& unwarped,
                                      OutputWarps& warps) const {
    if (proposed_.empty()) return;
    const Partition sets = data_.noise_with_replicates().groups();
    const auto fourth_powers = [&](const Matrix& values) -> Matrix {
      const Residuals own{pick_cols(values, proposed_) *
                          pick(sds_, proposed_).cwiseInverse().asDiagonal()};
      return sums_by(sets, own.squares()).cwiseAbs2();
    };
    const Matrix trial = fourth_powers(errors);
    const Matrix best = fourth_powers(unwarped);
    const bool wins = better(trial, best, Burden::none);
    for (Index k = 0; k < count(proposed_); ++k) {
      if (!wins || !better(trial.col(k), best.col(k), Burden::none)) warps.all[proposed_[k]] = {};
    }
  }

  /// For a plain kernel, a warp of Y can stand in for a trend or for warped inputs, and would then
  /// hide them. So some warp must still win under the form that is learned without any.
  void keep_proposals_that_no_form_explains(OutputWarps& warps) const {
    const auto is_linear = [&](Index v) { return warps.all[v].is_linear(); };
    if (std::all_of(proposed_.begin(), proposed_.end(), is_linear)) return;
    OutputWarps again = warps;
    for (const Index v : proposed_) again.all[v] = {};
    const Dataset rows = data_under(again);
    const Dataset first = rows.head(GpRows::most_first_rows);
    HyperparameterFit fit(workers_, first, settings_, monitor_);
    fit.learn_form();
    improve(PilotGp(workers_, rows, fit.hyperparameters()), again);
    for (const Index v : proposed_) {
      if (again.all[v].is_linear()) warps.all[v] = {};
    }
  }

  Workers& workers_;
  const Dataset& data_;
  const Settings& settings_;
  Monitor& monitor_;
  OutputWarps given_;
  Vector sds_;
  std::vector<OutputWarp> ranges_;  // The given ones, or for a proposal that of the values.
  Indices proposed_;
};

}  // namespace mrvr::detail
