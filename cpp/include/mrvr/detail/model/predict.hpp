// The predictive mean and standard deviation, a block of rows at a time.
#pragma once

#include "mrvr/detail/data/dataset.hpp"
#include "mrvr/detail/model/block.hpp"

namespace mrvr::detail {

/// Checks the points, and that there is room for so many numbers for each of them.
inline void check_points(Workers& workers, const ModelState& model, const Table& x,
                         double numbers) {
  if (x.cols() != model.n_inputs()) {
    throw std::invalid_argument(text("X has shape ", shape_of(x), ", but the model was fitted on ",
                                     model.n_inputs(), " inputs and needs shape (", x.rows(), ", ",
                                     model.n_inputs(), ")"));
  }
  const double bytes = 8 * numbers * real(x.rows());
  if (!fits_in_memory(bytes)) {
    require_memory(bytes, "the result", "pass fewer rows of X at a time, or lower n_samples");
  }
  const bool imputes = model.preprocessing.encoding.imputes();
  check_finite(workers, x, "X", 0, imputes ? Missing::impute : Missing::raise);
}

/// Checks the weights of the new observations.
inline void check_noise(const ModelState& model, const Table& x, const NewRowNoise& noise) {
  if (noise.weights.size() == 0) return;
  refuse_version1_error_bars(model, "sample_weight");
  check_one_weight_each(x, noise.weights);
  check_weights(noise.weights);
  Index row = 0;
  const double least = noise.weights.minCoeff(&row);
  require(least >= 1e-30 || !noise.included, "sample_weight has ", least, " at row ", row,
          ", but a new observation needs at least 1e-30, or its noise has no bound");
}

inline Matrix predict_mean(Workers& workers, const ModelState& model, const Table& x) {
  const Index outputs = model.n_outputs();
  check_points(workers, model, x, real(outputs));
  Matrix mean = unfilled(x.rows(), outputs);
  for_each_block<ModelBlock>(workers, model, x, outputs, [&](Index first, const ModelBlock& at) {
    model.preprocessing.warps.invert(mean.middleRows(first, at.size()) = at.mean());
  });
  return mean;
}

/// The mean and the standard deviation of the warped outputs.
inline std::pair<Matrix, Matrix> predict_warped(Workers& workers, const ModelState& model,
                                                const Table& x, const NewRowNoise& noise) {
  const Index outputs = model.n_outputs();
  check_points(workers, model, x, 2 * real(outputs));
  check_noise(model, x, noise);
  Matrix mean = unfilled(x.rows(), outputs);
  Matrix deviation = unfilled(x.rows(), outputs);
  const auto fill = [&](Index first, const ModelBlock& at) {
    mean.middleRows(first, at.size()) = at.mean();
    deviation.middleRows(first, at.size()) = at.variance(noise.rows(first, at.size())).cwiseSqrt();
  };
  for_each_block<ModelBlock>(workers, model, x, variance_depth(model) + outputs, fill);
  return {std::move(mean), std::move(deviation)};
}

/// Those of the outputs. Under a warp they are the median, and OutputWarp::half_width.
inline std::pair<Matrix, Matrix> predict_std(Workers& workers, const ModelState& model,
                                             const Table& x, const NewRowNoise& noise) {
  auto [mean, deviation] = predict_warped(workers, model, x, noise);
  deviation = model.preprocessing.warps.half_widths(mean, std::move(deviation));
  model.preprocessing.warps.invert(mean);
  return {std::move(mean), std::move(deviation)};
}

/// The z within ±z of which a standard normal variable lies with probability `level`.
inline double normal_half_width(double level) {
  double low = 0;
  double high = 10;
  for (int halving = 0; halving < 60; ++halving) {
    const double z = (low + high) / 2;
    (std::erfc(z / std::sqrt(2.0)) > 1 - level ? low : high) = z;
  }
  return high;
}

/// The low and the high ends.
inline std::pair<Matrix, Matrix> predict_interval(Workers& workers, const ModelState& model,
                                                  const Table& x, double level,
                                                  const NewRowNoise& noise) {
  require(level > 0 && level < 1, "level must lie strictly between 0 and 1, not ", level);
  const double z = normal_half_width(level);
  std::pair<Matrix, Matrix> ends = predict_warped(workers, model, x, noise);
  for (Index i = 0; i < ends.first.size(); ++i) {
    const double mean = ends.first(i);
    ends.first(i) = mean - z * ends.second(i);
    ends.second(i) = mean + z * ends.second(i);
  }
  model.preprocessing.warps.invert(ends.first);
  model.preprocessing.warps.invert(ends.second);
  return ends;
}

/// For each point and output, the factor by which its warp changes the sd.
inline Matrix warp_stretches(Workers& workers, const ModelState& model, const Table& x,
                             const NewRowNoise& noise) {
  const auto [mean, sds] = predict_warped(workers, model, x, noise);
  return (sds.array() > 0)
      .select(model.preprocessing.warps.half_widths(mean, sds).cwiseQuotient(sds), 0);
}

/// The errors on training rows, each in units of its row's noise. Their Y is without any drift.
inline Matrix whitened_errors(Workers& workers, const Expansion& expansion, const Dataset& data,
                              NoiseComponents shares) {
  Matrix errors = data.y;
  for_each_block<ExpansionBlock>(workers, expansion, data.x, errors.cols(),
                                 [&](Index first, const ExpansionBlock& at) {
                                   errors.middleRows(first, at.size()) -= at.mean_without_drift();
                                 });
  errors.array().colwise() /= data.noise.variances(shares).array().sqrt();
  return errors;
}

}  // namespace mrvr::detail
