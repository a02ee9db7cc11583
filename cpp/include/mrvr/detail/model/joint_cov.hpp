// Each output's covariance between points, which is that of the draws of draws.hpp.
//
// A draw is a sum of independent variance terms, each times a weight for the output and a scale for
// the point.
#pragma once

#include "mrvr/detail/model/fields.hpp"
#include "mrvr/detail/model/normal.hpp"
#include "mrvr/detail/model/predict.hpp"

namespace mrvr::detail {

/// How much variance each output takes from a term of some outputs.
class RootShares {
 public:
  /// Outputs take from one another only in a model of parts.
  RootShares(Workers& workers, const Covariance& covariance, bool has_parts)
      : workers_(workers), variances_(covariance.variances()) {
    if (has_parts) root_.emplace(workers, covariance);
  }

  /// Empty if the covariance is.
  [[nodiscard]] Vector of(const Indices& outputs) const {
    Vector shares = Vector::Zero(variances_.size());
    for (Index k = 0; k < count(outputs) && shares.size() > 0; ++k) {
      workers_.checkpoint();
      if (root_) {
        shares += root_->of(RowVector::Unit(shares.size(), outputs[k])).cwiseAbs2().transpose();
      } else {
        shares[outputs[k]] = variances_[outputs[k]];
      }
    }
    return shares;
  }

 private:
  Workers& workers_;
  Vector variances_;
  std::optional<SymmetricRoot> root_;
};

class JointCovariance {
 public:
  JointCovariance(Workers& workers, const ModelState& model, const Table& x,
                  const NewRowNoise& noise)
      : workers_(workers), model_(model), n_(x.rows()), noise_sds_(n_, model.n_outputs()) {
    for (const Expansion& part : model.expansions) {
      const Index features = part.uncertainties[0].factor.cols();
      const PerTerm<VarianceTerm> unset{
          {{Matrix(n_, features), Vector(n_)}, {Matrix(n_, 0), Vector(n_)}}};
      parts_.push_back({Matrix(n_, part.map().n_outputs()),
                        std::vector<PerTerm<VarianceTerm>>(part.uncertainties.size(), unset)});
    }
    scales_.fill(Matrix(n_, model.n_outputs()));
    for_each_block<ModelBlock>(workers, model, x, variance_depth(model),
                               [&](Index first, const ModelBlock& at) { read(at, first, noise); });
  }

  /// What it holds for each point.
  static double numbers_per_point(const ModelState& model) {
    return real(model.total([](const Expansion& part) {
      return 3 * part.n_outputs() + part.map().n_outputs() +
             count(part.uncertainties) * (part.basis.size() + 3);
    }));
  }

  /// One n×n matrix for each output, side by side.
  [[nodiscard]] Matrix matrices() const {
    Matrix all = Matrix::Zero(n_, n_ * model_.n_outputs());
    for (Index t = 0; t < n_variance_terms; ++t) {
      const RootShares shares(workers_, model_.covariances().of_term(t), model_.has_parts());
      for (Index p = 0; p < count(parts_); ++p) add_part(p, t, shares, all);
    }
    const Vector variances = model_.covariances().predictive_noise().variances();
    workers_.run(model_.n_outputs(), real(all.size()), [&](Index v) {
      auto own = all.middleCols(v * n_, n_);
      own.diagonal() += variances[v] * noise_sds_.col(v).cwiseAbs2();
      mirror(own);
    });
    return all;
  }

 private:
  /// An expansion at all points.
  struct Evaluated {
    Matrix points;
    std::vector<PerTerm<VarianceTerm>> patterns;
  };

  void read(const ModelBlock& at, Index first, const NewRowNoise& noise) {
    const Index n = at.size();
    const PerTerm<Matrix> sds = model_.has_parts() ? at.term_sds() : PerTerm<Matrix>();
    for (Index t = 0; t < n_variance_terms; ++t) {
      scales_[t].middleRows(first, n) =
          model_.has_parts() ? sds[t] : at[0].scaled(t, Matrix::Ones(n, model_.n_outputs()), 0.5);
    }
    noise_sds_.middleRows(first, n) = at.noise_sds(noise.rows(first, n));
    for (Index p = 0; p < count(parts_); ++p) {
      parts_[p].points.middleRows(first, n) = at[p].points();
      for (Index g = 0; g < count(parts_[p].patterns); ++g) {
        const PerTerm<VarianceTerm> terms =
            terms_to_draw(at[p], model_.expansions[p].uncertainties[g], model_.has_parts());
        for (Index t = 0; t < n_variance_terms; ++t) {
          parts_[p].patterns[g][t].features.middleRows(first, n) = terms[t].features;
          parts_[p].patterns[g][t].field.segment(first, n) = terms[t].field;
        }
      }
    }
  }

  void add_part(Index p, Index t, const RootShares& shares, Matrix& all) const {
    const Expansion& part = model_.expansions[p];
    const Indices places = model_.outputs_of(p);
    const Matrix points = parts_[p].points / field_length(part, model_.has_parts());
    for (Index g = 0; g < count(part.uncertainties); ++g) {
      const VarianceTerm& term = parts_[p].patterns[g][t];
      const Indices& outputs = part.uncertainties[g].outputs;
      if (!part.are_separate(term.features)) {
        add(term, points, shares.of(pick(places, outputs)), scales_[t], all);
        continue;
      }
      for (const Index v : outputs) {
        add({term.features * part.output_factors.col(v).cwiseSqrt().asDiagonal(), term.field},
            points, shares.of({places[v]}), scales_[t], all);
      }
    }
  }

  /// To the lower triangles. The points are in units of the field's length.
  void add(const VarianceTerm& term, const Matrix& points, const Vector& shares,
           const Matrix& scales, Matrix& all) const {
    const Index takers = (shares.array() > 0).count();
    if (takers == 0) return;
    const Vector field_sds = term.field.cwiseSqrt();
    Vector units = Vector::Ones(n_);
    if (model_.has_parts()) units = (squared_row_norms(term.features) + term.field).array().rsqrt();
    const double depth = 30 + real(term.features.cols() + points.cols() + takers);
    workers_.run_blocks(n_, block_cols, real(n_) * real(n_) * depth, [&](Index j, Index width) {
      const Index height = n_ - j;
      Matrix block(height, width);
      Term(Rbf()).evaluate(points.bottomRows(height), points.middleRows(j, width), block);
      block =
          field_sds.tail(height).asDiagonal() * block * field_sds.segment(j, width).asDiagonal();
      loops.add_product(block, 1, Form::abt, term.features.bottomRows(height),
                        term.features.middleRows(j, width));
      for (Index v = 0; v < shares.size(); ++v) {
        if (!(shares[v] > 0)) continue;
        const Vector sds = std::sqrt(shares[v]) * scales.col(v).cwiseProduct(units).tail(height);
        all.block(j, v * n_ + j, height, width) +=
            sds.asDiagonal() * block * sds.head(width).asDiagonal();
      }
    });
  }

  Workers& workers_;
  const ModelState& model_;
  Index n_;
  Matrix noise_sds_;        // For each point and output,
  PerTerm<Matrix> scales_;  // as are these.
  std::vector<Evaluated> parts_;
};

inline Matrix predict_joint_cov(Workers& workers, const ModelState& model, const Table& x,
                                const NewRowNoise& noise) {
  refuse_version1_error_bars(model, "predict_joint_cov");
  check_points(workers, model, x, 0);
  check_noise(model, x, noise);
  const double n = real(x.rows());
  require_memory(
      8 * n * (n * real(model.n_outputs()) + JointCovariance::numbers_per_point(model)),
      text("a joint covariance of shape (", x.rows(), ", ", x.rows(), ", ", model.n_outputs(), ")"),
      "pass fewer rows of X, or draw with sample, which needs no such matrix");
  Matrix all = JointCovariance(workers, model, x, noise).matrices();
  if (model.preprocessing.warps.empty()) return all;
  const Matrix stretches = warp_stretches(workers, model, x, noise);
  for (Index v = 0; v < stretches.cols(); ++v) {
    all.middleCols(v * x.rows(), x.rows()).array() *=
        stretches.col(v).lazyProduct(stretches.col(v).transpose()).array();
  }
  return all;
}

}  // namespace mrvr::detail
