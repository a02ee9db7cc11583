// The sparse model's error bars, fitted to its leave-one-out errors.
//
// Output v's variance is Sᵥ(1 + m + b·h + c·ν/λ) + e·Fᵥ. The exact process has m = 0 and b = c = 1
// at a point unlike its rows. Among them c is lower, because rows determine what the inducing
// points do not span. docs/automatic.md has the method.
#pragma once

#include "mrvr/detail/calibrate/coverage.hpp"
#include "mrvr/detail/calibrate/extrapolation.hpp"
#include "mrvr/detail/calibrate/validation_rows.hpp"
#include "mrvr/detail/calibrate/variance_components.hpp"
#include "mrvr/detail/data/correlations.hpp"
#include "mrvr/detail/data/gp_problem.hpp"
#include "mrvr/detail/data/target_transform.hpp"
#include "mrvr/detail/gp/residuals.hpp"

namespace mrvr::detail {

/// Of the standardised outputs, on whitened ValidationRows. The reference is the posterior on all
/// candidates, which the sparse model imitates.
struct SparseResiduals : Residuals {
  Vector own_basis_leverage;  ///< The part of a row's leverage that the basis on it adds.
  Vector reference_leverage;
  Vector reference_noise;  ///< Of each output.
  double gap = 0;          ///< The mean square of the two's difference, over that noise.
  double noise_ratio = 1;  ///< λ
  Vector between_levels;   ///< Each output's further mean square between the lines of a grid.
};

class SparseCalibration {
 public:
  /// Calibrates the expansion, whose factor must be that of the sparse posterior.
  SparseCalibration(Workers& workers, const SparseResiduals& residuals, const ValidationRows& rows,
                    const TargetTransform& transform, const FitHints& hints, const Floors& floors,
                    Expansion& expansion)
      : workers_(workers),
        residuals_(residuals),
        rows_(rows),
        transform_(transform),
        hints_(hints),
        expansion_(expansion),
        shares_(shares_by_variance(residuals.reference_leverage.array() + 1)),
        counts_(shares_.cwiseProduct(rows.counts)),
        leverage_(residuals.leverage),
        noise_ratio_(residuals.noise_ratio) {
    // Only where ν is near rounding on most rows. Otherwise jitter would inflate it on crowded rows
    // alone, and so lower c for the others.
    jitter_ = function_variance(0.75) < least_threshold(floors.error_bar_jitter)
                  ? floors.error_bar_jitter
                  : floors.residual_variance;
    Uncertainty& pattern = expansion.uncertainties[0];
    const bool extrapolates = can_extrapolate(expansion);
    if (extrapolates) {
      variance_points_ = choose_variance_points(workers, expansion.basis, rows.data.x,
                                                function_variance(), most_variance_points, jitter_);
      pattern.residual =
          residual_with(workers, expansion.basis, rows.data.x, variance_points_, jitter_);
    }

    const auto [components, threshold] = fit_components();
    pattern.factor *= std::sqrt(components.shares[VarianceComponents::leverage]);
    row_sds_ = components.variances().cwiseSqrt();
    set_predictive_noise();
    if (!extrapolates) return;
    const double between_levels =
        residuals.between_levels.cwiseQuotient(noise_).mean() / rows.data.noise.mean_weight();
    pattern.compression_share =
        components.shares[VarianceComponents::compression] + hidden_leverage() + between_levels;
    pattern.residual_share = components.shares[VarianceComponents::residual] / noise_ratio_;
    pattern.threshold = threshold;
    const Vector sds = extrapolation_variances(noise_, range(noise_.size())).cwiseSqrt();
    expansion.covariances.extrapolation =
        with_correlations(workers, transform.in_user_units(sds).cwiseAbs2(),
                          rows.data.weighted_deviations(), rows.groups.measurements(), true);
  }

  /// Rows that are about independent, with their errors over their sds as Y.
  [[nodiscard]] Dataset standardized_errors() const {
    const Indices rows = resampled(rows_.counts);
    const Vector output_sds = (noise_ / residuals_.selection_bias()).cwiseSqrt();
    Dataset scored = rows_.data.subset(rows);
    scored.y.setConstant(missing);
    put_cols(scored.y, transform_.varying,
             pick(row_sds_, rows).cwiseInverse().asDiagonal() * pick_rows(residuals_.errors, rows) *
                 output_sds.cwiseInverse().asDiagonal());
    return scored;
  }

 private:
  [[nodiscard]] Index n_rows() const { return rows_.data.size(); }
  [[nodiscard]] Index n_outputs() const { return residuals_.errors.cols(); }

  /// From a leverage at each row to the function's variance there, over that far from all rows.
  [[nodiscard]] Vector over_prior(const Vector& leverage) const {
    return noise_ratio_ * leverage.cwiseQuotient(rows_.data.noise.weights);
  }

  /// The way back, which knows of groups.
  [[nodiscard]] Vector over_noise(const Vector& shares) const {
    return rows_.groups.whiten(workers_, shares.cwiseSqrt()).cwiseAbs2() / noise_ratio_;
  }

  /// This quantile of the reference's, over the prior's.
  [[nodiscard]] double function_variance(double share = 0.5) const {
    return quantile(over_prior(residuals_.reference_leverage), share);
  }

  /// Whitening keeps only directions in which the rows vary. With more inputs than rows, each row
  /// has one to itself, which is its leverage when left out. A new row has lost its own, and where
  /// most rows are kept, ν does not make up for that.
  [[nodiscard]] double hidden_leverage() const {
    const InputMap map = expansion_.map().path(0);
    const double rows = rows_.groups.measurements();
    if (map.n_outputs() == map.n_inputs() || real(map.n_outputs() + 1) < rows) return 0;
    const double most_kept = std::clamp(2 * real(expansion_.basis.size()) / rows - 1, 0.0, 1.0);
    return std::pow(most_kept / 2, 2) * function_variance() / noise_ratio_;
  }

  /// ν is 0 on an inducing point, and this is what ν/λ would be without that point. For a variance
  /// point it is what the reference's leverage has beyond the model's.
  [[nodiscard]] Vector hidden_residual() const {
    Vector is_point = Vector::Zero(n_rows());
    put(is_point, variance_points_, Vector::Ones(count(variance_points_)));
    const Vector beyond = (residuals_.reference_leverage - leverage_).cwiseMax(0.0);
    return residuals_.own_basis_leverage +
           (rows_.group_means(is_point).array() > 0).select(beyond, 0).matrix();
  }

  /// F of some outputs with these S: the process's own variance, or Y's if that is more.
  [[nodiscard]] Vector extrapolation_variances(const Vector& noise, const Indices& outputs) const {
    return (noise.cwiseMax(pick(residuals_.reference_noise, outputs)) / noise_ratio_).cwiseMax(1.0);
  }

  /// F over S/λ, for a typical one of these outputs. It is large where S is a small part of the
  /// variance, and a low threshold then costs far more than it would with S/λ.
  [[nodiscard]] double extrapolation_height(VarianceComponents components, const Matrix& squares,
                                            const Indices& outputs) const {
    components.fit(squares);
    const Vector noise = (components.sums(squares) / counts_.sum()).cwiseMax(1e-290);
    const Vector distant = extrapolation_variances(noise, outputs);
    return std::min(std::exp((noise_ratio_ * distant.cwiseQuotient(noise)).array().log().mean()),
                    1e12);
  }

  /// With the threshold of the extrapolation term.
  [[nodiscard]] std::pair<VarianceComponents, double> fit_components() const {
    const bool extrapolates = can_extrapolate(expansion_);
    const Remainder at_rows = extrapolates
                                  ? remainder_at(workers_, expansion_.basis,
                                                 expansion_.uncertainties[0].residual, rows_.data.x)
                                  : Remainder{Vector::Zero(n_rows()), Vector::Zero(n_rows())};
    const Vector hidden = hidden_residual();
    VarianceComponents components =
        prior_components(leverage_ - residuals_.own_basis_leverage,
                         hidden + over_noise(at_rows.variance), extrapolates ? residuals_.gap : 0);
    const Vector own = over_prior(hidden);
    // A row that others determine confirms nothing far from them, even if its basis is needed.
    const Remainder left_out{
        (at_rows.variance + own).cwiseMin(1.0),
        at_rows.span_distance + own.cwiseMin(over_prior(residuals_.reference_leverage)),
        at_rows.ceiling};

    const Indices outputs = stratified(n_outputs(), most_outputs_seen);
    const Matrix squares = pick_cols(residuals_.errors, outputs).cwiseAbs2();
    // The extrapolation term starts beyond nearly all rows.
    const double threshold = std::max(threshold_for(left_out.span_distance, jitter_),
                                      variance_points_.empty() ? 0 : function_variance());
    components.extrapolation = over_noise(left_out.extrapolation(threshold));
    components.extrapolation *= extrapolation_height(components, squares, outputs);
    components.fit(squares);
    return {std::move(components), threshold};
  }

  /// m is the gap. Then c, and b if c = 1 is too little, make the model as unsure as the reference.
  [[nodiscard]] VarianceComponents prior_components(const Vector& leverage, const Vector& residual,
                                                    double gap) const {
    VarianceComponents prior{counts_, rows_.groups.counts(), Matrix(n_rows(), 3), Vector::Ones(3),
                             Vector::Zero(n_rows())};
    // m·S is a variance of the function, and so counts for more on a precise row.
    const Vector everywhere = rows_.groups.whiten(workers_, Vector::Ones(n_rows())).cwiseAbs2();
    prior.columns << everywhere, leverage, residual;
    const Vector trust = (residuals_.reference_leverage.array() + 1).inverse();
    const double lacking = trust.dot((residuals_.reference_leverage - leverage).cwiseMax(0.0));
    const double offered = trust.dot(residual);
    const double shortfall =
        lacking > offered ? (lacking - offered) / (trust.dot(leverage) + lacking * 0.1) : 0;
    prior.shares << gap * rows_.groups.counts().sum() / rows_.capped_weights.dot(everywhere),
        1 + gap + shortfall, lacking > 0 ? std::min(1.0, lacking / offered) : 1;
    return prior;
  }

  /// Sets S, and the validated RMSE.
  void set_predictive_noise() {
    Matrix scores = evaluated(row_sds_.cwiseInverse().asDiagonal() * residuals_.errors);
    const Matrix some =
        pick(scores, resampled(counts_), stratified(n_outputs(), most_dense_outputs));
    const double inflation =
        residuals_.selection_bias() * std::pow(std::max(coverage_factor(some), 0.9), 2);
    const double weight = rows_.data.noise.mean_weight();
    scores.array().colwise() *= counts_.array().sqrt();
    noise_ = (inflation / counts_.sum() * scores.colwise().squaredNorm().transpose())
                 .cwiseMax(1e-3 * least_noise_share * weight);
    const double rows = rows_.groups.measurements();
    const double shrinkage = predictive_shrinkage(workers_, scores, rows);
    expansion_.covariances.calibrated =
        with_shrunk_correlations(workers_, noise_, std::move(scores), rows, shrinkage)
            .placed(transform_.varying, transform_.scale, expansion_.covariances.noise.variances());
    const Vector squares = residuals_.errors.cwiseAbs2().transpose().lazyProduct(
                               Vector(shares_.cwiseProduct(rows_.weights))) /
                           counts_.sum();
    expansion_.record.validated_rmse = transform_.in_user_units(
        ((hints_.optimism * squares + residuals_.between_levels) / weight).cwiseSqrt());
  }

  Workers& workers_;
  const SparseResiduals& residuals_;
  const ValidationRows& rows_;
  const TargetTransform& transform_;
  const FitHints& hints_;
  Expansion& expansion_;
  Vector shares_;
  Vector counts_;  // Of the rows, with those shares.
  Vector leverage_;
  double noise_ratio_;
  double jitter_ = 0;
  Indices variance_points_;  // Among the rows.
  Vector row_sds_;           // An error's variance is the square of its row's,
  Vector noise_;             // times its output's S.
};

}  // namespace mrvr::detail
