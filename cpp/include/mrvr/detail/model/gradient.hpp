// The derivatives of a prediction's mean and standard deviation in X. The formulas that they
// differentiate are in expansion.hpp and nystrom.hpp.
#pragma once

#include "mrvr/detail/kernel/derivatives.hpp"
#include "mrvr/detail/model/predict.hpp"

namespace mrvr::detail {

/// Takes the position of an output in its expansion, and its gradient: a row for each point.
using GradientSink = std::function<void(Index, const Matrix&)>;

/// A MeanFunction at some rows of X.
struct MeanGradient {
  MeanGradient(const MeanFunction& function, Matrix x)
      : weights(function.weights),
        mapped(serial, function.map(), std::move(x)),
        bases(serial, function.basis.kernel, mapped.points(), function.basis.centres) {}

  [[nodiscard]] Matrix of(Index v) const {
    return mapped.pull_back(bases.of_expansion(weights.col(v)));
  }

  Workers serial;
  const Matrix& weights;
  MappedPoints mapped;
  KernelGradient bases;
};

inline void mean_gradients(const Expansion& expansion, const Matrix& x, const GradientSink& sink) {
  const MeanGradient mean(expansion, x);
  for (Index v = 0; v < expansion.n_outputs(); ++v) {
    Matrix sum = mean.of(v);
    for (Index s = 0; s < expansion.drift.size(); ++s) {
      mean_gradients(expansion.drift.sources[s], x, [&](Index, const Matrix& of_source) {
        sum += expansion.drift.coefficients[s] * of_source;
      });
    }
    sink(v, sum);
  }
}

/// Of each term's field variance, after the input map.
inline PerTerm<Matrix> field_gradients(const Basis& basis, const ExpansionBlock& at,
                                       const Uncertainty& pattern) {
  const Matrix& points = at.points();
  const NystromResidual& residual = pattern.residual;
  const Matrix none = Matrix::Zero(points.rows(), points.cols());
  if (residual.empty()) return {none, none};
  Workers serial;
  const Matrix features = residual.features(points, basis, at.values());
  const Matrix of_variance =
      KernelGradient(serial, basis.kernel.covariance(), points, residual.inducing_points(basis))
          .in_points(-2 * product(serial, Form::abt, features, residual.inverse_chol)) +
      basis.kernel.excess_variance_gradient(points);

  // The span distance is −log(1 − ν), and then the squared distance to the nearest centre.
  constexpr double least = NystromResidual::least_spanned;
  const Vector norms = squared_row_norms(features);
  const Vector spanned = norms - basis.kernel.excess_variance(points);
  Matrix of_distance = spanned.cwiseMax(least).cwiseInverse().asDiagonal() * of_variance;
  for (Index i = 0; i < points.rows(); ++i) {
    if (spanned[i] > least) continue;
    const Matrix offsets = (-basis.centres).rowwise() + points.row(i);
    Index nearest = 0;
    const bool is_square =
        offsets.rows() > 0 && squared_row_norms(offsets).minCoeff(&nearest) > -std::log(least);
    of_distance.row(i) = is_square ? RowVector(2 * offsets.row(nearest)) : RowVector(none.row(i));
  }
  const auto [by_variance, by_distance] = NystromResidual::from_norms(norms, points, basis)
                                              .extrapolation_derivatives(pattern.threshold);
  return {pattern.residual_share * of_variance,
          by_variance.asDiagonal() * of_variance + by_distance.asDiagonal() * of_distance};
}

/// The std changes by the variance's change over twice the std. Where the std is 0 it is least, and
/// its gradient counts as 0.
inline void std_gradients(const Expansion& expansion, const Matrix& x, const ExpansionBlock& at,
                          const NewRowNoise& noise, const GradientSink& sink) {
  const PerTerm<Matrix> multiples = at.multiples();
  const Eigen::ArrayXXd variance = at.variance(noise, multiples);
  const Matrix halves = (variance > 0).select(0.5 * variance.rsqrt(), 0);
  PerTerm<Matrix> by_multiple;
  for (Index t = 0; t < n_variance_terms; ++t) {
    const Covariance& covariance = expansion.covariances.of_term(t);
    by_multiple[t].setZero(halves.rows(), halves.cols());
    if (!covariance.empty())
      by_multiple[t] = at.scaled(t, halves, 1) * covariance.variances().asDiagonal();
  }

  // The logs of a noise function's factors are flat where they are clamped.
  const NoiseFunction& function = expansion.noise_function;
  std::optional<MeanGradient> logs;
  Matrix by_log;
  if (!function.empty()) {
    const Matrix values = function.unbounded(logs.emplace(function, x).mapped.points());
    by_log = by_multiple[posterior_term].cwiseProduct(multiples[posterior_term].colwise() +
                                                      at.noise(noise));
    for (Index v = 0; v < values.cols(); ++v) {
      const auto own = values.col(v).array();
      by_log.col(v).array() *= (own > function.low[v] && own < function.high[v]).cast<double>();
    }
  }

  Workers serial;
  const MeanGradient mean(expansion, x);
  for (const Uncertainty& pattern : expansion.uncertainties) {
    const Matrix features = at.features(pattern);
    const auto of_leverage = [&](const Matrix& weighted) {
      const auto factor = pattern.factor.bottomRows(expansion.basis.size());
      return mean.bases.in_points(2 * product(serial, Form::abt, weighted, factor));
    };
    const bool separate = expansion.are_separate(features);
    PerTerm<Matrix> terms = field_gradients(expansion.basis, at, pattern);
    if (!separate) terms[posterior_term] += of_leverage(features);
    for (const Index v : pattern.outputs) {
      Matrix sum = Matrix::Zero(at.size(), at.points().cols());
      for (Index t = 0; t < n_variance_terms; ++t)
        sum += by_multiple[t].col(v).asDiagonal() * terms[t];
      if (separate) {
        sum += by_multiple[posterior_term].col(v).asDiagonal() *
               of_leverage(features * expansion.output_factors.col(v).asDiagonal());
      }
      sum = mean.mapped.pull_back(sum);
      if (logs) sum += by_log.col(v).asDiagonal() * logs->of(v);
      for (Index s = 0; s < expansion.drift.size(); ++s) {
        const ExpansionBlock& source = at.sources()[s];
        const Vector by_std = 2 * std::pow(expansion.drift.coefficients[s], 2) *
                              halves.cwiseProduct(source.function_variance().cwiseSqrt());
        std_gradients(expansion.drift.sources[s], x, source, {false, {}},
                      [&](Index, const Matrix& of_std) { sum += by_std.asDiagonal() * of_std; });
      }
      sink(v, sum);
    }
  }
}

/// The derivatives of a prediction in the mean and in the std of its expansions, for each row of x
/// and each output. Either is empty if it is 0.
struct OutputSlopes {
  Matrix in_mean;
  Matrix in_std;

  /// Of the mean, unless the `noise` is given of the standard deviation that is meant.
  OutputSlopes(const ModelState& model, const Matrix& x, const std::optional<NewRowNoise>& noise) {
    (noise ? in_std : in_mean).setOnes(x.rows(), model.n_outputs());
    const std::vector<OutputWarp>& warps = model.preprocessing.warps.all;
    if (noise ? model.preprocessing.empty() : warps.empty()) return;
    const ModelBlock at(model, x);
    const Matrix mean = at.mean();
    const Eigen::ArrayXXd variance = noise ? at.variance(*noise) : 0 * mean;
    if (noise && !at.effects().empty())
      in_std = (variance > 0).select((1 - at.effects().variances.array() / variance).sqrt(), 0);
    if (!warps.empty()) in_mean.resizeLike(mean);
    for (Index v = 0; v < count(warps); ++v) {
      for (Index i = 0; i < x.rows(); ++i) {
        const double above = warps[v].inverse_slope(mean(i, v) + std::sqrt(variance(i, v)));
        const double below = warps[v].inverse_slope(mean(i, v) - std::sqrt(variance(i, v)));
        in_mean(i, v) = noise ? (above - below) / 2 : above;
        if (noise) in_std(i, v) *= (above + below) / 2;
      }
    }
  }
};

/// U×(n·V): the columns run through the outputs for each point in turn. It is the mean's, unless
/// the `noise` is given of the standard deviation that is meant.
inline Matrix gradient(Workers& workers, const ModelState& model, const Table& x,
                       const std::optional<NewRowNoise>& noise) {
  const Kernel& kernel = model.first().kernel();
  require(kernel.is<BuiltIn>(), "gradient needs a built-in kernel, because the derivative of a ",
          kernel.is<Callable>() ? "callable" : "precomputed",
          " one is not known; take differences of predictions");
  if (noise) refuse_version1_error_bars(model, "the gradient of the std");
  const Index outputs = model.n_outputs();
  check_points(workers, model, x, real(outputs) * real(x.cols()));

  Matrix all = unfilled(x.cols(), x.rows() * outputs);
  const Index depth = outputs * x.cols() + (noise ? 4 * variance_depth(model) : 0);
  const double flops = real(x.rows()) * ModelBlock::flops(model, depth);
  workers.run_blocks(x.rows(), block_rows, flops, [&](Index first, Index n) {
    const Matrix rows = read_rows(x, range(n, first));
    const InputEncoding& encoding = model.preprocessing.encoding;
    const Matrix encoded = encoding.encode(rows).columns;
    const OutputSlopes slopes(model, rows, noise);
    all.middleCols(first * outputs, n * outputs).setZero();
    for (Index p = 0; p < count(model.expansions); ++p) {
      const Expansion& part = model.expansions[p];
      const Indices places = model.outputs_of(p);
      const auto add_times = [&](const Matrix& factors) -> GradientSink {
        return [&](Index v, const Matrix& in_encoded) {
          workers.checkpoint();
          const Matrix in_x = encoding.pull_back(rows, in_encoded);
          for (Index i = 0; i < n; ++i)
            all.col((first + i) * outputs + places[v]) +=
                factors(i, places[v]) * in_x.row(i).transpose();
        };
      };
      if (slopes.in_mean.size() > 0) mean_gradients(part, encoded, add_times(slopes.in_mean));
      if (noise) std_gradients(part, encoded, {part, encoded}, *noise, add_times(slopes.in_std));
    }
  });
  return all;
}

}  // namespace mrvr::detail
