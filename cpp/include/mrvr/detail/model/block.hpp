// A model at one block of points. The formulas are in expansion.hpp.
#pragma once

#include "mrvr/detail/kernel/design.hpp"
#include "mrvr/detail/kernel/near_one.hpp"
#include "mrvr/detail/model/version1.hpp"

namespace mrvr::detail {

/// The noise of the new observations that a prediction describes.
struct NewRowNoise {
  bool included = true;  ///< If not, it describes the function.
  Vector weights;        ///< Empty if all are 1.

  [[nodiscard]] NewRowNoise rows(Index first, Index n) const {
    return {included, weights.size() > 0 ? Vector(weights.segment(first, n)) : Vector()};
  }
};

/// One variance term of one pattern, at each point. It is a random function: the features times
/// independent weights, plus a smooth field that stands for what no feature describes.
struct VarianceTerm {
  Matrix features;
  Vector field;  ///< Its variance.
};

class ExpansionBlock {
 public:
  ExpansionBlock(const Expansion& expansion, Matrix x)
      : expansion_(expansion),
        x_(expansion.noise_function.empty() ? Matrix() : x),
        sources_(sources_at(x)),
        points_(mapped(std::move(x))),
        values_(expansion.basis.at(points_)),
        near_one_(expansion.basis, points_, values_) {}

  /// For each point, if each basis value enters about `depth` products.
  static double flops(const Expansion& expansion, Index depth) {
    const Basis& basis = expansion.basis;
    double sum = real(1 + basis.size()) * (basis.flops_per_value() + 2 * real(depth)) +
                 2 * real(expansion.map().projection().size() + expansion.n_inputs());
    for (const Expansion& source : expansion.drift.sources) sum += flops(source, depth);
    return sum;
  }

  [[nodiscard]] Index size() const { return points_.rows(); }
  [[nodiscard]] const Matrix& points() const { return points_; }
  [[nodiscard]] const Matrix& values() const { return values_; }

  /// Those of its drift, at the same points.
  [[nodiscard]] const std::vector<ExpansionBlock>& sources() const { return sources_; }

  [[nodiscard]] Matrix mean_without_drift() const {
    Matrix mean = expansion_.mean_from(values_);
    near_one_.refine(expansion_.bias, expansion_.weights, mean);
    return mean;
  }

  [[nodiscard]] Matrix mean() const {
    Matrix mean = mean_without_drift();
    for (Index s = 0; s < count(sources_); ++s)
      mean += expansion_.drift.coefficients[s] * sources_[s].mean();
    return mean;
  }

  /// φ·factor
  [[nodiscard]] Matrix features(const Uncertainty& pattern) const {
    Matrix features = pattern.factor.row(0).replicate(size(), 1);
    const auto rest = pattern.factor.bottomRows(values_.cols());
    if (is_triangular(pattern)) {
      features.rightCols(rest.rows()) += times_upper(values_, rest.rightCols(rest.rows()));
    } else {
      loops.add_product(features, 1, Form::ab, values_, rest);
    }
    near_one_.refine(pattern.factor.row(0).transpose(), rest, features);
    return features;
  }

  /// The list that every kind of prediction of the variance runs through. If the points are to be
  /// looked at only `singly`, the leverage may be in the field, and no features are stored.
  [[nodiscard]] PerTerm<VarianceTerm> terms(const Uncertainty& pattern, bool singly = false) const {
    PerTerm<VarianceTerm> terms;
    terms.fill({Matrix(size(), 0), Vector::Zero(size())});
    if (singly && is_triangular(pattern) && near_one_.empty()) {
      const Index m = values_.cols();
      const Vector first = pattern.factor.row(0).transpose();
      Vector& leverage = terms[posterior_term].field;
      leverage.setConstant(first.head(first.size() - m).squaredNorm());
      loops.add_squared_norms_times_upper(leverage, values_, pattern.factor.bottomRightCorner(m, m),
                                          first.tail(m));
    } else {
      terms[posterior_term].features = features(pattern);
    }
    if (expansion_.widens_by_distance) {
      terms[extrapolation_term].field = extrapolation_by_distance(expansion_, points_);
    } else if (!pattern.residual.empty()) {
      const Remainder left = pattern.residual.at(points_, expansion_.basis, values_);
      terms[posterior_term].field.array() +=
          pattern.compression_share + pattern.residual_share * left.variance.array();
      terms[extrapolation_term].field = left.extrapolation(pattern.threshold);
    }
    for (Index s = 0; s < count(sources_); ++s) {
      terms[posterior_term].field += std::pow(expansion_.drift.coefficients[s], 2) /
                                     expansion_.covariances.predictive_noise().variances()[0] *
                                     sources_[s].function_variance();
    }
    return terms;
  }

  /// Sets the columns of a pattern's outputs to a term's multiple.
  void put_multiple(const VarianceTerm& term, const Uncertainty& pattern, Matrix& all) const {
    if (expansion_.are_separate(term.features)) {
      Matrix own = Matrix::Zero(size(), count(pattern.outputs));
      loops.add_product(own, 1, Form::ab, term.features.cwiseAbs2(),
                        pick_cols(expansion_.output_factors, pattern.outputs));
      put_cols(all, pattern.outputs, own.colwise() + term.field);
    } else {
      const Vector own = squared_row_norms(term.features) + term.field;
      for (const Index v : pattern.outputs) all.col(v) = own;
    }
  }

  /// For each point and output, before they are `scaled`.
  [[nodiscard]] PerTerm<Matrix> multiples() const {
    PerTerm<Matrix> all;
    for (Matrix& one : all) one = unfilled(size(), expansion_.n_outputs());
    for (const Uncertainty& pattern : expansion_.uncertainties) {
      const PerTerm<VarianceTerm> own = terms(pattern, true);
      for (Index t = 0; t < n_variance_terms; ++t) put_multiple(own[t], pattern, all[t]);
    }
    return all;
  }

  /// A term's values for each point and output, times a power of the noise function's factors if
  /// those apply to it. Several samples may stand side by side.
  [[nodiscard]] Matrix scaled(Index term, Matrix values, double power) const {
    if (term != posterior_term || expansion_.noise_function.empty()) return values;
    const Matrix factors = (power * expansion_.noise_function.log_factors(x_)).array().exp();
    for (Index j = 0; j < values.cols(); ++j)
      values.col(j).array() *= factors.col(j % factors.cols()).array();
    return values;
  }

  /// At each point, over that of a row of weight 1.
  [[nodiscard]] Vector noise(const NewRowNoise& noise) const {
    if (!noise.included) return Vector::Zero(size());
    if (noise.weights.size() == 0) return Vector::Ones(size());
    const double shared = expansion_.shared_noise;
    return NoiseComponents{1 - shared, shared}.variances(noise.weights);
  }

  /// The sd of the noise for each point and output, over that of S.
  [[nodiscard]] Matrix noise_sds(const NewRowNoise& of_rows) const {
    return scaled(posterior_term, noise(of_rows).cwiseSqrt().replicate(1, expansion_.n_outputs()),
                  0.5);
  }

  [[nodiscard]] Matrix variance(const NewRowNoise& of_rows, PerTerm<Matrix> multiples) const {
    multiples[posterior_term].colwise() += noise(of_rows);
    Matrix sum;
    for (Index t = 0; t < n_variance_terms; ++t) {
      const Covariance& covariance = expansion_.covariances.of_term(t);
      if (covariance.empty()) continue;
      Matrix own = scaled(t, std::move(multiples[t]), 1);
      if (sum.size() == 0) {
        sum = std::move(own *= covariance.variances().asDiagonal());
      } else {
        sum += own * covariance.variances().asDiagonal();
      }
    }
    return sum;
  }

  [[nodiscard]] Matrix function_variance() const { return variance({false, {}}, multiples()); }

 private:
  [[nodiscard]] bool is_triangular(const Uncertainty& pattern) const {
    return expansion_.noise == Noise::full && pattern.factor.cols() >= values_.cols();
  }

  [[nodiscard]] std::vector<ExpansionBlock> sources_at(const Matrix& x) const {
    std::vector<ExpansionBlock> blocks;
    blocks.reserve(expansion_.drift.sources.size());
    for (const Expansion& source : expansion_.drift.sources) blocks.emplace_back(source, x);
    return blocks;
  }

  [[nodiscard]] Matrix mapped(Matrix x) const {
    Workers serial;
    return expansion_.map()(serial, std::move(x));
  }

  const Expansion& expansion_;
  Matrix x_;  // Kept only for a noise function.
  std::vector<ExpansionBlock> sources_;
  Matrix points_;
  Matrix values_;
  NearOneKernel near_one_;
};

/// All of a model's expansions at the same rows of X. Its outputs are still warped.
class ModelBlock {
 public:
  ModelBlock(const ModelState& model, Matrix x)
      : model_(model), effects_(model.preprocessing.encode(x)) {
    blocks_.reserve(model.expansions.size());
    for (Index p = 0; p + 1 < count(model.expansions); ++p)
      blocks_.emplace_back(model.expansions[p], x);
    blocks_.emplace_back(model.expansions.back(), std::move(x));
  }

  static double flops(const ModelState& model, Index depth) {
    double sum = 0;
    for (const Expansion& part : model.expansions) sum += ExpansionBlock::flops(part, depth);
    return sum;
  }

  [[nodiscard]] Index size() const { return blocks_[0].size(); }
  [[nodiscard]] const ExpansionBlock& operator[](Index p) const { return blocks_[p]; }

  [[nodiscard]] const RowEffects& effects() const { return effects_; }

  [[nodiscard]] Matrix mean() const {
    Matrix mean = gather(std::mem_fn(&ExpansionBlock::mean));
    if (!effects_.empty()) mean += effects_.means;
    return mean;
  }

  [[nodiscard]] Matrix variance(const NewRowNoise& noise) const {
    Matrix variance =
        gather([&](const ExpansionBlock& part) { return part.variance(noise, part.multiples()); });
    if (!effects_.empty()) variance += effects_.variances;
    return variance;
  }

  /// The variances of the rows' effects count as noise, even if that is not `included`.
  [[nodiscard]] Matrix noise_sds(const NewRowNoise& noise) const {
    Matrix sds = gather([&](const ExpansionBlock& part) { return part.noise_sds(noise); });
    if (effects_.empty()) return sds;
    const Vector variances = model_.covariances().predictive_noise().variances();
    const Vector precisions = (variances.array() > 0).select(variances.cwiseInverse(), 0);
    return (sds.cwiseAbs2() + effects_.variances * precisions.asDiagonal()).cwiseSqrt();
  }

  /// For several parts: the square roots of their multiples, once scaled.
  [[nodiscard]] PerTerm<Matrix> term_sds() const {
    PerTerm<Matrix> sds;
    sds.fill(Matrix(size(), model_.n_outputs()));
    for (Index p = 0; p < count(blocks_); ++p) {
      const PerTerm<Matrix> multiples = blocks_[p].multiples();
      for (Index t = 0; t < n_variance_terms; ++t) {
        put_cols(sds[t], model_.outputs_of(p), blocks_[p].scaled(t, multiples[t].cwiseSqrt(), 0.5));
      }
    }
    return sds;
  }

 private:
  /// From what each expansion says of its own outputs.
  template <class Function>
  [[nodiscard]] Matrix gather(const Function& of) const {
    if (!model_.has_parts()) return of(blocks_[0]);
    Matrix all = unfilled(size(), model_.n_outputs());
    for (Index p = 0; p < count(blocks_); ++p) put_cols(all, model_.outputs_of(p), of(blocks_[p]));
    return all;
  }

  const ModelState& model_;
  RowEffects effects_;
  std::vector<ExpansionBlock> blocks_;
};

/// Calls use(first_row, block) for each Block of x, of a model or an expansion.
template <class Block, class Model>
void for_each_block(Workers& workers, const Model& model, const Table& x, Index depth,
                    const std::function<void(Index, const Block&)>& use) {
  workers.run_blocks(
      x.rows(), block_rows, real(x.rows()) * Block::flops(model, depth),
      [&](Index first, Index n) { use(first, Block(model, read_rows(x, range(n, first)))); });
}

/// The `depth` of a prediction that needs the variance terms.
inline Index variance_depth(const ModelState& model) {
  return count(model.first().uncertainties) * model.n_vectors();
}

}  // namespace mrvr::detail
