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
    Kernel kernel = context_.kernel();
    if (context_.settings.learns_scale())  // It may be a start's, or another output's.
      kernel =
          narrowed_to_interpolate(workers_, kernel, data_, context_.settings.targets.has_mean());
    return {{kernel, data_.rows, kernel.map(workers_, data_.x)}};
  }

  [[nodiscard]] FittedExpansion fit(const PatternProblems& problems) const {
    Monitor& monitor = context_.monitor;
    monitor.calibrating(0, data_.size(), 0);
    Matrix scores = Matrix::Constant(data_.size(), data_.y.cols(), missing);
    Expansion expansion = merge_patterns(workers_, problems, [&](Index g) {
      return fit_pattern(problems.candidates(), problems[g], scores);
    });
    OutputCovariances& covariances = expansion.covariances;
    if (problems.size() > 1) {  // The correlations were taken from residuals, which are nil.
      covariances.calibrated =
          correlations_of(workers_, scores).with_variances(covariances.calibrated.variances());
    }
    const Vector precisions = covariances.calibrated.variances().cwiseInverse();
    expansion.alpha = (expansion.weights.cwiseAbs2().lazyProduct(precisions) / real(scores.cols()))
                          .cwiseMax(1e-100)
                          .cwiseInverse();
    monitor.calibrating(1, data_.size(), expansion.record.log_evidence);
    return {std::move(expansion), std::move(scores)};
  }

 private:
  /// S/a: about the rounding of ν, which is all the noise that there is.
  static constexpr double noise_ratio = 1e-15;
  static constexpr double most_std_at_a_run = 5e-4;  // Of an output's sd.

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

  /// The pattern has the bases of its own rows, and no output a greater `signal` variance.
  [[nodiscard]] Uncertainty uncertainty_of(const Interpolant& gp, const Basis& basis,
                                           const Pattern& pattern, double signal) const {
    const Index size = basis.size();
    Uncertainty own{range(count(pattern.outputs)), 0, Matrix::Zero(1 + size, 1), {}};
    put_rows(own.factor.bottomRows(size), pattern.rows, -gp.along_mean);
    if (const double sum = gp.along_mean.sum(); sum != 0) own.factor(0, 0) = 1 / sum;
    own.factor /= std::sqrt(noise_ratio);
    // The jitter is all the variance at a run: once in ν, and once as a floor.
    const double jitter = std::min(gp.jitter, most_std_at_a_run * most_std_at_a_run / (2 * signal));
    own.residual.inverse_chol.setZero(size, size);
    put(own.residual.inverse_chol, pattern.rows, pattern.rows,
        jitter == gp.jitter
            ? gp.factor().inverse()
            : NystromResidual::of(workers_, basis.subset(pattern.rows), {}, jitter).inverse_chol);
    own.compression_share = jitter / noise_ratio;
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
    const InterpolantErrors held_out(workers_, gp, rows.x);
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
    expansion.uncertainties[0] = uncertainty_of(gp, expansion.basis, pattern, signal.maxCoeff());
    expansion.uncertainties[0].threshold = held_out.threshold();
    expansion.record.validated_rmse = held_out.validated_rmse(hints).cwiseProduct(gp.scale);
    return held_out.scores() * signal.cwiseSqrt().cwiseInverse().asDiagonal();
  }

  const FitContext& context_;
  Workers& workers_;
  const Dataset& data_;
};

}  // namespace mrvr::detail
