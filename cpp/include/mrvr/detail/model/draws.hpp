// Draws from the predictive distribution, joint over points and outputs.
#pragma once

#include <deque>

#include "mrvr/detail/model/fields.hpp"
#include "mrvr/detail/model/normal.hpp"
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

/// Draws of one expansion's variance terms, for several samples side by side.
class ExpansionSampler {
 public:
  ExpansionSampler(Workers& workers, const Expansion& expansion, Random& random, bool is_part)
      : workers_(workers),
        expansion_(expansion),
        random_(random),
        is_part_(is_part),
        unit_(is_part ? Covariance::independent(Vector::Ones(outputs())) : Covariance()),
        length_(field_length(expansion, is_part)) {
    for (Index t = 0; t < n_variance_terms; ++t) samplers_.emplace_back(workers, covariance(t));
  }

  ExpansionSampler(const ExpansionSampler&) = delete;
  ExpansionSampler& operator=(const ExpansionSampler&) = delete;

  /// Draws so many new functions.
  void renew(Index n_samples) {
    const bool fields = has_fields(expansion_, is_part_);
    fourier_ = {random_, expansion_.basis.centres.cols(),
                fields ? blocks_of(samples_per_set, n_samples) : 0, length_};
    for (Index t = 0; t < n_variance_terms; ++t) {
      const Index features = t == posterior_term ? expansion_.uncertainties[0].factor.cols() : 0;
      feature_weights_[t].resize(features, n_samples * outputs());
      field_weights_[t].resize(fields ? FourierFeatures::size : 0, n_samples * outputs());
    }
    for (Index first = 0; first < n_samples * outputs(); first += outputs()) {
      for (Index t = 0; t < n_variance_terms; ++t) {
        if (const Index n = feature_weights_[t].rows(); n > 0)
          feature_weights_[t].middleCols(first, outputs()) = draw_feature_weights(t, n);
        if (const Index n = field_weights_[t].rows(); n > 0)
          field_weights_[t].middleCols(first, outputs()) = samplers_[t].draw(random_, n);
      }
    }
  }

  /// Before they are ExpansionBlock::scaled.
  [[nodiscard]] PerTerm<Matrix> at(const ExpansionBlock& block) const {
    PerTerm<Matrix> values;
    values.fill(Matrix::Zero(block.size(), field_weights_[0].cols()));
    PerTerm<Matrix> variances;
    variances.fill(Matrix(block.size(), is_part_ ? outputs() : 0));
    const Matrix fourier = fourier_.at(block.points());
    for (const Uncertainty& pattern : expansion_.uncertainties) {
      workers_.checkpoint();
      const PerTerm<VarianceTerm> terms = terms_to_draw(block, pattern, is_part_);
      for (Index t = 0; t < n_variance_terms; ++t) {
        add(values[t], pattern, terms[t].features, feature_weights_[t]);
        add_field(values[t], pattern, terms[t].field, fourier, field_weights_[t]);
        if (is_part_) block.put_multiple(terms[t], pattern, variances[t]);
      }
    }
    for (Index t = 0; t < n_variance_terms && is_part_; ++t)
      values[t].array() /=
          variances[t].cwiseSqrt().eval().replicate(1, values[t].cols() / outputs()).array();
    return values;
  }

 private:
  /// So many samples share their frequencies. That errs in the covariance of many samples by less
  /// than their own chance does.
  static constexpr Index samples_per_set = FourierFeatures::n_frequencies;

  [[nodiscard]] Index outputs() const { return expansion_.n_outputs(); }

  [[nodiscard]] const Covariance& covariance(Index term) const {
    return is_part_ ? unit_ : expansion_.covariances.of_term(term);
  }

  Matrix draw_feature_weights(Index term, Index n) {
    if (expansion_.noise == Noise::full) return samplers_[term].draw(random_, n);
    const Matrix variances = expansion_.output_factors * covariance(term).variances().asDiagonal();
    return random_.normal(n, outputs()).cwiseProduct(variances.cwiseSqrt());
  }

  /// For the outputs of one pattern.
  void add(MatrixRef values, const Uncertainty& pattern, const Matrix& features,
           const ConstRef& weights) const {
    if (count(expansion_.uncertainties) == 1)
      return loops.add_product(values, 1, Form::ab, features, weights);
    const Indices columns = in_each_sample(pattern.outputs, outputs(), values.cols() / outputs());
    Matrix own = pick_cols(values, columns);
    loops.add_product(own, 1, Form::ab, features, pick_cols(weights, columns));
    put_cols(values, columns, own);
  }

  void add_field(Matrix& values, const Uncertainty& pattern, const Vector& variances,
                 const Matrix& fourier, const Matrix& weights) const {
    const Vector sds = (variances / FourierFeatures::n_frequencies).cwiseSqrt();
    const Index width = samples_per_set * outputs();
    for (Index set = 0; set * FourierFeatures::size < fourier.cols(); ++set) {
      const Index n = std::min(width, values.cols() - set * width);
      add(values.middleCols(set * width, n), pattern,
          sds.asDiagonal() * fourier.middleCols(set * FourierFeatures::size, FourierFeatures::size),
          weights.middleCols(set * width, n));
    }
  }

  Workers& workers_;
  const Expansion& expansion_;
  Random& random_;
  bool is_part_;
  Covariance unit_;
  double length_;
  std::vector<NormalSampler> samplers_;
  FourierFeatures fourier_;
  PerTerm<Matrix> feature_weights_;
  PerTerm<Matrix> field_weights_;
};

/// Draws of a whole model's function around its mean.
class ModelSampler {
 public:
  ModelSampler(Workers& workers, const ModelState& model, Random& random) : model_(model) {
    for (const Expansion& part : model.expansions)
      parts_.emplace_back(workers, part, random, model.has_parts());
    for (Index t = 0; t < n_variance_terms && model.has_parts(); ++t)
      roots_.emplace_back(workers, model.covariances().of_term(t));
  }

  void renew(Index n_samples) {
    n_samples_ = n_samples;
    for (ExpansionSampler& part : parts_) part.renew(n_samples);
  }

  [[nodiscard]] Matrix at(const ModelBlock& block) const {
    const Index outputs = model_.n_outputs();
    Matrix sum = Matrix::Zero(block.size(), n_samples_ * outputs);
    if (!model_.has_parts()) {
      PerTerm<Matrix> terms = parts_[0].at(block[0]);
      for (Index t = 0; t < n_variance_terms; ++t)
        sum += block[0].scaled(t, std::move(terms[t]), 0.5);
      return sum;
    }
    PerTerm<Matrix> terms;
    terms.fill(sum);
    for (Index p = 0; p < count(parts_); ++p) {
      const PerTerm<Matrix> own = parts_[p].at(block[p]);
      const Indices columns = in_each_sample(model_.outputs_of(p), outputs, n_samples_);
      for (Index t = 0; t < n_variance_terms; ++t) put_cols(terms[t], columns, own[t]);
    }
    const PerTerm<Matrix> sds = block.term_sds();
    for (Index t = 0; t < n_variance_terms; ++t) {
      for (Index first = 0; first < sum.cols(); first += outputs) {
        sum.middleCols(first, outputs) +=
            roots_[t].of(terms[t].middleCols(first, outputs)).cwiseProduct(sds[t]);
      }
    }
    return sum;
  }

 private:
  const ModelState& model_;
  std::deque<ExpansionSampler> parts_;
  std::vector<SymmetricRoot> roots_;
  Index n_samples_ = 0;
};

/// V×(n_samples·n): the columns run through the points for each sample in turn.
inline Matrix draw(Workers& workers, const ModelState& model, const Table& x, Index n_samples,
                   std::uint64_t seed, const NewRowNoise& noise) {
  const Index outputs = model.n_outputs();
  require(n_samples >= 0, "n_samples must not be negative, not ", n_samples);
  check_points(workers, model, x, real(outputs) * real(n_samples));
  check_noise(model, x, noise);

  Random random(seed);
  const NormalSampler noises(workers, model.covariances().predictive_noise());
  ModelSampler functions(workers, model, random);
  Matrix draws(outputs, n_samples * x.rows());
  const Index batch = blocks_of(outputs, 512);
  for (Index done = 0; done < n_samples && x.rows() > 0; done += batch) {
    workers.checkpoint();
    const Index size = std::min(batch, n_samples - done);
    functions.renew(size);
    const std::uint64_t noise_seed = random.bits();
    const auto fill = [&](Index first, const ModelBlock& at) {
      Matrix values = functions.at(at);
      const Matrix mean = at.mean();
      const Matrix sds = at.noise_sds(noise.rows(first, at.size()));
      Random own(noise_seed + static_cast<std::uint64_t>(first));
      for (Index k = 0; k < size; ++k) {
        auto sample = values.middleCols(k * outputs, outputs);
        sample += mean;
        if (noise.included || !at.effects().empty())
          sample += sds.cwiseProduct(noises.draw(own, at.size()));
        model.preprocessing.warps.invert(sample);
        draws.middleCols((done + k) * x.rows() + first, at.size()) = sample.transpose();
      }
    };
    for_each_block<ModelBlock>(workers, model, x, size * outputs, fill);
  }
  return draws;
}

}  // namespace mrvr::detail
