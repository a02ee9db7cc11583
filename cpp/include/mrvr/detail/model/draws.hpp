// Draws from the predictive distribution, joint over points and outputs.
#pragma once

#include <deque>

#include "mrvr/detail/basis/spread.hpp"
#include "mrvr/detail/model/predict.hpp"

namespace mrvr::detail {

/// The columns of some outputs among so many samples that stand side by side.
inline Indices in_each_sample(const Indices& some, Index outputs, Index n_samples) {
  Indices columns;
  for (Index k = 0; k < n_samples; ++k) {
    for (const Index v : some) columns.push_back(k * outputs + v);
  }
  return columns;
}

// What the bases leave open is a smooth field of unit variance, times its sd at each point. Its
// correlation is an RBF kernel. The outputs of a `part` are drawn as if independent, for its whole
// to correlate.

inline bool has_field(const ModelState& model, bool part) { return part || !model.far_cov.empty(); }

/// The field varies as fast as the bases can: over the typical distance between neighbours.
inline double field_length(const ModelState& model, bool part) {
  if (model.widens_by_distance) return model.doubts[0].reach;
  return has_field(model, part) ? std::min(1.0, spacing(model.basis.centres, 0.5)) : 1;
}

inline constexpr double least_part_variance = 1e-100;  // A certain part still has a direction.

inline Forecast::Extra field_variances(const Forecast& at, const Doubt& doubt, bool part) {
  Forecast::Extra open = at.extra(doubt);
  if (!part) return open;
  return {open.spread.array() + least_part_variance, open.far.setOnes()};
}

/// Draws of one expansion's function around its mean, for several samples side by side.
class FunctionSampler {
 public:
  FunctionSampler(Workers& workers, const ModelState& model, Random& random, bool part)
      : workers_(workers),
        model_(model),
        random_(random),
        part_(part),
        unit_(part ? Covariance::independent(Vector::Ones(model.n_outputs())) : Covariance()),
        spread_(workers, part ? unit_ : model.spread()),
        far_(workers, part ? unit_ : model.far_cov),
        wavelength_(field_length(model, part)) {}
  FunctionSampler(const FunctionSampler&) = delete;
  FunctionSampler& operator=(const FunctionSampler&) = delete;

  /// Draws so many new functions.
  void renew(Index n_samples) {
    const Index waves =
        has_field(model_, part_) ? n_waves * blocks_of(samples_per_field, n_samples) : 0;
    frequencies_ = random_.normal(model_.basis.centres.cols(), waves);
    coefficients_ = draw_coefficients(n_samples);
  }

  /// Their terms for the spread, before any noise profile, and for far_cov. Those of a part have
  /// the variance 1 everywhere.
  [[nodiscard]] Forecast::Multiples terms(const Forecast& at) const {
    const Matrix zeros = Matrix::Zero(at.points().rows(), coefficients_.cols());
    Forecast::Multiples terms{zeros, zeros};
    const Matrix all_waves = waves(at.points());
    const Index width = samples_per_field * model_.n_outputs();
    for (const Doubt& doubt : model_.doubts) {
      workers_.checkpoint();
      const Index size = doubt.factor.cols();
      add_term(terms.spread, doubt, at.features(doubt), coefficients_.topRows(size));
      if (!has_field(model_, part_)) continue;
      const Forecast::Extra open = field_variances(at, doubt, part_);
      for (Index first = 0; first < zeros.cols(); first += width) {
        const Index n = std::min(width, zeros.cols() - first);
        const auto field = all_waves.middleCols(first / width * field_size, field_size);
        add_term(terms.spread.middleCols(first, n), doubt,
                 (open.spread / n_waves).cwiseSqrt().asDiagonal() * field,
                 coefficients_.block(size, first, field_size, n));
        add_term(terms.far.middleCols(first, n), doubt,
                 (open.far / n_waves).cwiseSqrt().asDiagonal() * field,
                 coefficients_.block(size + field_size, first, field_size, n));
      }
    }
    if (!part_) return terms;
    const Matrix sds = (at.multiples().spread.array() + least_part_variance).sqrt();
    terms.spread.array() /= sds.replicate(1, zeros.cols() / sds.cols()).array();
    return terms;
  }

 private:
  /// A field is a sum of so many random waves, each a cosine and a sine.
  static constexpr Index n_waves = 64;
  static constexpr Index field_size = 2 * n_waves;
  /// So many samples share their waves. That errs in the covariance of many samples by less than
  /// their own chance does.
  static constexpr Index samples_per_field = n_waves;

  /// For the outputs of one panel.
  void add_term(MatrixRef values, const Doubt& doubt, const Matrix& features,
                const ConstRef& coefficients) const {
    if (count(model_.doubts) == 1)
      return loops.add_product(values, 1, Form::ab, features, coefficients);
    const Indices columns =
        in_each_sample(doubt.outputs, model_.n_outputs(), values.cols() / model_.n_outputs());
    Matrix own = pick_cols(values, columns);
    loops.add_product(own, 1, Form::ab, features, pick_cols(coefficients, columns));
    put_cols(values, columns, own);
  }

  /// Of each field in turn.
  [[nodiscard]] Matrix waves(const Matrix& points) const {
    Matrix phases = Matrix::Zero(points.rows(), frequencies_.cols());
    loops.add_product(phases, 1 / wavelength_, Form::ab, points, frequencies_);
    Matrix waves(phases.rows(), 2 * phases.cols());
    for (Index first = 0; first < phases.cols(); first += n_waves) {
      const auto own = phases.middleCols(first, n_waves).array();
      waves.middleCols(2 * first, field_size) << own.cos(), own.sin();
    }
    return waves;
  }

  /// Of the features, for so many samples side by side.
  Matrix draw_coefficients(Index n_samples) {
    const Index outputs = model_.n_outputs();
    const Index size = model_.doubts[0].factor.cols();
    const bool fields = has_field(model_, part_);
    Matrix coefficients(size + (fields ? 2 * field_size : 0), n_samples * outputs);
    for (Index k = 0; k < n_samples; ++k) {
      auto sample = coefficients.middleCols(k * outputs, outputs);
      if (model_.noise == Noise::full) {
        sample.topRows(size) = spread_.draw(random_, size);
      } else {
        const Matrix variances =
            model_.spectrum * (part_ ? unit_ : model_.spread()).variances().asDiagonal();
        sample.topRows(size) = random_.normal(size, outputs).cwiseProduct(variances.cwiseSqrt());
      }
      if (fields) {
        sample.middleRows(size, field_size) = spread_.draw(random_, field_size);
        sample.bottomRows(field_size) = far_.draw(random_, field_size);
      }
    }
    return coefficients;
  }

  Workers& workers_;
  const ModelState& model_;
  Random& random_;
  bool part_;
  Covariance unit_;
  Gaussian spread_;
  Gaussian far_;
  double wavelength_;
  Matrix frequencies_;
  Matrix coefficients_;
};

/// The same for a whole model.
class ModelSampler {
 public:
  ModelSampler(Workers& workers, const ModelState& model, Random& random)
      : model_(model),
        spread_(workers, model.parts.empty() ? Covariance() : model.spread()),
        far_(workers, model.parts.empty() ? Covariance() : model.far_cov) {
    for (const ModelState& part : model.expansions())
      parts_.emplace_back(workers, part, random, !model.parts.empty());
  }

  void renew(Index n_samples) {
    n_samples_ = n_samples;
    for (FunctionSampler& part : parts_) part.renew(n_samples);
  }

  [[nodiscard]] Matrix deviations(const Outlook& at) const {
    if (model_.parts.empty()) {
      Forecast::Multiples terms = parts_[0].terms(at[0]);
      return at[0].scaled(std::move(terms.spread), 0.5) + terms.far;
    }
    const Index outputs = model_.n_outputs();
    const Forecast::Multiples roots = at.function_roots();
    Matrix spread(roots.spread.rows(), n_samples_ * outputs);
    Matrix far(spread.rows(), spread.cols());
    for (Index p = 0; p < count(parts_); ++p) {
      const Forecast::Multiples terms = parts_[p].terms(at[p]);
      const Indices columns = in_each_sample(model_.parts[p].places, outputs, n_samples_);
      put_cols(spread, columns, terms.spread);
      put_cols(far, columns, terms.far);
    }
    for (Index first = 0; first < spread.cols(); first += outputs) {
      auto sample = spread.middleCols(first, outputs);
      sample = spread_.of(sample).cwiseProduct(roots.spread) +
               far_.of(far.middleCols(first, outputs)).cwiseProduct(roots.far);
    }
    return spread;
  }

 private:
  const ModelState& model_;
  Blend spread_;
  Blend far_;
  std::deque<FunctionSampler> parts_;
  Index n_samples_ = 0;
};

/// V×(n_samples·n): the columns run through the points for each sample in turn.
inline Matrix draw(Workers& workers, const ModelState& model, const Table& x, Index n_samples,
                   std::uint64_t seed, const Observed& observed) {
  const Index outputs = model.n_outputs();
  require(n_samples >= 0, "n_samples must not be negative, not ", n_samples);
  check_points(workers, model, x, real(outputs) * real(n_samples));
  check_observed(model, x, observed);
  Random random(seed);
  const Gaussian spread(workers, model.spread());
  ModelSampler functions(workers, model, random);
  Matrix draws(outputs, n_samples * x.rows());
  const Index batch = blocks_of(outputs, 512);
  for (Index done = 0; done < n_samples && x.rows() > 0; done += batch) {
    workers.checkpoint();
    const Index size = std::min(batch, n_samples - done);
    functions.renew(size);
    const std::uint64_t noise_seed = random.bits();
    for_each_outlook(workers, model, x, size * outputs,
                     [&](Index first, Index n, const Outlook& at) {
                       Matrix values = functions.deviations(at);
                       const Matrix mean = at.mean();
                       const Matrix roots = at.noise_roots(observed.rows(first, n));
                       Random noise(noise_seed + static_cast<std::uint64_t>(first));
                       for (Index k = 0; k < size; ++k) {
                         auto sample = values.middleCols(k * outputs, outputs);
                         sample += mean;
                         if (observed.include_noise)
                           sample += roots.cwiseProduct(spread.draw(noise, n));
                         draws.middleCols((done + k) * x.rows() + first, n) = sample.transpose();
                       }
                     });
  }
  return draws;
}

}  // namespace mrvr::detail
