// Predictions, a block of rows at a time. The formulas are in state.hpp.
#pragma once

#include "mrvr/detail/base/tables.hpp"
#include "mrvr/detail/model/state.hpp"
#include "mrvr/detail/model/version1.hpp"

namespace mrvr::detail {

/// The model's bases at some points, and what follows from them.
class Forecast {
 public:
  Forecast(const ModelState& model, Matrix x)
      : model_(model), values_(x.rows(), model.basis.size()) {
    Workers serial;
    points_ = model.metric.map(serial, std::move(x));
    model.basis.evaluate(points_, 0, values_);
  }

  [[nodiscard]] const Matrix& points() const { return points_; }

  [[nodiscard]] Matrix mean() const {
    Matrix mean = evaluated(Matrix::Zero(values_.rows(), model_.n_outputs()));
    loops.add_product(mean, 1, Form::ab, values_, model_.weights);
    mean.rowwise() += model_.bias.transpose();
    return mean;
  }

  /// φ·factor
  [[nodiscard]] Matrix features(const Doubt& doubt) const {
    Matrix features = doubt.factor.row(0).replicate(values_.rows(), 1);
    const auto rest = doubt.factor.bottomRows(values_.cols());
    if (model_.noise == Noise::full) {  // The factor is then triangular.
      features.rightCols(rest.rows()) += times_upper(values_, rest.rightCols(rest.rows()));
    } else {
      loops.add_product(features, 1, Form::ab, values_, rest);
    }
    return features;
  }

  /// h for each point and output.
  [[nodiscard]] Matrix leverage() const {
    Matrix all = unfilled(values_.rows(), model_.n_outputs());
    for (const Doubt& doubt : model_.doubts) {
      const bool shared = model_.noise == Noise::full;
      Matrix own = Matrix::Zero(values_.rows(), shared ? 1 : count(doubt.outputs));
      if (shared) {
        own = squared_row_norms(features(doubt));
      } else {
        loops.add_product(own, 1, Form::ab, features(doubt).cwiseAbs2(),
                          pick_cols(model_.spectrum, doubt.outputs));
      }
      for (Index k = 0; k < count(doubt.outputs); ++k)
        all.col(doubt.outputs[k]) = own.col(shared ? 0 : k);
    }
    return all;
  }

  /// The multiples of two covariances that the bases leave open at each point.
  struct Extra {
    Vector spread;
    Vector far;
  };

  [[nodiscard]] Extra extra(const Doubt& doubt) const {
    const Vector none = Vector::Zero(values_.rows());
    if (model_.widens_by_distance) return {none, novelty_by_distance(model_, points_)};
    if (doubt.span.empty()) return {none, none};
    const Cover cover = doubt.span.cover(points_, model_.basis, values_);
    return {doubt.misfit + doubt.unspanned * cover.unspanned.array(), cover.novelty(doubt.reach)};
  }

  /// `noise` is from noise_multiples.
  [[nodiscard]] Matrix variance(const Vector& noise) const {
    const Vector spread = model_.spread().variances();
    const Vector far = model_.far_cov.variances();
    Matrix variance = leverage();
    for (const Doubt& doubt : model_.doubts) {
      const Extra open = extra(doubt);
      for (const Index v : doubt.outputs) {
        variance.col(v) = (variance.col(v) + open.spread + noise) * spread[v];
        if (far.size() > 0) variance.col(v) += open.far * far[v];
      }
    }
    return variance;
  }

 private:
  const ModelState& model_;
  Matrix points_;
  Matrix values_;
};

/// The new observations that a spread describes.
struct Observed {
  bool include_noise = true;  ///< If not, it describes the function.
  Vector weights;             ///< Empty if all are 1.
};

/// The noise at each point, over that of a row of weight 1.
inline Vector noise_multiples(const ModelState& model, const Table& x, const Observed& observed) {
  const Vector& weights = observed.weights;
  if (weights.size() > 0) refuse_version1_spread(model, "sample_weight");
  check_one_weight_each(x, weights);
  check_weights(weights);
  if (!observed.include_noise) return Vector::Zero(x.rows());
  if (weights.size() == 0) return Vector::Ones(x.rows());
  Index row = 0;
  const double least = weights.minCoeff(&row);
  require(least >= 1e-30, "sample_weight has ", least, " at row ", row,
          ", but a new observation needs at least 1e-30, or its noise has no bound");
  return (1 - model.shared_noise) / weights.array() + model.shared_noise;
}

/// Calls use(first_row, n_rows, forecast) for each block of x. `depth` is about how many products
/// each basis value enters.
template <class Function>
void for_each_forecast(Workers& workers, const ModelState& model, const Table& x, Index depth,
                       const Function& use) {
  const double per_value = model.basis.flops_per_value() + 2 * real(depth);
  const double flops = real(x.rows()) * (real(1 + model.basis.size()) * per_value +
                                         2 * real(model.metric.projection.size() + x.cols()));
  workers.run_blocks(x.rows(), block_rows, flops, [&](Index first, Index n) {
    use(first, n, Forecast(model, read_rows(x, range(n, first))));
  });
}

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
  check_finite(workers, x, "X");
}

inline Matrix predict_mean(Workers& workers, const ModelState& model, const Table& x) {
  check_points(workers, model, x, real(model.n_outputs()));
  Matrix mean = unfilled(x.rows(), model.n_outputs());
  for_each_forecast(
      workers, model, x, model.n_outputs(),
      [&](Index first, Index n, const Forecast& at) { mean.middleRows(first, n) = at.mean(); });
  return mean;
}

/// The mean and the standard deviation.
inline std::pair<Matrix, Matrix> predict_std(Workers& workers, const ModelState& model,
                                             const Table& x, const Observed& observed) {
  check_points(workers, model, x, 2 * real(model.n_outputs()));
  const Vector noise = noise_multiples(model, x, observed);
  Matrix mean = unfilled(x.rows(), model.n_outputs());
  Matrix deviation = unfilled(x.rows(), model.n_outputs());
  for_each_forecast(workers, model, x, count(model.doubts) * model.basis.size() + model.n_outputs(),
                    [&](Index first, Index n, const Forecast& at) {
                      mean.middleRows(first, n) = at.mean();
                      deviation.middleRows(first, n) =
                          at.variance(noise.segment(first, n)).cwiseSqrt();
                    });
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
                                                  const Observed& observed) {
  require(level > 0 && level < 1, "level must lie strictly between 0 and 1, not ", level);
  const double z = normal_half_width(level);
  std::pair<Matrix, Matrix> ends = predict_std(workers, model, x, observed);
  for (Index i = 0; i < ends.first.size(); ++i) {
    const double mean = ends.first(i);
    ends.first(i) = mean - z * ends.second(i);
    ends.second(i) = mean + z * ends.second(i);
  }
  return ends;
}

/// One V×V covariance for each point, side by side.
inline Matrix predict_cov(Workers& workers, const ModelState& model, const Table& x,
                          const Observed& observed) {
  const Index outputs = model.n_outputs();
  const Matrix spread = x.rows() > 0 ? model.spread().matrix() : Matrix();
  const Matrix far_cov = x.rows() > 0 ? model.far_cov.matrix() : Matrix();
  check_points(workers, model, x, real(outputs) * real(outputs));
  const Vector noise = noise_multiples(model, x, observed);
  const bool full = model.noise == Noise::full;
  const Index panels = count(model.doubts);
  const Indices panel_of = model.panel_of_each_output();
  Matrix covariances(outputs, outputs * x.rows());
  for_each_forecast(workers, model, x, panels * model.basis.size(),
                    [&](Index first, Index n, const Forecast& at) {
                      // For each point and panel, a column whose inner products are the multiples
                      // of the spread.
                      Matrix roots(1 + (full ? model.doubts[0].factor.cols() : 0), n * panels);
                      Matrix far(n, panels);
                      for (Index g = 0; g < panels; ++g) {
                        const Forecast::Extra open = at.extra(model.doubts[g]);
                        far.col(g) = open.far.cwiseSqrt();
                        auto own = roots.middleCols(g * n, n);
                        own.row(0) = open.spread.cwiseSqrt().transpose();
                        if (full)
                          own.bottomRows(own.rows() - 1) = at.features(model.doubts[g]).transpose();
                      }
                      const Matrix leverage = full ? Matrix() : at.leverage();
                      Matrix multiples(panels, panels);
                      for (Index i = 0; i < n; ++i) {
                        for (Index g = 0; g < panels; ++g) {
                          for (Index h = 0; h <= g; ++h)
                            multiples(g, h) = multiples(h, g) =
                                roots.col(g * n + i).dot(roots.col(h * n + i));
                        }
                        auto covariance = covariances.middleCols((first + i) * outputs, outputs);
                        for (Index b = 0; b < outputs; ++b) {
                          for (Index a = 0; a < outputs; ++a) {
                            const auto [g, h] = std::pair(panel_of[a], panel_of[b]);
                            covariance(a, b) = (multiples(g, h) + noise[first + i]) * spread(a, b);
                            if (far_cov.size() > 0)
                              covariance(a, b) += far(i, g) * far(i, h) * far_cov(a, b);
                          }
                          if (!full) covariance(b, b) += leverage(i, b) * spread(b, b);
                        }
                      }
                    });
  return covariances;
}

}  // namespace mrvr::detail
