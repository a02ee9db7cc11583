// The sparsity and quality factors s and q of each basis in one block (the paper's eqs. 3.17 to
// 3.19 and 4.16 to 4.18), and how a step changes them.
//
// With Σ = (ΦᵀΦ + κA)⁻¹ over the model's bases, consider the symmetric tableau
//
//                   in the model    outside, and T
//     in the model  [   −Σ           ΣΦᵀ[φ T]        ]
//     outside, T    [    ·           [φ T]ᵀC⁻¹[φ T]  ].
//
// Adding, re-estimating or deleting basis i adds a multiple of ccᵀ to it, where c is its column i,
// and rescales that column. SparsityQuality holds its diagonal and its columns for T.
#pragma once

#include "mrvr/detail/rvm/gain.hpp"
#include "mrvr/detail/rvm/output_noise.hpp"

namespace mrvr::detail {

struct RankOne {
  double weight;    ///< Of ccᵀ.
  double scale;     ///< Of column i.
  double diagonal;  ///< The new entry (i, i).
};

struct SparsityQuality {
  Vector ridge;        ///< καᵢ; infinite outside the model.
  Vector diagonal;     ///< −Σᵢᵢ in the model, and s′ outside.
  Matrix targets;      ///< Rows of weights μ in the model, and of q′ outside.
  Matrix scatter;      ///< S
  double log_det = 0;  ///< log |C|

  [[nodiscard]] bool in_model(Index i) const { return ridge[i] < infinity; }

  /// The bases in the model, and the others.
  [[nodiscard]] Indices inside() const {
    return indices_where(ridge.size(), [&](Index i) { return in_model(i); });
  }
  [[nodiscard]] Indices outside() const {
    return indices_where(ridge.size(), [&](Index i) { return !in_model(i); });
  }

  /// What giving basis i a new ridge would do.
  [[nodiscard]] RankOne update_for(Index i, double new_ridge) const {
    if (!in_model(i)) {
      const double variance = 1 / (std::max(diagonal[i], 0.0) + new_ridge);
      return {-variance, variance, -variance};
    }
    const double precision = -1 / diagonal[i];
    if (new_ridge == infinity) return {precision, precision, sparsity(i)};
    const double variance = 1 / (sparsity(i) + new_ridge);
    return {(new_ridge - ridge[i]) * precision * variance, precision * variance, -variance};
  }

  /// Gives basis i a new ridge; `column` is c.
  RankOne change(Index i, double new_ridge, const Eigen::Ref<const Vector>& column) {
    const RankOne update = update_for(i, new_ridge);
    const double s = in_model(i) ? sparsity(i) : std::max(diagonal[i], 0.0);
    log_det += std::log((1 + s / new_ridge) / (1 + s / ridge[i]));
    ridge[i] = new_ridge;
    const RowVector row = targets.row(i);
    diagonal += update.weight * column.cwiseAbs2();
    diagonal[i] = update.diagonal;
    for (Index v = 0; v < row.size(); ++v) targets.col(v) += (update.weight * row[v]) * column;
    targets.row(i) = update.scale * row;
    if (scatter.cols() == 1) {
      scatter += update.weight * row.cwiseAbs2().transpose();
    } else {
      scatter += update.weight * row.transpose().lazyProduct(row);
    }
    return update;
  }

 private:
  /// s of a basis in the model. It is a difference, so it has no digits below some share of κα.
  [[nodiscard]] double sparsity(Index i) const {
    return std::max(-1 / diagonal[i] - ridge[i], 1e-13 * ridge[i]);
  }
};

/// Algorithm 1's re-estimate of σⱼ².
struct VarianceUpdate {
  double fixed_point;  ///< ‖t − Φμ‖²/(N − Σγ), the paper's eq. 3.21.
  double monotone;     ///< The slower EM step, which cannot lower the evidence.
  double gain;         ///< Roughly, of the former.

  VarianceUpdate(const SparsityQuality& block, const OutputBlockNoise& noise) {
    double residual = block.scatter.mean();
    double determined = 0;
    for (Index i = 0; i < block.ridge.size(); ++i) {
      if (!block.in_model(i)) continue;
      residual -= block.ridge[i] * block.targets.row(i).squaredNorm() / real(noise.width());
      determined += 1 + block.ridge[i] * block.diagonal[i];
    }
    residual = std::max(residual, 0.0) + noise.rows() * noise.floor().mean();
    const double freedom = std::max(noise.rows() - determined, 1e-3);
    const double variance = noise.ridge_factor();
    fixed_point = noise.known() ? variance : residual / freedom;
    monotone = (residual + variance * determined) / noise.rows();
    gain = 0.5 * real(noise.width()) * freedom *
           (fixed_point / variance - 1 - std::log(fixed_point / variance));
  }
};

/// s and θ of every basis in every block, with the basis itself left out of the model.
class Scores {
 public:
  /// No s counts as lower than `least_s`, which is where rounding takes over.
  Scores(const NoiseModel& noise, Vector least_s)
      : s_(count(noise), least_s.size()),
        theta_(count(noise), least_s.size()),
        least_s_(std::move(least_s)),
        multiplicity_(real(noise[0].width())) {}

  /// From basis i's entries in block g. In the model they come from Σᵢᵢ and μᵢ, which keep their
  /// digits where α − s′ does not.
  void set(Index g, Index i, double diagonal, double ridge, double squared_norm,
           double ridge_factor) {
    double s = diagonal;
    if (ridge < infinity) {
      const double precision = -1 / diagonal;
      s = std::max(precision - ridge, 1e-13 * ridge);
      squared_norm = squared_norm * precision * precision;
    }
    s = std::max(s, least_s_[i]);
    s_(g, i) = s / ridge_factor;
    theta_(g, i) = squared_norm / s;
  }

  void set(Index g, const SparsityQuality& block, const OutputBlockNoise& noise) {
    const Vector squared_norms = noise.squared_norms(block.targets);
    for (Index i = 0; i < s_.cols(); ++i) {
      set(g, i, block.diagonal[i], block.ridge[i], squared_norms[i], noise.ridge_factor());
    }
  }

  [[nodiscard]] BasisFactors of(Index i) const {
    return {&s_(0, i), &theta_(0, i), s_.rows(), multiplicity_};
  }

 private:
  Matrix s_;
  Matrix theta_;
  Vector least_s_;
  double multiplicity_;
};

/// `share` of each squared norm. A zero column gets a value too, and its θ is then zero.
inline Vector share_of(const Vector& norms, double share) {
  return (share * norms).cwiseMax(1e-290);
}

}  // namespace mrvr::detail
