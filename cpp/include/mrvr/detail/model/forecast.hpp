// A model at one block of points. The formulas are in state.hpp.
#pragma once

#include "mrvr/detail/base/tables.hpp"
#include "mrvr/detail/basis/closeness.hpp"
#include "mrvr/detail/model/state.hpp"
#include "mrvr/detail/model/version1.hpp"

namespace mrvr::detail {

/// The new observations that a spread describes.
struct Observed {
  bool include_noise = true;  ///< If not, it describes the function.
  Vector weights;             ///< Empty if all are 1.

  [[nodiscard]] Observed rows(Index first, Index n) const {
    return {include_noise, weights.size() > 0 ? Vector(weights.segment(first, n)) : Vector()};
  }
};

/// One expansion's bases at some points, and what follows from them.
class Forecast {
 public:
  Forecast(const ModelState& model, Matrix x)
      : model_(model), values_(x.rows(), model.basis.size()) {
    Workers serial;
    if (!model.noise_profile.empty()) x_ = x;
    points_ = model.metric.map(serial, std::move(x));
    model.basis.evaluate(points_, 0, values_);
    close_ = {model.basis, points_, values_};
  }

  /// Kept only for a noise profile.
  [[nodiscard]] const Matrix& x() const { return x_; }
  [[nodiscard]] const Matrix& points() const { return points_; }
  [[nodiscard]] const Matrix& values() const { return values_; }

  [[nodiscard]] Matrix mean() const {
    Matrix mean = evaluated(Matrix::Zero(values_.rows(), model_.n_outputs()));
    loops.add_product(mean, 1, Form::ab, values_, model_.weights);
    mean.rowwise() += model_.bias.transpose();
    close_.refine(model_.bias, model_.weights, mean);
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
    close_.refine(doubt.factor.row(0).transpose(), rest, features);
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

  /// Values for each point and output, times a power of the noise profile's factors.
  [[nodiscard]] Matrix scaled(Matrix values, double power) const {
    if (model_.noise_profile.empty()) return values;
    const Matrix factors = (power * model_.noise_profile.log_factors(x_)).array().exp();
    // Several samples may stand side by side.
    for (Index j = 0; j < values.cols(); ++j)
      values.col(j).array() *= factors.col(j % factors.cols()).array();
    return values;
  }

  /// The sd of the noise for each point and output, over that of the spread.
  [[nodiscard]] Matrix noise_roots(const Observed& observed) const {
    return scaled(noise(observed).cwiseSqrt().replicate(1, model_.n_outputs()), 0.5);
  }

  /// The function's variance for each point and output, as multiples of the same two. A noise
  /// profile has yet to scale the first.
  struct Multiples {
    Matrix spread;
    Matrix far;
  };

  [[nodiscard]] Multiples multiples() const {
    Multiples all{leverage(), unfilled(points_.rows(), model_.n_outputs())};
    for (const Doubt& doubt : model_.doubts) {
      const Extra open = extra(doubt);
      for (const Index v : doubt.outputs) {
        all.spread.col(v) += open.spread;
        all.far.col(v) = open.far;
      }
    }
    return all;
  }

  [[nodiscard]] Matrix variance(const Observed& observed) const {
    return variance(observed, multiples());
  }

  [[nodiscard]] Matrix variance(const Observed& observed, Multiples open) const {
    Matrix variance = std::move(open.spread);
    variance.colwise() += noise(observed);
    variance = scaled(std::move(variance), 1);
    variance *= model_.spread().variances().asDiagonal();
    if (!model_.far_cov.empty()) variance += open.far * model_.far_cov.variances().asDiagonal();
    return variance;
  }

  /// At each point, over that of a row of weight 1.
  [[nodiscard]] Vector noise(const Observed& observed) const {
    if (!observed.include_noise) return Vector::Zero(points_.rows());
    if (observed.weights.size() == 0) return Vector::Ones(points_.rows());
    return Sharing{1 - model_.shared_noise, model_.shared_noise}.noise(observed.weights);
  }

 private:
  const ModelState& model_;
  Matrix x_;
  Matrix points_;
  Matrix values_;
  ClosePoints close_;
};

/// The forecasts of all of a model's expansions.
class Outlook {
 public:
  Outlook(const ModelState& model, Matrix x) : model_(model) {
    forecasts_.reserve(model.expansions().size);
    for (const ModelState& part : model.parts) forecasts_.emplace_back(part, x);
    if (model.parts.empty()) forecasts_.emplace_back(model, std::move(x));
  }

  [[nodiscard]] const Forecast& operator[](Index p) const { return forecasts_[p]; }

  /// From what each says of its own outputs.
  template <class Function>
  [[nodiscard]] Matrix gather(const Function& of) const {
    if (model_.parts.empty()) return of(forecasts_[0]);
    Matrix all = unfilled(forecasts_[0].points().rows(), model_.n_outputs());
    for (Index p = 0; p < count(forecasts_); ++p)
      put_cols(all, model_.parts[p].places, of(forecasts_[p]));
    return all;
  }

  [[nodiscard]] Matrix mean() const {
    return gather([](const Forecast& part) { return part.mean(); });
  }

  [[nodiscard]] Matrix noise_roots(const Observed& observed) const {
    return gather([&](const Forecast& part) { return part.noise_roots(observed); });
  }

  /// Of a model of several parts: the square roots of their multiples, once scaled.
  [[nodiscard]] Forecast::Multiples function_roots() const {
    const Index n = forecasts_[0].points().rows();
    Forecast::Multiples roots{Matrix(n, model_.n_outputs()), Matrix(n, model_.n_outputs())};
    for (Index p = 0; p < count(forecasts_); ++p) {
      const auto [spread, far] = forecasts_[p].multiples();
      put_cols(roots.spread, model_.parts[p].places, forecasts_[p].scaled(spread.cwiseSqrt(), 0.5));
      put_cols(roots.far, model_.parts[p].places, far.cwiseSqrt());
    }
    return roots;
  }

 private:
  const ModelState& model_;
  std::vector<Forecast> forecasts_;
};

/// Calls use(first_row, n_rows, outlook) for each block of x. `depth` is about how many products
/// each basis value enters.
template <class Function>
void for_each_outlook(Workers& workers, const ModelState& model, const Table& x, Index depth,
                      const Function& use) {
  double flops = 0;
  for (const ModelState& part : model.expansions()) {
    flops += real(1 + part.basis.size()) * (part.basis.flops_per_value() + 2 * real(depth)) +
             2 * real(part.metric.projection.size() + x.cols());
  }
  workers.run_blocks(x.rows(), block_rows, real(x.rows()) * flops, [&](Index first, Index n) {
    use(first, n, Outlook(model, read_rows(x, range(n, first))));
  });
}

}  // namespace mrvr::detail
