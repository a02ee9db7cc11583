// The predictive covariance between the outputs, at each point.
#pragma once

#include "mrvr/detail/model/predict.hpp"

namespace mrvr::detail {

/// To each point's V×V block: a covariance times the products of that point's row of `sds`.
inline void add_scaled(const Matrix& sds, const Matrix& covariance, MatrixRef blocks) {
  const Index outputs = covariance.cols();
  const Matrix columns = sds.transpose();
  for (Index i = 0; i < sds.rows(); ++i) {
    for (Index b = 0; b < outputs; ++b) {
      if (columns(b, i) != 0)
        blocks.col(i * outputs + b) +=
            (columns(b, i) * columns.col(i)).cwiseProduct(covariance.col(b));
    }
  }
}

/// The same for term t of a single expansion, whose `terms` are those of each pattern.
inline void add_term(const Expansion& expansion, const ExpansionBlock& at,
                     const std::vector<PerTerm<VarianceTerm>>& terms, Index t,
                     const Matrix& covariance, MatrixRef blocks) {
  const Index n = at.size();
  const Index outputs = expansion.n_outputs();
  const Index patterns = count(terms);
  const bool separate = expansion.are_separate(terms[0][t].features);
  // For each point and pattern, a column whose inner products are the multiples.
  Matrix roots(1 + (separate ? 0 : terms[0][t].features.cols()), n * patterns);
  Matrix diagonal = Matrix::Zero(n, outputs);  // What separate features add.
  Indices pattern_of(outputs);
  for (Index g = 0; g < patterns; ++g) {
    const auto& [features, field] = terms[g][t];
    const Uncertainty& pattern = expansion.uncertainties[g];
    auto own = roots.middleCols(g * n, n);
    own.row(0) = field.cwiseSqrt().transpose();
    if (separate) {
      at.put_multiple({features, Vector::Zero(n)}, pattern, diagonal);
    } else {
      own.bottomRows(features.cols()) = features.transpose();
    }
    for (const Index v : pattern.outputs) pattern_of[v] = g;
  }

  const Matrix scales = at.scaled(t, Matrix::Ones(n, outputs), 0.5).transpose();
  Matrix multiples(patterns, patterns);
  for (Index i = 0; i < n; ++i) {
    for (Index g = 0; g < patterns; ++g) {
      for (Index h = 0; h <= g; ++h)
        multiples(g, h) = multiples(h, g) = roots.col(g * n + i).dot(roots.col(h * n + i));
    }
    for (Index b = 0; b < outputs; ++b) {
      auto column = blocks.col(i * outputs + b);
      column[b] += scales(b, i) * scales(b, i) * diagonal(i, b) * covariance(b, b);
      if (multiples(pattern_of[b], pattern_of[b]) == 0) continue;
      for (Index a = 0; a < outputs; ++a) {
        column[a] += scales(a, i) * scales(b, i) * multiples(pattern_of[a], pattern_of[b]) *
                     covariance(a, b);
      }
    }
  }
}

/// One V×V covariance for each point, side by side.
inline Matrix predict_cov(Workers& workers, const ModelState& model, const Table& x,
                          const NewRowNoise& noise) {
  const Index outputs = model.n_outputs();
  PerTerm<Matrix> covariances;
  for (Index t = 0; t < n_variance_terms && x.rows() > 0; ++t)
    covariances[t] = model.covariances().of_term(t).matrix();
  check_points(workers, model, x, real(outputs) * real(outputs));
  check_noise(model, x, noise);

  Matrix all(outputs, outputs * x.rows());
  const auto fill = [&](Index first, const ModelBlock& at) {
    auto blocks = all.middleCols(first * outputs, at.size() * outputs);
    blocks.setZero();
    add_scaled(at.noise_sds(noise.rows(first, at.size())), covariances[posterior_term], blocks);
    if (model.has_parts()) {
      const PerTerm<Matrix> sds = at.term_sds();
      for (Index t = 0; t < n_variance_terms; ++t) add_scaled(sds[t], covariances[t], blocks);
      return;
    }
    std::vector<PerTerm<VarianceTerm>> terms;
    for (const Uncertainty& pattern : model.first().uncertainties)
      terms.push_back(at[0].terms(pattern));
    for (Index t = 0; t < n_variance_terms; ++t) {
      if (covariances[t].size() > 0)
        add_term(model.first(), at[0], terms, t, covariances[t], blocks);
    }
  };
  for_each_block<ModelBlock>(workers, model, x, variance_depth(model), fill);
  if (model.preprocessing.warps.empty()) return all;
  const Matrix stretches = warp_stretches(workers, model, x, noise);
  for (Index i = 0; i < x.rows(); ++i) {
    all.middleCols(i * outputs, outputs).array() *=
        stretches.row(i).transpose().lazyProduct(stretches.row(i)).array();
  }
  return all;
}

}  // namespace mrvr::detail
