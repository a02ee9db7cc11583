// Method::interpolation: from the hyperparameters to a model that passes through all its rows.
//
// Its variance is a·(ν + λ + the constant's share), with a signal variance a for each output that
// its held-out errors set. docs/surrogates.md has the method.
#pragma once

#include "mrvr/detail/calibrate/interpolant_errors.hpp"
#include "mrvr/detail/model/merge.hpp"
#include "mrvr/detail/select/fit_context.hpp"

namespace mrvr::detail {

class InterpolationMethod {
 public:
  explicit InterpolationMethod(const FitContext& context)
      : context_(context), workers_(context.workers), data_(context.data) {}

  [[nodiscard]] CandidateBases candidates() const {
    require_memory(8 * (6 + 2 * real(count(data_.patterns()))) * std::pow(real(data_.size()), 2),
                   text("a model through ", data_.size(), " runs"), "lower max_vectors");
    return {basis_for(context_.kernel())};
  }

  /// A learned kernel may be a start's, or so wide that its error bars need a huge signal variance.
  [[nodiscard]] FittedExpansion fit(const PatternProblems& problems) const {
    context_.monitor.calibrating(0, data_.size(), 0);
    FittedExpansion fitted;
    const auto passes = [&](const Kernel& kernel) {
      fitted = fit_with(problems, basis_for(kernel));
      return is_sure_at_runs(fitted.expansion);
    };
    if (!context_.settings.learns_scale() || !narrowed_until(context_.kernel(), passes))
      fitted = fit_with(problems, problems.candidates());
    context_.monitor.calibrating(1, data_.size(), fitted.expansion.record.log_evidence);
    return fitted;
  }

 private:
  /// S/a: about the rounding of ν, which is all the noise that there is.
  static constexpr double noise_ratio = 1e-15;

  [[nodiscard]] Basis basis_for(const Kernel& kernel) const {
    return {kernel, data_.rows, kernel.map(workers_, data_.x)};
  }

  /// Whether its misses and its std are within their bounds there.
  [[nodiscard]] bool is_sure_at_runs(const Expansion& expansion) const {
    const Vector deviation = column_moments(data_.y).deviation;
    const Vector units = (deviation.array() > 0).select(deviation.cwiseInverse(), 0);
    Matrix shares(data_.size(), units.size());
    const auto measure = [&](Index first, const ExpansionBlock& at) {
      const Eigen::ArrayXXd misses = at.mean() - data_.y.middleRows(first, at.size());
      const Eigen::ArrayXXd sds = at.function_variance().cwiseSqrt();
      shares.middleRows(first, at.size()) =
          misses.isNaN().select(0, (misses.abs() / interpolation_tolerance).max(sds / nil_std));
    };
    for_each_block<ExpansionBlock>(workers_, expansion, data_.x, data_.size(), measure);
    return (shares * units.asDiagonal()).maxCoeff() < interpolation_margin;
  }

  [[nodiscard]] FittedExpansion fit_with(const PatternProblems& problems,
                                         const Basis& basis) const {
    Matrix scores = Matrix::Constant(data_.size(), data_.y.cols(), missing);
    Expansion expansion = merge_patterns(
        workers_, problems, [&](Index g) { return fit_pattern(basis, problems[g], scores); });
    OutputCovariances& covariances = expansion.covariances;
    if (problems.size() > 1) {  // The correlations were taken from residuals, which are nil.
      covariances.calibrated =
          correlations_of(workers_, scores).with_variances(covariances.calibrated.variances());
    }
    const Vector precisions = covariances.calibrated.variances().cwiseInverse();
    expansion.alpha = (expansion.weights.cwiseAbs2().lazyProduct(precisions) / real(scores.cols()))
                          .cwiseMax(1e-100)
                          .cwiseInverse();
    return {std::move(expansion), std::move(scores)};
  }

  /// It puts its held-out errors over their sds into the `scores`.
  [[nodiscard]] Expansion fit_pattern(const Basis& basis, const Pattern& pattern,
                                      Matrix& scores) const {
    const TargetSettings& targets = context_.settings.targets;
    const Dataset rows = data_.subset(pattern.rows, pattern.outputs);
    const Interpolant gp(workers_, basis.kernel, pick_rows(basis.centres, pattern.rows), rows.y,
                         targets.has_mean());
    Expansion expansion;
    expansion.basis = basis;
    expansion.bias = gp.offset;
    expansion.weights.setZero(basis.size(), rows.y.cols());
    put_rows(expansion.weights, pattern.rows, gp.weights * gp.scale.asDiagonal());
    expansion.noise = targets.noise;
    if (targets.noise == Noise::diagonal) expansion.output_factors.setOnes(1, rows.y.cols());
    expansion.record.n_rows = rows.size();
    expansion.record.log_evidence =
        log_evidence(gp, real(rows.size() - (targets.has_mean() ? 1 : 0)));
    put(scores, pattern.rows, pattern.outputs, calibrate(gp, pattern, rows, expansion));
    return expansion;
  }

  /// Among so many bases, of which the pattern has those of its own rows.
  static Uncertainty uncertainty_of(const Interpolant& gp, Index size, const Pattern& pattern) {
    Uncertainty own{range(count(pattern.outputs)), 0, Matrix::Zero(1 + size, 1), {}};
    put_rows(own.factor.bottomRows(size), pattern.rows, -gp.along_mean);
    if (const double sum = gp.along_mean.sum(); sum != 0) own.factor(0, 0) = 1 / sum;
    own.factor /= std::sqrt(noise_ratio);
    own.residual.inverse_chol.setZero(size, size);
    put(own.residual.inverse_chol, pattern.rows, pattern.rows, gp.factor().inverse().doubles());
    own.compression_share = gp.jitter / noise_ratio;
    own.residual_share = 1 / noise_ratio;
    return own;
  }

  /// With each output independent of the others, at its most likely signal variance.
  static double log_evidence(const Interpolant& gp, double freedom) {
    const Eigen::ArrayXd variances = squared_row_norms(gp.whitened) / freedom;
    const Eigen::ArrayXd logs = variances.max(1e-290).log() + 2 * gp.scale.array().log();
    return (variances > 0)
        .select(-0.5 * (freedom * (logs + log_two_pi + 1) + gp.factor().log_det()), 0)
        .sum();
  }

  /// Sets the error bars and the validated RMSE, and returns the scores.
  Matrix calibrate(const Interpolant& gp, const Pattern& pattern, const Dataset& rows,
                   Expansion& expansion) const {
    const FitHints& hints = context_.selection.hints;
    const InterpolantErrors held_out(workers_, gp, expansion.basis.subset(pattern.rows), rows.x);
    const Vector signal = held_out.signal_variances(hints);
    const Vector variances = signal.cwiseProduct(gp.scale.cwiseAbs2());
    const Matrix scores = held_out.counted_scores();
    const double n = real(rows.size());
    OutputCovariances& covariances = expansion.covariances;
    covariances.noise = covariances.calibrated = with_shrunk_correlations(
        workers_, noise_ratio * variances, scores, n,
        expansion.noise == Noise::full ? predictive_shrinkage(workers_, scores, n) : 1);
    const Vector of_y = column_moments(rows.y).deviation.cwiseAbs2();
    covariances.extrapolation =
        with_correlations(workers_, variances.cwiseMax(of_y), rows.weighted_deviations(), n, true);
    expansion.uncertainties[0] = uncertainty_of(gp, expansion.basis.size(), pattern);
    expansion.uncertainties[0].threshold = held_out.threshold();
    expansion.record.validated_rmse = held_out.validated_rmse(hints).cwiseProduct(gp.scale);
    return held_out.scores() * signal.cwiseSqrt().cwiseInverse().asDiagonal();
  }

  const FitContext& context_;
  Workers& workers_;
  const Dataset& data_;
};

}  // namespace mrvr::detail
