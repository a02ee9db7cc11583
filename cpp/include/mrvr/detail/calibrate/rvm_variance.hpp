// Error bars of the paper's model from held-out errors. The paper's formula is too narrow, because
// the same rows chose the bases, their α and the noise, and because it shrinks to the noise away
// from the data.
#pragma once

#include "mrvr/detail/calibrate/coverage.hpp"
#include "mrvr/detail/calibrate/cross_validation.hpp"

namespace mrvr::detail {

/// Whether typical held-out errors are more than twice what the fits claimed, or hardly smaller
/// than the errors of Y's mean.
inline bool shows_interpolation(const RvmResiduals& held_out, const Dataset& data) {
  const Vector ratios = sum_of_squares(held_out.deflated()).cwiseQuotient(held_out.claimed_noise);
  const Vector variances = sum_of_squares(data.weighted_deviations());
  return ratios.sum() > 4 * count_measured(held_out.errors).sum() ||
         !(held_out.mean_squares().array() < 0.9 * variances.array()).any();
}

/// Where the outputs of each pattern were measured, the term is 0.
inline void add_extrapolation_term(Workers& workers, Expansion& expansion, const Dataset& data,
                                   const std::optional<RvmResiduals>& held_out, double jitter) {
  constexpr Index most_rows = 3000;
  const Basis& basis = expansion.basis;
  const Vector noise = expansion.covariances.predictive_noise().variances();
  const Vector noise_shares =
      noise.cwiseQuotient(expansion.covariances.extrapolation.variances() + noise);
  for (Uncertainty& pattern : expansion.uncertainties) {
    const Indices rows = pattern_with(data.y, pattern.outputs).rows;
    const Matrix x = pick_rows(data.x, pick(rows, evenly_spaced(count(rows), most_rows)));
    // The weights' variance at a typical row, over Y's.
    const double share = real(basis.size()) / real(expansion.rows_of(pattern)) /
                         data.noise.subset(rows).mean_weight() *
                         pick(noise_shares, pattern.outputs).minCoeff();
    // Folds cannot tell what variance points are worth. So they must span every row, and that says
    // something about new rows only while most rows are not centres themselves.
    const Index most = std::clamp<Index>(x.rows() / 2 - basis.size(), 0,
                                         std::min(most_variance_points, x.rows() / 4));
    Indices points = choose_variance_points(workers, basis, x, share, most + 1, jitter);
    if (count(points) > most) points.clear();
    pattern.residual = residual_with(workers, basis, x, points, jitter);

    if (!points.empty()) {
      pattern.threshold = std::max(share, least_threshold(jitter));
    } else if (held_out && held_out->span_distance.size() > 0 &&
               count(expansion.uncertainties) == 1) {
      pattern.threshold = threshold_for(held_out->span_distance, jitter);
    } else {
      pattern.threshold =
          threshold_for(remainder_at(workers, basis, pattern.residual, x).span_distance, jitter);
    }
  }
}

/// Without held-out errors, the predictive noise is all of Y's variance. `optimism` is as in
/// FitHints.
inline void calibrate_variance(Workers& workers, Expansion& expansion, const Dataset& data,
                               const std::optional<RvmResiduals>& held_out, double optimism,
                               const Floors& floors) {
  constexpr double least_errors = 4;
  OutputCovariances& covariances = expansion.covariances;
  const Matrix deviations = data.weighted_deviations();
  const Vector noise = covariances.noise.variances();
  const Vector of_y = sum_of_squares(deviations);
  const double rows = real(data.size());
  if (held_out) {
    const Matrix errors = held_out->deflated();
    const Eigen::ArrayXd counts = count_measured(errors);
    const Eigen::ArrayXd variances =
        std::pow(coverage_factor(errors), 2) / counts * sum_of_squares(errors).array();
    // An output that was predicted exactly keeps its rounding-level noise.
    covariances.calibrated = with_correlations(
        workers, (counts < least_errors).select(noise + of_y, variances.max(0.25 * noise.array())),
        errors, real(errors.rows()));
    expansion.record.validated_rmse = (optimism * held_out->mean_squares()).cwiseSqrt();
  } else {
    covariances.calibrated = with_correlations(workers, noise + of_y, deviations, rows, true);
  }
  if (!can_extrapolate(expansion)) return;
  covariances.extrapolation = with_correlations(workers, of_y, deviations, rows, true);
  add_extrapolation_term(workers, expansion, data, held_out, floors.error_bar_jitter);
}

}  // namespace mrvr::detail
