// Draws from the predictive distribution, joint over points and outputs.
#pragma once

#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/model/predict.hpp"

namespace mrvr::detail {

class Sampler {
 public:
  Sampler(Workers& workers, const ModelState& model, std::uint64_t seed)
      : workers_(workers),
        model_(model),
        random_(seed),
        spread_root_(jittered_cholesky(workers, model.spread())),
        far_root_(jittered_cholesky(workers, model.far_cov)),
        frequencies_(
            random_.normal(model.basis.centres.cols(), far_root_.size() > 0 ? n_waves : 0)) {}

  /// V×(n_samples·n): the columns run through the points for each sample in turn.
  Matrix draw(const Table& x, Index n_samples, bool include_noise) {
    const Index outputs = model_.n_outputs();
    require(n_samples >= 0, "n_samples must not be negative, not ", n_samples);
    check_points(workers_, model_, x, real(outputs) * real(n_samples));
    Matrix draws(outputs, n_samples * x.rows());
    const Index batch = blocks_of(outputs, 512);
    for (Index done = 0; done < n_samples && x.rows() > 0; done += batch) {
      workers_.checkpoint();
      const Index size = std::min(batch, n_samples - done);
      const Matrix coefficients = draw_coefficients(size);
      const std::uint64_t noise_seed = random_.bits();
      for_each_forecast(workers_, model_, x, size * outputs,
                        [&](Index first, Index n, const Forecast& at) {
                          Matrix values = at.mean().replicate(1, size);
                          loops.add_product(values, 1, Form::ab, features(at), coefficients);
                          Random noise(noise_seed + static_cast<std::uint64_t>(first));
                          for (Index k = 0; k < size; ++k) {
                            auto sample = values.middleCols(k * outputs, outputs);
                            if (include_noise)
                              sample += times_upper(noise.normal(n, outputs), spread_root_);
                            draws.middleCols((done + k) * x.rows() + first, n) = sample.transpose();
                          }
                        });
    }
    return draws;
  }

 private:
  /// The extra spread away from the data is a smooth field of unit variance, a sum of so many
  /// waves.
  static constexpr Index n_waves = 64;

  [[nodiscard]] Matrix features(const Forecast& at) const {
    if (frequencies_.cols() == 0) return at.features();
    Matrix phases = Matrix::Zero(at.points().rows(), n_waves);
    loops.add_product(phases, 1 / model_.reach, Form::ab, at.points(), frequencies_);
    const Vector amplitudes = (at.novelty() / n_waves).cwiseSqrt();
    Matrix features(phases.rows(), model_.factor.cols() + 2 * n_waves);
    features.leftCols(model_.factor.cols()) = at.features();
    features.middleCols(model_.factor.cols(), n_waves) =
        amplitudes.asDiagonal() * phases.array().cos().matrix();
    features.rightCols(n_waves) = amplitudes.asDiagonal() * phases.array().sin().matrix();
    return features;
  }

  /// Of the features, for so many samples side by side.
  Matrix draw_coefficients(Index n_samples) {
    const Index outputs = model_.n_outputs();
    const Index size = model_.factor.cols();
    const Index far_size = 2 * frequencies_.cols();
    Matrix coefficients(size + far_size, n_samples * outputs);
    for (Index k = 0; k < n_samples; ++k) {
      auto sample = coefficients.middleCols(k * outputs, outputs);
      const Matrix normal = random_.normal(size, outputs);
      if (model_.noise == Noise::full) {
        sample.topRows(size) = times_upper(normal, spread_root_);
      } else {
        const Matrix variances = model_.spectrum * model_.spread().diagonal().asDiagonal();
        sample.topRows(size) = normal.cwiseProduct(variances.cwiseSqrt());
      }
      if (far_size > 0) {
        sample.bottomRows(far_size) = times_upper(random_.normal(far_size, outputs), far_root_);
      }
    }
    return coefficients;
  }

  Workers& workers_;
  const ModelState& model_;
  Random random_;
  Matrix spread_root_;
  Matrix far_root_;
  Matrix frequencies_;
};

}  // namespace mrvr::detail
