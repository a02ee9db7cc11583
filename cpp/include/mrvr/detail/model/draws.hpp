// Draws from the predictive distribution, joint over points and outputs.
#pragma once

#include "mrvr/detail/basis/spread.hpp"
#include "mrvr/detail/model/predict.hpp"

namespace mrvr::detail {

class Sampler {
 public:
  Sampler(Workers& workers, const ModelState& model, std::uint64_t seed)
      : workers_(workers),
        model_(model),
        random_(seed),
        spread_(workers, model.spread()),
        far_(workers, model.far_cov),
        wavelength_(field_length()) {}

  /// V×(n_samples·n): the columns run through the points for each sample in turn.
  Matrix draw(const Table& x, Index n_samples, const Observed& observed) {
    const Index outputs = model_.n_outputs();
    require(n_samples >= 0, "n_samples must not be negative, not ", n_samples);
    check_points(workers_, model_, x, real(outputs) * real(n_samples));
    const Vector noise_sds = noise_multiples(model_, x, observed).cwiseSqrt();
    Matrix draws(outputs, n_samples * x.rows());
    const Index batch = blocks_of(outputs, 512);
    for (Index done = 0; done < n_samples && x.rows() > 0; done += batch) {
      workers_.checkpoint();
      const Index size = std::min(batch, n_samples - done);
      frequencies_ = random_.normal(model_.basis.centres.cols(), has_field() ? n_waves : 0);
      const Matrix coefficients = draw_coefficients(size);
      const std::uint64_t noise_seed = random_.bits();
      for_each_forecast(
          workers_, model_, x, size * outputs, [&](Index first, Index n, const Forecast& at) {
            const Matrix values = functions(at, coefficients);
            Random noise(noise_seed + static_cast<std::uint64_t>(first));
            for (Index k = 0; k < size; ++k) {
              Matrix sample = values.middleCols(k * outputs, outputs);
              if (observed.include_noise)
                sample += noise_sds.segment(first, n).asDiagonal() * spread_.draw(noise, n);
              draws.middleCols((done + k) * x.rows() + first, n) = sample.transpose();
            }
          });
    }
    return draws;
  }

 private:
  /// What the bases leave open is a smooth field of unit variance, a sum of so many waves, times
  /// its standard deviation at each point.
  static constexpr Index n_waves = 64;

  [[nodiscard]] bool has_field() const { return !model_.far_cov.empty(); }

  /// The field varies as fast as the bases can: over the typical distance between neighbours.
  [[nodiscard]] double field_length() const {
    if (model_.widens_by_distance) return model_.doubts[0].reach;
    return has_field() ? std::min(1.0, spacing(model_.basis.centres, 0.5)) : 1;
  }

  /// The samples of the function at some points, side by side.
  [[nodiscard]] Matrix functions(const Forecast& at, const Matrix& coefficients) const {
    const Index outputs = model_.n_outputs();
    Matrix values = at.mean().replicate(1, coefficients.cols() / outputs);
    const Matrix field = waves(at.points());
    if (count(model_.doubts) == 1) {
      loops.add_product(values, 1, Form::ab, features(at, model_.doubts[0], field), coefficients);
      return values;
    }
    for (const Doubt& doubt : model_.doubts) {
      workers_.checkpoint();
      Indices columns;
      for (Index first = 0; first < values.cols(); first += outputs) {
        for (const Index v : doubt.outputs) columns.push_back(first + v);
      }
      Matrix own = pick_cols(values, columns);
      loops.add_product(own, 1, Form::ab, features(at, doubt, field),
                        pick_cols(coefficients, columns));
      put_cols(values, columns, own);
    }
    return values;
  }

  [[nodiscard]] Matrix waves(const Matrix& points) const {
    if (!has_field()) return {};
    Matrix phases = Matrix::Zero(points.rows(), n_waves);
    loops.add_product(phases, 1 / wavelength_, Form::ab, points, frequencies_);
    Matrix waves(phases.rows(), 2 * n_waves);
    waves << phases.array().cos(), phases.array().sin();
    return waves;
  }

  static Matrix features(const Forecast& at, const Doubt& doubt, const Matrix& waves) {
    if (waves.size() == 0) return at.features(doubt);
    const Forecast::Extra open = at.extra(doubt);
    Matrix features(waves.rows(), doubt.factor.cols() + 2 * waves.cols());
    features << at.features(doubt), (open.spread / n_waves).cwiseSqrt().asDiagonal() * waves,
        (open.far / n_waves).cwiseSqrt().asDiagonal() * waves;
    return features;
  }

  /// Of the features, for so many samples side by side.
  Matrix draw_coefficients(Index n_samples) {
    const Index outputs = model_.n_outputs();
    const Index size = model_.doubts[0].factor.cols();
    const Index field_size = 2 * frequencies_.cols();
    Matrix coefficients(size + 2 * field_size, n_samples * outputs);
    for (Index k = 0; k < n_samples; ++k) {
      auto sample = coefficients.middleCols(k * outputs, outputs);
      if (model_.noise == Noise::full) {
        sample.topRows(size) = spread_.draw(random_, size);
      } else {
        const Matrix variances = model_.spectrum * model_.spread().variances().asDiagonal();
        sample.topRows(size) = random_.normal(size, outputs).cwiseProduct(variances.cwiseSqrt());
      }
      if (field_size > 0) {
        sample.middleRows(size, field_size) = spread_.draw(random_, field_size);
        sample.bottomRows(field_size) = far_.draw(random_, field_size);
      }
    }
    return coefficients;
  }

  Workers& workers_;
  const ModelState& model_;
  Random random_;
  Gaussian spread_;
  Gaussian far_;
  double wavelength_;
  Matrix frequencies_;
};

}  // namespace mrvr::detail
