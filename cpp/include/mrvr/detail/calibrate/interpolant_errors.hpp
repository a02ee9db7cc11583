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
  /// The process is on the rows x, and must outlive it.
  InterpolantErrors(Workers& workers, const Interpolant& gp, const Matrix& x)
      : gp_(gp),
        left_out_(
            LeftOutSets::of(workers, x, singletons(x.rows()), false, chance_between_levels(x))),
        errors_(errors_without(left_out_.sets)),
        variances_(variances_without(left_out_.sets)),
        counts_(shares_by_variance(variances_)) {}

  /// The errors over their sds at a signal variance of 1.
  [[nodiscard]] Matrix scores() const { return scores_of(errors_, variances_); }

  /// Each times the root of what its row counts for.
  [[nodiscard]] Matrix counted_scores() const {
    return counts_.cwiseSqrt().asDiagonal() * scores();
  }

  /// The mean squares of the scores, or on a grid of those without a whole level if they are more.
  [[nodiscard]] Vector signal_variances(const FitHints& hints) const {
    // A hyperparameter bends further to exact values than to noisy ones. Measured on test
    // functions.
    constexpr double parameters_for_each = 3;
    Vector squares = sum_of_squares(counted_scores()) / counts_.sum();
    for (const Partition& levels : left_out_.levels) {
      const Matrix own = scores_of(errors_without(levels), variances_without(levels));
      squares = squares.cwiseMax(sum_of_squares(own).cwiseQuotient(count_measured(own)));
    }
    const double parameters =
        hints.effective_parameters + 2 / counts_.sum();  // The mean, and this.
    const double bias =
        hints.selection_bias * hyperparameter_selection_bias(parameters_for_each * parameters);
    const double tails = std::max(coverage_factor(pick_rows(scores(), resampled(counts_))), 1.0);
    return (bias * tails * tails * squares).cwiseMax(least_noise_share * least_noise_share);
  }

  [[nodiscard]] Vector validated_rmse(const FitHints& hints) const {
    const auto squares_without = [&](const Partition& sets) {
      return Residuals{errors_without(sets)}.squares();
    };
    const Matrix alone = errors_.cwiseAbs2();
    const Matrix squares = hints.selection_bias * hints.optimism * alone +
                           left_out_.between_levels(alone, squares_without);
    return (squares.transpose().lazyProduct(counts_) / counts_.sum()).cwiseSqrt();
  }

  /// Of the extrapolation term.
  [[nodiscard]] double threshold() const {
    const Vector distances = -(1 - variances_.array()).max(NystromResidual::least_spanned).log();
    return threshold_for(distances, gp_.jitter);
  }

 private:
  static Matrix scores_of(const Matrix& errors, const Vector& variances) {
    return variances.cwiseSqrt().cwiseInverse().asDiagonal() * errors;
  }

  [[nodiscard]] Matrix errors_without(const Partition& sets) const {
    return gp_.factor().held_out_errors(gp_.whitened, sets);
  }

  [[nodiscard]] Vector variances_without(const Partition& sets) const {
    return gp_.factor().held_out_variances(sets);
  }

  const Interpolant& gp_;
  LeftOutSets left_out_;
  Matrix errors_;
  Vector variances_;
  Vector counts_;
};

}  // namespace mrvr::detail
