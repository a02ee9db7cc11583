// The noise of a block of outputs that share a posterior; a noise model is a list of blocks.
//
// Every block's targets T have the covariance C ⊗ Ω with C = I + Φ(κA)⁻¹Φᵀ. Algorithm 2 is one
// block with κ = 1 (the paper's eq. 4.10). Algorithm 1 is a block for each output, with Ω = κ = σⱼ²
// (eq. 3.11), or for each pool of very many. With missing values in T, both have a block for each
// output, whose Φ has only its own rows. The marginal likelihood, or evidence, needs only log |C|
// and the scatter S = TᵀC⁻¹T.
#pragma once

#include "mrvr/detail/linalg/factorizations.hpp"

namespace mrvr::detail {

enum class NoiseStructure : std::uint8_t {
  correlated,    ///< Algorithm 2.
  uncorrelated,  ///< Algorithm 2 with a diagonal Ω, which is held as one column.
  separate,      ///< Algorithm 1. The outputs of a block have one variance.
};

/// AᵀA if the outputs are correlated, and otherwise just its diagonal.
inline Matrix scatter_of(const ConstRef& a, NoiseStructure structure) {
  if (structure != NoiseStructure::correlated) return a.colwise().squaredNorm().transpose();
  Matrix scatter = Matrix::Zero(a.cols(), a.cols());
  loops.add_product(scatter, 1, Form::atb, a, a);
  return scatter;
}

class OutputBlockNoise {
 public:
  /// The block starts at output `first`. Each of the `rows` counts as if it carried extra noise
  /// of variance `floor`, which keeps the evidence of noise-free data finite.
  OutputBlockNoise(NoiseStructure structure, Index first, double rows, Vector floor, Matrix start,
                   bool known)
      : structure_(structure), first_(first), rows_(rows), floor_(std::move(floor)), known_(known) {
    set(std::move(start));
  }

  [[nodiscard]] NoiseStructure structure() const { return structure_; }
  [[nodiscard]] Index first() const { return first_; }
  [[nodiscard]] Index width() const { return floor_.size(); }
  [[nodiscard]] double rows() const { return rows_; }
  [[nodiscard]] const Vector& floor() const { return floor_; }
  [[nodiscard]] bool known() const { return known_; }
  [[nodiscard]] const Matrix& covariance() const { return covariance_; }

  /// κ
  [[nodiscard]] double ridge_factor() const {
    return structure_ == NoiseStructure::separate ? covariance_(0, 0) : 1;
  }

  void set(Matrix covariance) {
    covariance_ = std::move(covariance);
    if (structure_ == NoiseStructure::separate) covariance_.setConstant(covariance_.mean());
    if (is_matrix()) {
      Workers serial;
      const Matrix chol = jittered_cholesky(serial, covariance_);
      whitener_ = invert_upper(serial, chol);
      log_det_ = log_determinant(chol);
      precisions_ = squared_row_norms(whitener_);
    } else {
      precisions_ = covariance_.cwiseInverse();
      log_det_ = covariance_.array().log().sum();
    }
  }

  /// Ω = S/N (the paper's eq. 4.20), the optimum when C does not depend on Ω.
  void fit(const Matrix& scatter) {
    if (known_ || structure_ == NoiseStructure::separate) return;
    Matrix covariance = scatter / rows_;
    for (Index v = 0; v < width(); ++v) {
      double& variance = covariance(v, is_matrix() ? v : 0);
      // An updated scatter that is all rounding says only that it is time to rebuild.
      if (!(variance > -floor_[v] / 2 && variance < infinity)) return;
      variance += floor_[v];
    }
    set(std::move(covariance));
  }

  /// Rows whose noise is Ω become rows whose noise is I.
  [[nodiscard]] Matrix whiten(const ConstRef& rows) const {
    if (is_matrix()) return times_upper(rows, whitener_);
    return rows * precisions_.cwiseSqrt().asDiagonal();
  }

  /// qΩ⁻¹qᵀ for each row q.
  [[nodiscard]] Vector squared_norms(const ConstRef& rows) const {
    return squared_row_norms(whiten(rows));
  }

  /// qΩ⁻¹qᵀ for one row.
  [[nodiscard]] double squared_norm(const Matrix& rows, Index row) const {
    double sum = 0;
    for (Index v = 0; v < width(); ++v) {
      if (is_matrix()) {
        const double white = rows.row(row).head(v + 1).dot(whitener_.col(v).head(v + 1));
        sum += white * white;
      } else {
        sum += rows(row, v) * rows(row, v) * precisions_[v];
      }
    }
    return sum;
  }

  /// The most by which an output's scatter exceeds N times its noise.
  [[nodiscard]] double excess(const Matrix& scatter) const {
    double most = 0;
    for (Index v = 0; v < width(); ++v) {
      most = std::max(most, scatter(v, is_matrix() ? v : 0) * precisions_[v]);
    }
    return most / rows_;
  }

  [[nodiscard]] double log_evidence(double log_det_c, const Matrix& scatter) const {
    const double trace = is_matrix() ? whiten(scatter).cwiseProduct(whitener_).sum()
                                     : scatter.col(0).dot(precisions_);
    const double per_row = real(width()) * log_two_pi + log_det_ + floor_.dot(precisions_);
    return -0.5 * (rows_ * per_row + real(width()) * log_det_c + trace);
  }

 private:
  [[nodiscard]] bool is_matrix() const { return covariance_.cols() > 1; }

  NoiseStructure structure_;
  Index first_;
  double rows_;
  Vector floor_;
  bool known_;
  Matrix covariance_;
  Matrix whitener_;    // Upper triangular W with WWᵀ = Ω⁻¹.
  Vector precisions_;  // The diagonal of Ω⁻¹.
  double log_det_ = 0;
};

using NoiseModel = std::vector<OutputBlockNoise>;

/// `start` is a matrix for correlated outputs, and otherwise a column of variances. Algorithm 1's
/// blocks have this `width`.
inline NoiseModel make_noise_model(NoiseStructure structure, double rows, const Vector& floor,
                                   const Matrix& start, bool known, Index width = 1) {
  if (structure != NoiseStructure::separate)
    return {OutputBlockNoise(structure, 0, rows, floor, start, known)};
  NoiseModel noise;
  for (Index v = 0; v < floor.size(); v += width)
    noise.emplace_back(structure, v, rows, floor.segment(v, width), start.middleRows(v, width),
                       known);
  return noise;
}

/// Of all the blocks.
inline Index n_outputs(const NoiseModel& noise) {
  return noise.back().first() + noise.back().width();
}

/// The blocks' covariances, one under another: the `start` of make_noise_model.
inline Matrix stacked_covariance(const NoiseModel& noise) {
  Matrix all(n_outputs(noise), noise[0].covariance().cols());
  for (const OutputBlockNoise& block : noise)
    all.middleRows(block.first(), block.width()) = block.covariance();
  return all;
}

/// Likewise its `floor`.
inline Vector stacked_floor(const NoiseModel& noise) {
  Vector all(n_outputs(noise));
  for (const OutputBlockNoise& block : noise)
    all.segment(block.first(), block.width()) = block.floor();
  return all;
}

/// The block with the lowest κ.
inline Index least_noisy_block(const NoiseModel& noise) {
  const auto lower = [](const OutputBlockNoise& a, const OutputBlockNoise& b) {
    return a.ridge_factor() < b.ridge_factor();
  };
  return std::min_element(noise.begin(), noise.end(), lower) - noise.begin();
}

inline double least_ridge_factor(const NoiseModel& noise) {
  return noise[least_noisy_block(noise)].ridge_factor();
}

/// The geometric mean of the blocks' κ.
inline double typical_ridge_factor(const NoiseModel& noise) {
  double sum = 0;
  for (const OutputBlockNoise& block : noise) sum += std::log(block.ridge_factor());
  return std::exp(sum / real(count(noise)));
}

}  // namespace mrvr::detail
