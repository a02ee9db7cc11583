// Each output's covariance between points, which is that of the draws of draws.hpp.
//
// A draw is a sum of independent processes, each times a weight for the output and a scale for the
// point. A process is some features times normal weights, plus a smooth field times its own sd.
#pragma once

#include "mrvr/detail/model/draws.hpp"

namespace mrvr::detail {

class JointCovariance {
 public:
  JointCovariance(Workers& workers, const ModelState& model, const Table& x,
                  const Observed& observed)
      : workers_(workers), model_(model), n_(x.rows()) {
    for (const ModelState& part : model.expansions()) {
      parts_.push_back({Matrix(n_, part.metric.dimensions()), {}});
      for (const Doubt& doubt : part.doubts)
        parts_.back().panels.push_back({Matrix(n_, doubt.factor.cols()), Vector(n_), Vector(n_)});
    }
    for (Matrix* values : {&noise_, &scales_.spread, &scales_.far})
      values->resize(n_, model.n_outputs());
    for_each_outlook(
        workers, model, x, count(model.doubts) * model.n_vectors(),
        [&](Index first, Index n, const Outlook& at) { read(at, first, observed.rows(first, n)); });
  }

  /// What it holds for each point.
  static double numbers_per_point(const ModelState& model) {
    double numbers = 3 * real(model.n_outputs());
    for (const ModelState& part : model.expansions())
      numbers += real(part.metric.dimensions() + count(part.doubts) * (part.basis.size() + 3));
    return numbers;
  }

  /// One n×n matrix for each output, side by side.
  [[nodiscard]] Matrix matrices() const {
    Matrix all = Matrix::Zero(n_, n_ * model_.n_outputs());
    const bool blends = !model_.parts.empty();
    const Mixer spread(workers_, model_.spread(), blends);
    const Mixer far(workers_, model_.far_cov, blends);
    for (Index p = 0; p < count(parts_); ++p) add_part(p, spread, far, all);
    const Vector variances = model_.spread().variances();
    workers_.run(model_.n_outputs(), real(all.size()), [&](Index v) {
      auto own = all.middleCols(v * n_, n_);
      own.diagonal() += variances[v] * noise_.col(v).cwiseAbs2();
      mirror(own);
    });
    return all;
  }

 private:
  struct AtPanel {
    Matrix features;
    Vector spread;  // The sds of its two fields.
    Vector far;
  };

  struct AtPart {
    Matrix points;
    std::vector<AtPanel> panels;
  };

  /// How much variance each output takes from the processes of some outputs.
  class Mixer {
   public:
    Mixer(Workers& workers, const Covariance& covariance, bool blends)
        : workers_(workers), variances_(covariance.variances()) {
      if (blends) blend_.emplace(workers, covariance);
    }

    /// Empty if the covariance is.
    [[nodiscard]] Vector shares_of(const Indices& outputs) const {
      Vector shares = Vector::Zero(variances_.size());
      for (Index k = 0; k < count(outputs) && shares.size() > 0; ++k) {
        workers_.checkpoint();
        if (blend_) {
          shares += blend_->of(RowVector::Unit(shares.size(), outputs[k])).cwiseAbs2().transpose();
        } else {
          shares[outputs[k]] = variances_[outputs[k]];
        }
      }
      return shares;
    }

   private:
    Workers& workers_;
    Vector variances_;
    std::optional<Blend> blend_;
  };

  void read(const Outlook& at, Index first, const Observed& observed) {
    const Index n = at[0].points().rows();
    const Matrix ones = Matrix::Ones(n, model_.n_outputs());
    const Forecast::Multiples scales = model_.parts.empty()
                                           ? Forecast::Multiples{at[0].scaled(ones, 0.5), ones}
                                           : at.function_roots();
    scales_.spread.middleRows(first, n) = scales.spread;
    scales_.far.middleRows(first, n) = scales.far;
    noise_.middleRows(first, n) = at.noise_roots(observed);
    for (Index p = 0; p < count(parts_); ++p) {
      const std::vector<Doubt>& doubts = model_.expansions()[p].doubts;
      parts_[p].points.middleRows(first, n) = at[p].points();
      for (Index g = 0; g < count(doubts); ++g) {
        AtPanel& panel = parts_[p].panels[g];
        const Forecast::Extra open = field_variances(at[p], doubts[g], !model_.parts.empty());
        panel.features.middleRows(first, n) = at[p].features(doubts[g]);
        panel.spread.segment(first, n) = open.spread.cwiseSqrt();
        panel.far.segment(first, n) = open.far.cwiseSqrt();
      }
    }
  }

  void add_part(Index p, const Mixer& spread, const Mixer& far, Matrix& all) const {
    const ModelState& part = model_.expansions()[p];
    const Indices places = model_.outputs_of(p);
    const Matrix points = parts_[p].points / field_length(part, !model_.parts.empty());
    for (Index g = 0; g < count(part.doubts); ++g) {
      const AtPanel& panel = parts_[p].panels[g];
      const Indices& own = part.doubts[g].outputs;
      const auto add_spread = [&](const Matrix& features, const Indices& outputs) {
        add({features, points, panel.spread}, spread.shares_of(pick(places, outputs)),
            scales_.spread, all);
      };
      if (part.noise == Noise::full) add_spread(panel.features, own);
      for (Index k = 0; k < count(own) && part.noise == Noise::diagonal; ++k)
        add_spread(panel.features * part.spectrum.col(own[k]).cwiseSqrt().asDiagonal(), {own[k]});
      add({Matrix(n_, 0), points, panel.far}, far.shares_of(pick(places, own)), scales_.far, all);
    }
  }

  struct Process {
    const Matrix& features;
    const Matrix& points;  // In units of the field's length.
    const Vector& field;
  };

  /// To the lower triangles. The processes of parts have the variance 1 everywhere.
  void add(const Process& process, const Vector& shares, const Matrix& scales, Matrix& all) const {
    Vector units = Vector::Ones(n_);
    if (!model_.parts.empty())
      units = (squared_row_norms(process.features) + process.field.cwiseAbs2()).array().rsqrt();
    const Index takers = (shares.array() > 0).count();
    if (takers == 0) return;
    const double depth = 30 + real(process.features.cols() + process.points.cols() + takers);
    workers_.run_blocks(n_, block_cols, real(n_) * real(n_) * depth, [&](Index j, Index width) {
      const Index height = n_ - j;
      Matrix block(height, width);
      KernelSpec().evaluate(process.points.bottomRows(height), process.points.middleRows(j, width),
                            block);
      block = process.field.tail(height).asDiagonal() * block *
              process.field.segment(j, width).asDiagonal();
      loops.add_product(block, 1, Form::abt, process.features.bottomRows(height),
                        process.features.middleRows(j, width));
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
  std::vector<AtPart> parts_;
  Forecast::Multiples scales_;  // Of each point and output, for the spread and for far_cov.
  Matrix noise_;                // Outlook::noise_roots
};

inline Matrix predict_joint_cov(Workers& workers, const ModelState& model, const Table& x,
                                const Observed& observed) {
  refuse_version1_spread(model, "predict_joint_cov");
  check_points(workers, model, x, 0);
  check_observed(model, x, observed);
  const double n = real(x.rows());
  require_memory(
      8 * n * (n * real(model.n_outputs()) + JointCovariance::numbers_per_point(model)),
      text("a joint covariance of shape (", x.rows(), ", ", x.rows(), ", ", model.n_outputs(), ")"),
      "pass fewer rows of X, or draw with sample, which needs no such matrix");
  return JointCovariance(workers, model, x, observed).matrices();
}

}  // namespace mrvr::detail
