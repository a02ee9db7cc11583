// One expansion from those of its patterns, which have the same bases and α.
#pragma once

#include "mrvr/detail/data/correlations.hpp"
#include "mrvr/detail/data/pattern_problems.hpp"
#include "mrvr/detail/model/predict.hpp"

namespace mrvr::detail {

/// Collects the variances of all outputs from fits of some of them, and then correlates them.
class OutputVariances {
 public:
  explicit OutputVariances(Index outputs)
      : noise_(outputs),
        predictive_(outputs),
        extrapolation_(Vector::Zero(outputs)),
        validated_rmse_(Vector::Zero(outputs)) {}

  void add(const Expansion& fit, const Indices& outputs) {
    const OutputCovariances& own = fit.covariances;
    put(noise_, outputs, own.noise.variances());
    put(predictive_, outputs, own.predictive_noise().variances());
    calibrated_ = calibrated_ || !own.calibrated.empty();
    extrapolates_ = extrapolates_ || !own.extrapolation.empty();
    if (!own.extrapolation.empty()) put(extrapolation_, outputs, own.extrapolation.variances());
    if (fit.record.validated_rmse.size() > 0)
      put(validated_rmse_, outputs, fit.record.validated_rmse);
  }

  [[nodiscard]] Vector validated_rmse() const { return calibrated_ ? validated_rmse_ : Vector(); }

  /// Near the data the outputs have these `correlations`, and far from it those of the data's Y.
  [[nodiscard]] OutputCovariances correlated(Workers& workers, const Covariance& correlations,
                                             const Dataset& data,
                                             const TargetSettings& targets) const {
    OutputCovariances all;
    all.noise = targets.noise_is_known() ? targets.known_covariance(noise_.size())
                                         : correlations.with_variances(noise_);
    if (calibrated_) all.calibrated = correlations.with_variances(predictive_);
    if (extrapolates_) {
      all.extrapolation = with_correlations(workers, extrapolation_, data.weighted_deviations(),
                                            real(data.size()), true);
    }
    return all;
  }

 private:
  Vector noise_;
  Vector predictive_;
  Vector extrapolation_;
  Vector validated_rmse_;
  bool calibrated_ = false;
  bool extrapolates_ = false;
};

/// With a positive diagonal, the triangular factors of patterns with nearly the same rows are
/// nearly the same, as the covariance between them assumes.
inline void align_signs(Matrix& factor) {
  const Index above = factor.rows() - factor.cols();
  for (Index j = 0; j < factor.cols() && above <= 1; ++j) {
    if (factor(above + j, j) < 0) factor.col(j) *= -1;
  }
}

/// `fit_pattern` may be called from several threads at once.
inline Expansion merge_patterns(Workers& workers, const PatternProblems& problems,
                                const std::function<Expansion(Index)>& fit_pattern) {
  if (problems.size() == 1) return fit_pattern(0);
  std::vector<Expansion> fits(problems.size());
  workers.run(problems.size(), infinity, [&](Index g) {
    fits[g] = fit_pattern(g);
    if (g > 0) fits[g].basis = {};  // There may be thousands.
  });

  const Dataset& data = problems.data();
  const Index outputs = data.y.cols();
  Expansion all = fits[0];
  const bool diagonal = all.noise == Noise::diagonal;
  all.weights.resize(all.basis.size(), outputs);
  all.bias.resize(outputs);
  if (diagonal) all.output_factors.resize(all.uncertainties[0].factor.cols(), outputs);
  all.uncertainties.clear();
  all.record.log_evidence = 0;
  all.record.n_rows = data.size();
  OutputVariances variances(outputs);
  for (Index g = 0; g < problems.size(); ++g) {
    Expansion& fit = fits[g];
    const Indices& own = problems[g].outputs;
    put_cols(all.weights, own, fit.weights);
    put(all.bias, own, fit.bias);
    if (diagonal) put_cols(all.output_factors, own, fit.output_factors);
    variances.add(fit, own);
    all.record.log_evidence += fit.record.log_evidence;
    Uncertainty& pattern = all.uncertainties.emplace_back(std::move(fit.uncertainties[0]));
    pattern.outputs = own;
    pattern.n_rows = fit.record.n_rows;
    if (!diagonal) align_signs(pattern.factor);
  }

  const Covariance correlations =
      correlations_of(workers, whitened_errors(workers, all, data, problems.shares()));
  all.covariances = variances.correlated(workers, correlations, data, problems.targets());
  all.record.validated_rmse = variances.validated_rmse();
  return all;
}

}  // namespace mrvr::detail
