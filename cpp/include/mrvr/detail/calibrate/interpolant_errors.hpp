// The held-out errors of a process that passes through its rows, and the signal variances that they
// call for. All are in units of each output's sd.
#pragma once

#include "mrvr/detail/calibrate/coverage.hpp"
#include "mrvr/detail/calibrate/extrapolation.hpp"
#include "mrvr/detail/calibrate/validation_rows.hpp"
#include "mrvr/detail/gp/interpolant.hpp"
#include "mrvr/detail/gp/residuals.hpp"

namespace mrvr::detail {

class InterpolantErrors {
 public:
  /// The process is on the rows x, which have this basis, and must outlive it.
  InterpolantErrors(Workers& workers, const Interpolant& gp, const Basis& basis, const Matrix& x)
      : gp_(gp),
        left_out_(
            LeftOutSets::of(workers, x, singletons(x.rows()), false, chance_between_levels(x))),
        errors_(errors_without(left_out_.sets)),
        variances_(gp.factor().held_out_variances(left_out_.sets)),
        counts_(shares_by_variance(variances_)),
        between_levels_(Vector::Zero(errors_.cols())) {
    if (left_out_.levels.empty()) return;
    const auto squares_without = [&](const Partition& sets) {
      return Residuals{errors_without(sets)}.squares();
    };
    between_levels_ = mean_of(left_out_.between_levels(errors_.cwiseAbs2(), squares_without));
    const NystromResidual residual{{}, gp.factor().inverse().doubles()};
    variance_between_levels_ =
        remainder_at(workers, basis, residual, cell_centres(x)).variance.mean() + gp.jitter;
  }

  /// The errors over their sds at a signal variance of 1.
  [[nodiscard]] Matrix scores() const { return scores_of(errors_, variances_); }

  /// Each times the root of what its row counts for.
  [[nodiscard]] Matrix counted_scores() const {
    return counts_.cwiseSqrt().asDiagonal() * scores();
  }

  /// The mean squares of the scores, or on a grid of those without a whole level if they are more.
  /// There they also grow by what it takes to reach the errors between the levels.
  [[nodiscard]] Vector signal_variances(const FitHints& hints) const {
    // A hyperparameter bends further to exact values than to noisy ones. Measured on test
    // functions.
    constexpr double parameters_for_each = 3;
    Vector squares = mean_of(scores().cwiseAbs2());
    for (const Partition& levels : left_out_.levels) {
      const Matrix own = scores_of(errors_without(levels), gp_.factor().held_out_variances(levels));
      squares = squares.cwiseMax(sum_of_squares(own).cwiseQuotient(count_measured(own)));
    }
    const double parameters =
        hints.effective_parameters + 2 / counts_.sum();  // The mean, and this.
    const double bias =
        hints.selection_bias * hyperparameter_selection_bias(parameters_for_each * parameters);
    const double tails = std::max(coverage_factor(pick_rows(scores(), resampled(counts_))), 1.0);
    return (bias * tails * tails * squares + between_levels_ / variance_between_levels_)
        .cwiseMax(least_noise_share * least_noise_share);
  }

  [[nodiscard]] Vector validated_rmse(const FitHints& hints) const {
    return (hints.selection_bias * hints.optimism * mean_of(errors_.cwiseAbs2()) + between_levels_)
        .cwiseSqrt();
  }

  /// Of the extrapolation term. It stays clear of the rounding of ν, which is greatest on a grid.
  [[nodiscard]] double threshold() const {
    const Vector distances = -(1 - variances_.array()).max(NystromResidual::least_spanned).log();
    return threshold_for(distances, Floors().error_bar_jitter);
  }

 private:
  static Matrix scores_of(const Matrix& errors, const Vector& variances) {
    return variances.cwiseSqrt().cwiseInverse().asDiagonal() * errors;
  }

  /// Of each column, as its rows count.
  [[nodiscard]] Vector mean_of(const Matrix& values) const {
    return values.transpose().lazyProduct(counts_) / counts_.sum();
  }

  [[nodiscard]] Matrix errors_without(const Partition& sets) const {
    return gp_.factor().held_out_errors(gp_.whitened, sets);
  }

  const Interpolant& gp_;
  LeftOutSets left_out_;
  Matrix errors_;
  Vector variances_;
  Vector counts_;
  Vector between_levels_;  // The further mean square there.
  double variance_between_levels_ = 1;
};

}  // namespace mrvr::detail
