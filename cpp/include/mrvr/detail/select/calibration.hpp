// Error bars from held-out errors. The paper's formula is too narrow, because the same rows chose
// the bases, their α and the noise, and because it shrinks to the noise away from the data.
#pragma once

#include "mrvr/detail/select/folds.hpp"

namespace mrvr::detail {

/// Errors of fits to most of the sample, if it is large enough to split. A small sample gets more
/// folds, because each row that it loses makes the fits noticeably worse.
inline std::optional<HeldOut> cross_validate(Workers& workers, const Sample& sample,
                                             const Setting& setting, const Options& options,
                                             SearchSettings search) {
  constexpr Index enough_rows = 1500;
  constexpr Index most_paper_steps = 2000;  // Later ones only trade weight between twins.
  Random random(scramble(options.random_state + 1));
  const std::vector<Fold> folds =
      make_folds(sample, sample.size() <= 300 ? 10 : 5, enough_rows, random);
  if (folds.empty()) return std::nullopt;
  if (options.search == Search::paper && !options.max_iter) search.max_iter = most_paper_steps;
  return validate(workers, sample, folds, setting, options, search);
}

/// Errors with each row left out in turn and the bases fixed: exact enough when N ≫ M.
inline HeldOut leave_one_out(Workers& workers, const ModelState& model, const Sample& sample) {
  HeldOut result = HeldOut::of(workers, model, sample);
  result.inflation = (2 - result.inflation.array()).max(0.01).inverse();
  result.errors.array() *= result.inflation.array();
  return result;
}

/// The errors as they would be without the weights' uncertainty.
inline Matrix deflated_errors(const HeldOut& held_out) {
  return held_out.errors.cwiseQuotient(held_out.inflation.cwiseSqrt());
}

/// Whether typical held-out errors are more than twice what the fits claimed.
inline bool is_overconfident(const HeldOut& held_out) {
  const Vector squares = deflated_errors(held_out).colwise().squaredNorm().transpose();
  return squares.cwiseQuotient(held_out.noise).mean() > 4 * real(held_out.errors.rows());
}

/// Whether they are hardly smaller than the errors of Y's mean.
inline bool is_no_better_than_mean(const HeldOut& held_out, const Sample& sample) {
  const Vector variances = weighted_deviations(sample).colwise().squaredNorm().transpose();
  return (held_out.mean_squares().array() >= 0.9 * variances.array()).all();
}

/// The factor by which 95% intervals from the errors' root mean square must grow to cover 95% of
/// them. It matters where the noise has heavy tails or varies along x.
inline double coverage_factor(const Matrix& errors) {
  std::vector<double> sizes;
  const double rows = real(errors.rows());
  for (Index v = 0; v < errors.cols(); ++v) {
    const double typical = errors.col(v).norm() / std::sqrt(rows);
    for (Index i = 0; i < errors.rows() && typical > 0; ++i)
      sizes.push_back(std::abs(errors(i, v)) / typical);
  }
  if (sizes.empty()) return 1;
  const double measured = std::clamp(quantile(sizes, 0.95) / normal_half_width(0.95), 0.5, 2.0);
  const double trust = rows / (rows + 30);  // A tail quantile of few rows is mostly chance.
  return trust * measured + (1 - trust) * (1 + 2 / rows);
}

inline void calibrate(Workers& workers, ModelState& model, const Sample& sample,
                      const std::optional<HeldOut>& held_out) {
  const Matrix deviations = weighted_deviations(sample);
  Covariance of_y = with_correlations(workers, deviations.colwise().squaredNorm().transpose(),
                                      deviations, real(sample.size()), true);
  if (held_out) {
    const Matrix errors = deflated_errors(*held_out);
    const double rows = real(errors.rows());
    const Vector variances =
        std::pow(coverage_factor(errors), 2) / rows * errors.colwise().squaredNorm().transpose();
    // An output that was predicted exactly keeps its rounding-level noise.
    model.calibrated_cov =
        with_correlations(workers, variances.cwiseMax(0.25 * model.noise_cov.variances()), errors,
                          rows, determines_covariance(rows, errors.cols(), Search::automatic));
    model.validated_rmse = held_out->mean_squares().cwiseSqrt();
  } else {
    model.calibrated_cov = Covariance::of(model.noise_cov.matrix() + of_y.matrix());
  }
  if (!can_widen(model)) return;
  constexpr Index most_rows = 3000;
  const Matrix x = pick_rows(sample.x, evenly_spaced(sample.size(), most_rows));
  // The weights' variance at a typical row, over Y's.
  const double doubt =
      real(model.basis.size()) / real(model.n_rows) / sample.weights.mean() *
      (model.spread().variances().array() / (of_y.variances() + model.spread().variances()).array())
          .minCoeff();
  model.far_cov = std::move(of_y);
  model.span = anchored_span(workers, model, x, doubt);
  if (model.span.anchors.size() > 0) {
    model.reach = std::max(doubt, 200 * least_unspanned);
  } else if (held_out && held_out->remoteness.size() > 0) {
    model.reach = reach_of(held_out->remoteness);
  } else {
    model.reach = reach_of(cover_of(workers, model, model.span, x).remoteness);
  }
}

}  // namespace mrvr::detail
