// Heteroscedastic noise by a second Gaussian process, after Goldberg, Williams and Bishop (1997),
// "Regression with input-dependent noise", and Kersting et al. (2007).
//
// A small sparse process learns f, the log of the factor by which the variance of a model's
// held-out errors exceeds the one that it claims. A score z is such an error over its claimed sd.
#pragma once

#include "mrvr/detail/calibrate/coverage.hpp"
#include "mrvr/detail/gp/maximize.hpp"
#include "mrvr/detail/gp/sparse.hpp"

namespace mrvr::detail {

/// The log density of each score, but for a constant, at the best level of these log variances.
inline Eigen::ArrayXd log_densities(const Eigen::ArrayXd& scores, const Eigen::ArrayXd& logs) {
  const Eigen::ArrayXd ratios = scores.square() * (-logs).exp();
  const double level = ratios.mean();
  return -0.5 * (logs + std::log(level) + ratios / level);
}

/// The multiple of those logs that makes the scores most likely.
inline double best_slope(const Eigen::ArrayXd& scores, const Eigen::ArrayXd& logs) {
  double best = 0;
  double highest = -infinity;
  for (int tenths = 0; tenths <= 12; ++tenths) {
    const double value = log_densities(scores, 0.1 * tenths * logs).sum();
    if (value > highest) std::tie(best, highest) = std::pair(0.1 * tenths, value);
  }
  return best;
}

class NoiseFunctionFit {
 public:
  /// The Y of `scores` holds them, on independent rows. After the `map`, its X has a total variance
  /// of 1.
  NoiseFunctionFit(Workers& workers, const Dataset& scores, InputMap map, std::uint64_t seed,
                   Monitor& monitor)
      : workers_(workers), monitor_(monitor), coordinates_{std::move(map), {}} {
    arrange_rows(scores, seed);
    // A floor keeps a chance hit from counting as proof of no noise. For normal errors the mean of
    // the log is then about 0.85 below that of their variance.
    Matrix targets = scores_.cwiseAbs2();
    for (auto column : targets.colwise()) {
      const Vector squares = measured(column);
      const double typical = squares.size() > 0 ? median(squares) : 0;
      column = (column.array() + 0.1 * typical + 1e-100).log() + 0.85;
    }
    f_ = column_moments(targets).mean.transpose().replicate(targets.rows(), 1);
    learn(targets, 8);
  }

  NoiseFunctionFit(const NoiseFunctionFit&) = delete;
  NoiseFunctionFit& operator=(const NoiseFunctionFit&) = delete;

  /// Fisher scoring on log(1 + z²/eᶠ), whose mean is 0.533 and whose slope in f is −0.344 for
  /// normal errors. That is nearly as efficient as their likelihood, and bounds a wild error's
  /// pull.
  void fisher_step() {
    learn(f_.array() + ((1 + scores_.array().square() * (-f_.array()).exp()).log() - 0.533) / 0.344,
          3);
  }

  /// In nats, each score with its own row left out, less one for each parameter.
  [[nodiscard]] double gain() const { return gain_; }

  /// By two standard errors.
  [[nodiscard]] bool is_clear_gain() const { return gain_ > 2 * standard_error_; }

  [[nodiscard]] const NoiseFunction& function() const { return function_; }

 private:
  static constexpr Index most_inducing = 32;
  static constexpr Index most_scales = 48;

  /// The inducing points come first.
  void arrange_rows(const Dataset& scores, std::uint64_t seed) {
    const Matrix points = coordinates_.map(workers_, scores.x);
    Random random(scramble(seed + 4));
    const Indices inducing =
        farthest_points(workers_, points, {}, std::min(most_inducing, points.rows() / 3), random);
    const Indices order = followed_by_rest(inducing, points.rows());
    coordinates_.points = pick_rows(points, order);
    scores_ = pick_rows(scores.y, order);
    problem_.n_inducing = count(inducing);
    problem_.noise.variances.setOnes(scores_.rows());
  }

  /// At the best of a few widths, with ARD if there are not too many inputs.
  [[nodiscard]] Estimate first_estimate() const {
    const Hyperparameters start = Hyperparameters::isotropic(Kernel(), coordinates_);
    Estimate best{start};
    for (const double log_inverse_scale : {-1.0, 0.0, 1.0}) {
      Hyperparameters trial = start;
      trial.set_log_inverse_scale(log_inverse_scale);
      trial.noise.set_log_own(0);
      const SparseGp gp(workers_, problem_, trial, true);
      if (gp.log_posterior() > best.log_posterior)
        best = {gp.hyperparameters(), gp.log_posterior()};
    }
    const bool ard = coordinates_.size() > 1 && coordinates_.size() <= most_scales;
    return ard ? Estimate{best.with_enlarged_metric()} : best;
  }

  /// Some outputs stand for all in the choice of the hyperparameters. A missing target takes the
  /// present f, and so changes nothing.
  void learn(const Matrix& given, int most_steps) {
    const Matrix targets = given.array().isNaN().select(f_, given);
    gain_ = -infinity;
    problem_.set_targets(pick_cols(targets, outputs_seen(column_moments(targets).deviation)));
    if (problem_.targets.cols() == 0) return;
    estimate_ = maximize<SparseGp>(workers_, problem_,
                                   estimate_.coordinates == nullptr ? first_estimate() : estimate_,
                                   {most_steps}, monitor_);
    if (!(estimate_.log_evidence > -infinity)) return;

    problem_.set_targets(targets);
    const SparseGp gp(workers_, problem_, estimate_);
    function_ = {gp.mean(), {}, {}};
    f_ = function_.unbounded(function_.map()(workers_, coordinates_.points));
    function_.basis.kernel.map = estimate_.fixed_kernel().map;
    function_.low = f_.colwise().minCoeff().transpose();
    function_.high = f_.colwise().maxCoeff().transpose();
    calibrate(targets - gp.residuals().errors);
  }

  /// Each output takes a + β·f, with the a and β that suit its scores when f has their rows
  /// `left_out`.
  void calibrate(const Matrix& left_out) {
    constexpr double most_gain = 2;  // Of one score, or its loss, so that no wild one decides.
    Vector gains = Vector::Zero(scores_.rows());
    double parameters = estimate_.effective_parameters;
    for (Index v = 0; v < scores_.cols(); ++v) {
      const Indices rows = pattern_with(scores_, {v}).rows;
      const Eigen::ArrayXd own = pick(scores_, rows, {v});
      const Eigen::ArrayXd logs =
          pick(left_out, rows, {v}).cwiseMax(function_.low[v]).cwiseMin(function_.high[v]);
      const double slope = own.square().sum() > 0 ? best_slope(own, logs) : 0;
      double level = 0;
      if (slope > 0) {
        const Vector rescaled = own * (-0.5 * slope * logs).exp();
        level = 2 * std::log(rescaled.norm() / std::sqrt(real(own.size())) *
                             std::max(coverage_factor(rescaled), 1.0));
        const Vector gained = (log_densities(own, slope * logs) - log_densities(own, 0 * logs))
                                  .min(most_gain)
                                  .max(-most_gain);
        put(gains, rows, pick(gains, rows) + gained);
        parameters += 0.5;
      }
      function_.weights.col(v) *= slope;
      for (Vector* values : {&function_.bias, &function_.low, &function_.high})
        (*values)[v] = level + slope * (*values)[v];
    }
    if (function_.high.maxCoeff() < NoiseFunction::largest_log) gain_ = gains.sum() - parameters;
    standard_error_ = (gains.array() - gains.mean()).matrix().norm();
  }

  Workers& workers_;
  Monitor& monitor_;
  Coordinates coordinates_;
  SparseProblem problem_;
  Matrix scores_;  // In the order of the problem's rows, as is f.
  Matrix f_;
  Estimate estimate_;
  NoiseFunction function_;
  double gain_ = -infinity;
  double standard_error_ = 0;
};

/// Empty unless it makes the scores clearly more likely. They are of a model with this input map.
inline NoiseFunction fit_noise_function(Workers& workers, const Dataset& scores,
                                        const InputMap& map, std::uint64_t seed, Monitor& monitor) {
  constexpr Index least_rows = 20;
  if (scores.size() < least_rows) return {};
  // The noise may follow the function's own directions, or an input that the function ignores.
  NoiseFunctionFit on_inputs(workers, scores, standardizing_map(scores.x), seed, monitor);
  std::optional<NoiseFunctionFit> on_own;
  const double extent = column_moments(map(workers, scores.x)).deviation.norm();
  if (scores.x.cols() > 1 && extent > 0)
    on_own.emplace(workers, scores, map.widened(extent), seed, monitor);
  NoiseFunctionFit& best = on_own && on_own->gain() > on_inputs.gain() ? *on_own : on_inputs;
  for (int round = 0; round < 2 && best.gain() > 0; ++round) best.fisher_step();
  return best.is_clear_gain() ? best.function() : NoiseFunction();
}

}  // namespace mrvr::detail
