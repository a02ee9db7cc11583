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
    Matrix mean = Matrix::Zero(values_.rows(), model_.n_outputs());
    loops.add_product(mean, 1, Form::ab, values_, model_.weights);
    mean.rowwise() += model_.bias.transpose();
    return mean;
  }

  /// φ·factor
  [[nodiscard]] Matrix features() const {
    Matrix features = model_.factor.row(0).replicate(values_.rows(), 1);
    const auto rest = model_.factor.bottomRows(values_.cols());
    if (model_.noise == Noise::full) {  // The factor is then triangular.
      features.rightCols(rest.rows()) += times_upper(values_, rest.rightCols(rest.rows()));
    } else {
      loops.add_product(features, 1, Form::ab, values_, rest);
    }
    return features;
  }

  /// h for each point and output.
  [[nodiscard]] Matrix leverage() const {
    if (model_.noise == Noise::full) {
      return squared_row_norms(features()).replicate(1, model_.n_outputs());
    }
    Matrix leverage = Matrix::Zero(values_.rows(), model_.n_outputs());
    loops.add_product(leverage, 1, Form::ab, features().cwiseAbs2(), model_.spectrum);
    return leverage;
  }

  /// The multiples of two covariances that the bases leave open at each point.
  struct Extra {
    Vector spread;
    Vector far;
  };

  [[nodiscard]] Extra extra() const {
    const Vector none = Vector::Zero(values_.rows());
    if (model_.widens_by_distance) return {none, novelty_by_distance(model_, points_)};
    if (model_.span.empty()) return {none, none};
    const Cover cover = model_.span.cover(points_, model_.basis, values_);
    return {model_.misfit + model_.unspanned * cover.unspanned.array(),
            cover.novelty(model_.reach)};
  }

  [[nodiscard]] Matrix variance(bool include_noise) const {
    const Extra open = extra();
    Matrix variance = (leverage().colwise() + open.spread).array() + (include_noise ? 1 : 0);
    variance *= model_.spread().variances().asDiagonal();
    if (!model_.far_cov.empty()) {
      variance += open.far.lazyProduct(model_.far_cov.variances().transpose());
    }
    return variance;
  }

 private:
  const ModelState& model_;
  Matrix points_;
  Matrix values_;
};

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
  Matrix mean(x.rows(), model.n_outputs());
  for_each_forecast(
      workers, model, x, model.n_outputs(),
      [&](Index first, Index n, const Forecast& at) { mean.middleRows(first, n) = at.mean(); });
  return mean;
}

/// The mean and the standard deviation.
inline std::pair<Matrix, Matrix> predict_std(Workers& workers, const ModelState& model,
                                             const Table& x, bool include_noise) {
  check_points(workers, model, x, 2 * real(model.n_outputs()));
  Matrix mean(x.rows(), model.n_outputs());
  Matrix deviation(x.rows(), model.n_outputs());
  for_each_forecast(workers, model, x, model.basis.size(),
                    [&](Index first, Index n, const Forecast& at) {
                      mean.middleRows(first, n) = at.mean();
                      deviation.middleRows(first, n) = at.variance(include_noise).cwiseSqrt();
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
                                                  bool include_noise) {
  require(level > 0 && level < 1, "level must lie strictly between 0 and 1, not ", level);
  const double z = normal_half_width(level);
  std::pair<Matrix, Matrix> ends = predict_std(workers, model, x, include_noise);
  for (Index i = 0; i < ends.first.size(); ++i) {
    const double mean = ends.first(i);
    ends.first(i) = mean - z * ends.second(i);
    ends.second(i) = mean + z * ends.second(i);
  }
  return ends;
}

/// One V×V covariance for each point, side by side.
inline Matrix predict_cov(Workers& workers, const ModelState& model, const Table& x,
                          bool include_noise) {
  const Index outputs = model.n_outputs();
  check_points(workers, model, x, real(outputs * outputs));
  Matrix covariances(outputs, outputs * x.rows());
  const Matrix spread = model.spread().matrix();
  const Matrix far_cov = model.far_cov.matrix();
  for_each_forecast(
      workers, model, x, model.basis.size(), [&](Index first, Index n, const Forecast& at) {
        const Matrix leverage = at.leverage();
        const Forecast::Extra open = at.extra();
        for (Index i = 0; i < n; ++i) {
          auto covariance = covariances.middleCols((first + i) * outputs, outputs);
          const double shared = model.noise == Noise::full ? leverage(i, 0) : 0;
          covariance = (shared + open.spread[i] + (include_noise ? 1 : 0)) * spread;
          if (model.noise == Noise::diagonal) {
            covariance.diagonal() += leverage.row(i).transpose().cwiseProduct(spread.diagonal());
          }
          if (open.far[i] > 0) covariance += open.far[i] * far_cov;
        }
      });
  return covariances;
}

}  // namespace mrvr::detail
