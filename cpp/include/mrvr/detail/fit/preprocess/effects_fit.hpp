// The random intercepts of rare levels, and the noise that holes add to training rows.
//
// A pilot process learns f from the rows without those effects, and a mixed model learns the
// effects from its held-out errors. The two take turns for as long as the noise falls.
#pragma once

#include "mrvr/detail/fit/preprocess/mixed_model.hpp"
#include "mrvr/detail/fit/preprocess/pilot.hpp"
#include "mrvr/detail/fit/preprocess/sensitivity.hpp"
#include "mrvr/detail/fit/row_preprocessing.hpp"

namespace mrvr::detail {

class EffectsFit {
 public:
  /// `data` are the rows x once they are encoded and warped, and `unknown` is as in EncodedRows.
  /// It learns the rest of the `preprocessing`. All must outlive it.
  EffectsFit(Workers& workers, const Matrix& x, const Matrix& unknown, const Dataset& data,
             RowPreprocessing& preprocessing)
      : workers_(workers),
        x_(x),
        unknown_(unknown),
        data_(data),
        preprocessing_(preprocessing),
        groups_(data.noise_with_replicates().groups()),
        noise_(Vector::Zero(data.y.cols())),
        effects_(RowEffects::zero(data.size(), data.y.cols())) {
    preprocessing.encoding.for_each_input([&](Index u, const EncodedInput& input, Index first) {
      if (!input.is_category() && x.col(u).hasNaN()) with_holes_.push_back(u);
      if (!input.has_many_levels()) return;
      for (const Index j : range(input.n_columns(), first)) indicators_.push_back(j);
      const Matrix zeros = Matrix::Zero(input.levels.size() + 1, data.y.cols());
      preprocessing.intercepts.push_back({u, zeros, zeros});
      factors_.push_back({Indices(x.rows()), input.levels.size()});
      for (Index i = 0; i < x.rows(); ++i) factors_.back().levels[i] = input.level_of(x(i, u));
    });
  }

  /// What the data's rows add to f. `pilot` are the settings of a plain fit.
  RowEffects run(const Settings& pilot, const TargetSettings& targets, Monitor& monitor) {
    constexpr int most_rounds = 4;
    constexpr double least_fall = 0.1;  // In the log of the noise variance.
    if (with_holes_.empty() && factors_.empty()) return {};
    PilotKernel kernel(workers_, pilot, monitor);
    for (int round = 0; round < most_rounds && !monitor.stopped(); ++round) {
      Dataset rest = data_.subset(rows_with_values(data_.y));
      const Indices rows = data_.positions(rest.rows);
      preprocessing_.remove({pick_rows(effects_.means, rows), pick_rows(effects_.variances, rows)},
                            rest.y, rest.noise.weights);
      // At first the intercepts take all that they can, which keeps f simple.
      if (round == 0) put_cols(rest.x, indicators_, Matrix::Zero(rest.size(), count(indicators_)));
      const PilotGp gp(workers_, rest, kernel.learned_from(rest));
      Matrix residuals = data_.y;
      put_rows(residuals, rows, gp.errors() + pick_rows(effects_.means, rows));
      preprocessing_.sensitivities = sensitivities_of(
          [&](Matrix at) {
            if (round == 0) put_cols(at, indicators_, Matrix::Zero(at.rows(), count(indicators_)));
            return gp.predict(at);
          },
          preprocessing_.encoding, pick_rows(x_, data_.order()), with_holes_, noise_.size());
      const double fall = learn(residuals);
      set_precisions(targets, gp.noise_share());
      if (fall < least_fall) break;
    }
    return effects_;
  }

 private:
  /// Returns the mean fall in the log of the noise variances.
  double learn(const Matrix& residuals) {
    effects_ = RowEffects::zero(residuals.rows(), residuals.cols());
    if (unknown_.size() > 0) effects_.variances = preprocessing_.variances_from(unknown_);
    const double weight = data_.noise.typical_weight();
    const Vector weights = data_.noise.weights / weight;
    const Vector units = sum_of_squares(weights.cwiseSqrt().asDiagonal() * residuals)
                             .cwiseQuotient(count_measured(residuals).cwiseMax(1.0));
    Vector falls = Vector::Zero(units.size());
    workers_.run(units.size(), 500 * real(residuals.size() * (1 + count(factors_))), [&](Index v) {
      const double unit = units[v];
      if (!(unit > 0) || preprocessing_.most_variances[v] == 0) return;
      const MixedModel model(residuals.col(v) / std::sqrt(unit), effects_.variances.col(v) / unit,
                             weights, groups_, factors_);
      effects_.means.col(v) = std::sqrt(unit) * model.means();
      effects_.variances.col(v) = unit * model.variances();
      for (Index k = 0; k < count(factors_); ++k) {
        preprocessing_.intercepts[k].means.col(v) = std::sqrt(unit) * model.factors()[k].means;
        preprocessing_.intercepts[k].variances.col(v) = unit * model.factors()[k].variances;
      }
      const double before = noise_[v] > 0 ? noise_[v] : weight * unit;
      noise_[v] = weight * unit * model.noise();
      falls[v] = std::log(before / noise_[v]);
    });
    return falls.sum() / std::max(real((noise_.array() > 0).count()), 1.0);
  }

  void set_precisions(const TargetSettings& targets, double noise_share) {
    const double outputs = real((noise_.array() > 0).count());
    for (Index v = 0; v < noise_.size(); ++v) {
      const double noise =
          targets.noise_is_known() ? targets.known_variance(v) : noise_share * noise_[v];
      if (noise_[v] > 0) preprocessing_.noise_precisions[v] = 1 / (outputs * noise);
    }
  }

  Workers& workers_;
  const Matrix& x_;
  const Matrix& unknown_;
  const Dataset& data_;
  RowPreprocessing& preprocessing_;
  Partition groups_;
  Vector noise_;  // The variance for a row of weight 1; 0 until it is learned.
  RowEffects effects_;
  Indices with_holes_;
  Indices indicators_;  // The columns of the inputs with intercepts.
  std::vector<MixedModel::Factor> factors_;
};

}  // namespace mrvr::detail
