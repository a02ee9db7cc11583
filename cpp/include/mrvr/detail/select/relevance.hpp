// How much each input matters, from a small Gaussian process with one length scale per input.
//
// Its evidence is smooth in the scales, which the sparse model's is not. The outputs share the
// kernel and the ratio of noise to signal, and each has its own amplitude.
#pragma once

#include "mrvr/detail/basis/metric.hpp"
#include "mrvr/detail/solve/sample.hpp"

namespace mrvr::detail {

class RelevanceLearner {
 public:
  /// `points` have a total variance near 1.
  RelevanceLearner(Workers& workers, Matrix points, const Matrix& y, const Vector& weights)
      : workers_(workers),
        points_(std::move(points)),
        noise_shape_(weights.mean() / weights.array()) {
    const auto [mean, deviation] = column_moments(y);
    Indices varying;
    for (Index v = 0; v < y.cols(); ++v) {
      if (deviation[v] > 0) varying.push_back(v);
    }
    targets_ = pick_cols(y.rowwise() - mean.transpose(), varying) *
               pick(deviation, varying).cwiseInverse().asDiagonal();
    noise_shape_ = noise_shape_.cwiseMin(1e12);
  }

  /// The length scale of each column of the points.
  Vector length_scales() {
    const Index inputs = points_.cols();
    if (targets_.cols() == 0) return Vector::Ones(inputs);
    Vector parameters = best_isotropic();
    Vector best = parameters;
    double best_value = -infinity;

    // Resilient propagation: each parameter's step grows while its slope keeps its sign.
    Vector steps = Vector::Constant(inputs + 1, 0.2);
    Vector last_slopes = Vector::Zero(inputs + 1);
    for (int iteration = 0; iteration < 30; ++iteration) {
      Vector slopes;
      const double value = log_posterior(parameters, slopes);
      if (value > best_value) std::tie(best, best_value) = std::pair(parameters, value);
      for (Index k = 0; k <= inputs; ++k) {
        const double agreement = slopes[k] * last_slopes[k];
        if (agreement > 0) steps[k] = std::min(1.3 * steps[k], 1.0);
        if (agreement < 0) steps[k] *= 0.5;
        last_slopes[k] = agreement < 0 ? 0 : slopes[k];
        if (last_slopes[k] != 0) parameters[k] += std::copysign(steps[k], slopes[k]);
      }
      parameters[inputs] = std::max(parameters[inputs], least_log_noise);
      if (steps.maxCoeff() < 0.05) break;
    }
    return best.head(inputs).array().exp();
  }

 private:
  static constexpr double least_log_noise = -18;  // Keeps the kernel matrix positive definite.

  /// The parameters are the log scales and then the log noise ratio. The evidence can have a
  /// second, poor peak, so the whole range is scanned.
  Vector best_isotropic() {
    Matrix distances(points_.rows(), points_.rows());
    loops.squared_distances(points_, points_, distances);
    Vector best = Vector::Zero(points_.cols() + 1);
    double best_value = -infinity;
    for (const double width : {0.1, 0.3, 1.0, 3.0, 9.0, 27.0}) {
      Matrix kernel = distances;
      loops.decay(Eigen::Map<Eigen::ArrayXd>(kernel.data(), kernel.size()), 0.5 / (width * width));
      for (const double log_noise : {-1.0, -4.0, -8.0, -13.0}) {
        if (const double value = factorize(kernel, log_noise); value > best_value) {
          best_value = value;
          best.setConstant(std::log(width));
          best[points_.cols()] = log_noise;
        }
      }
    }
    return best;
  }

  /// Sets the factor and the whitened targets, and returns the evidence at the best amplitudes.
  double factorize(Matrix kernel, double log_noise) {
    workers_.checkpoint();
    kernel.diagonal() += std::exp(log_noise) * noise_shape_;
    factor_ = jittered_cholesky(workers_, kernel);
    whitened_ = targets_.transpose();
    loops.divide(whitened_, factor_, false);
    return -0.5 * (real(targets_.rows()) * squared_row_norms(whitened_).array().log().sum() +
                   real(targets_.cols()) * log_determinant(factor_));
  }

  /// With a standard normal prior on how far each log scale lies from their mean.
  double log_posterior(const Vector& parameters, Vector& slopes) {
    const Index rows = points_.rows();
    const Index inputs = points_.cols();
    const Matrix scaled = points_ * (-parameters.head(inputs)).array().exp().matrix().asDiagonal();
    Matrix kernel(rows, rows);
    KernelSpec().evaluate(scaled, scaled, kernel);
    const double evidence = factorize(kernel, parameters[inputs]);

    // Twice the slope in K is Σ aaᵀ − V K⁻¹, with a = K⁻¹t for each output at unit amplitude.
    const Matrix inverse = invert_upper(workers_, factor_);
    const Vector amplitudes = (squared_row_norms(whitened_) / real(rows)).cwiseSqrt();
    const Matrix duals =
        product(workers_, Form::abt, inverse, amplitudes.cwiseInverse().asDiagonal() * whitened_);
    Matrix slope = -real(targets_.cols()) * upper_outer(workers_, inverse);
    add_symmetric(workers_, slope, 1, Form::abt, duals, duals);
    mirror(slope);

    slopes.resize(inputs + 1);
    slopes[inputs] = 0.5 * std::exp(parameters[inputs]) * slope.diagonal().dot(noise_shape_);
    slope.array() *= kernel.array();
    const Vector sums = slope.colwise().sum().transpose();
    const Matrix pulls = sums.asDiagonal() * scaled - product(workers_, Form::ab, slope, scaled);
    const Vector departures = parameters.head(inputs).array() - parameters.head(inputs).mean();
    slopes.head(inputs) = scaled.cwiseProduct(pulls).colwise().sum().transpose() - departures;
    return evidence - 0.5 * departures.squaredNorm();
  }

  Workers& workers_;
  Matrix points_;
  Vector noise_shape_;
  Matrix targets_;
  Matrix factor_;
  Matrix whitened_;
};

/// The metric with a learned scale on each of its axes, from at most `most_rows` of the sample.
inline Metric with_relevance(Workers& workers, Metric metric, const Sample& sample,
                             Index most_rows) {
  const Sample few = sample.subset(evenly_spaced(sample.size(), most_rows));
  const Vector scales =
      RelevanceLearner(workers, metric.map(workers, few.x), few.y, few.weights).length_scales();
  if (metric.projection.size() == 0) {
    metric.length_scale.array() *= scales.array();
  } else {
    metric.projection *= scales.cwiseInverse().asDiagonal();
  }
  return metric;
}

}  // namespace mrvr::detail
