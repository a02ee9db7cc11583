// An exact Gaussian process on n rows. Output v has an unknown constant mean, and the covariance
//
//     aᵥC,    C = K + own·diag(noise) + shared·(1 between the rows of a group).
//
// The mean is integrated out, which turns C⁻¹ into P = C⁻¹ − C⁻¹11ᵀC⁻¹/1ᵀC⁻¹1, and each amplitude
// aᵥ takes its best value tᵀPt/(n − 1), plus a small share of the mean of those values. Without
// that, one exact output would gain without bound from less noise, and outvote all the others.
#pragma once

#include <optional>

#include "mrvr/detail/loops/factorizations.hpp"

namespace mrvr::detail {

/// Of k(x, x). It keeps C positive definite, with a few digits to spare.
inline constexpr double least_noise_ratio = 1e-12;

/// Of the outputs' mean amplitude, which is added to each.
inline constexpr double least_amplitude_share = 1e-5;

struct Observations {
  Matrix targets;
  Vector noise;  ///< typical_weight/wₙ
  double typical_weight = 1;
  std::vector<Indices> groups;  ///< Of all rows, if need be one each.
  double log_sharing = 0;       ///< What to expect of log (shared/own).
  bool has_mean = true;
  bool noise_is_known = false;  ///< A row of weight 1 has noise of variance 1, which fixes aᵥ.

  [[nodiscard]] Index rows() const { return targets.rows(); }
  [[nodiscard]] bool has_groups() const { return count(groups) < rows(); }
  [[nodiscard]] double freedom() const { return real(rows()) - (has_mean ? 1 : 0); }
};

/// Noise over signal.
struct Ratios {
  double own = 1;
  double shared = 0;
  double floor = least_noise_ratio;  ///< Added to each row's own, whatever its weight.

  [[nodiscard]] double own_part(const Observations& data) const {
    return (own + floor) * data.typical_weight;
  }

  /// λ: all the noise of a row of weight 1.
  [[nodiscard]] double total(const Observations& data) const { return own_part(data) + shared; }
};

class Process {
 public:
  /// `kernel` is the lower triangle of K.
  Process(Workers& workers, const Observations& data, Matrix kernel, Ratios ratios)
      : workers_(workers), data_(data), root_(std::move(kernel)) {
    root_.diagonal().array() += ratios.own * data.noise.array() + ratios.floor;
    for (const Indices& group : data.groups) {
      for (const Index j : group) {
        for (const Index i : group) root_(i, j) += ratios.shared;
      }
    }
    workers.checkpoint();
    if (!cholesky(workers, root_)) return;
    double log_det = log_determinant(root_);
    mean_ = Matrix::Zero(1, data.rows());
    if (data.has_mean) {
      mean_ = whiten(Matrix::Ones(data.rows(), 1));
      log_det += std::log(mean_.squaredNorm());
      mean_.normalize();
    }
    white_ = whiten(data.targets);
    const Vector squares = squared_row_norms(white_).cwiseMax(1e-290);
    const double share = data.noise_is_known ? 0 : least_amplitude_share;
    amplitudes_ = (squares.array() + share * squares.mean()) / data.freedom();
    if (data.noise_is_known) amplitudes_.setConstant(1 / ratios.total(data));
    const Eigen::ArrayXd inverses = amplitudes_.cwiseInverse();
    scales_ = (inverses + share * inverses.mean()).sqrt();
    white_ = scales_.asDiagonal() * white_;
    log_evidence_ = -0.5 * (data.freedom() * (amplitudes_.array().log().mean() + log_two_pi) +
                            log_det + misfit());
  }

  /// The mean over the outputs; −∞ if C is not positive definite, and nothing else may be asked.
  [[nodiscard]] double log_evidence() const { return log_evidence_; }

  [[nodiscard]] const Vector& amplitudes() const { return amplitudes_; }

  /// The mean of tᵀPt/aᵥ.
  [[nodiscard]] double misfit() const { return white_.squaredNorm() / real(white_.rows()); }

  /// A row for each column t, such that the rows' inner products are tᵀPt′.
  [[nodiscard]] Matrix whiten(const ConstRef& columns) const {
    Matrix rows = columns.transpose();
    divide(workers_, rows, root_);
    loops.add_product(rows, -1, Form::ab, product(workers_, Form::abt, rows, mean_), mean_);
    return rows;
  }

  /// Each t/√aᵥ, whitened.
  [[nodiscard]] const Matrix& white_targets() const { return white_; }

  /// A column Pt for each whitened row.
  [[nodiscard]] Matrix duals(Matrix white) const {
    divide(workers_, white, root_, true);
    return white.transpose();
  }

  /// The lower triangle of S = mean(PttᵀP/aᵥ) − P. The evidence changes by ½ Σ Sᵢⱼ dCᵢⱼ.
  [[nodiscard]] Matrix slope() const {
    Matrix rows(1 + white_.rows(), white_.cols());
    rows << mean_, white_ / std::sqrt(real(white_.rows()));
    const Matrix columns = duals(std::move(rows));
    Matrix slope = upper_outer(workers_, invert_upper(workers_, root_));
    slope *= -1;
    add_symmetric(workers_, slope, 1, Form::abt, columns, columns);
    return slope;
  }

  /// The errors of each set g of rows when it is left out, which are (P_gg)⁻¹(Pt)_g. The sets hold
  /// each row once.
  [[nodiscard]] Matrix held_out_errors(const std::vector<Indices>& sets) const {
    const Matrix inverse = invert_upper(workers_, root_);
    const Vector along_mean = duals(mean_);
    Matrix errors = duals(scales_.cwiseInverse().asDiagonal() * white_);
    const Vector alone = squared_row_norms(inverse) - along_mean.cwiseAbs2();
    for (const Indices& group : sets) {
      if (count(group) == 1) {
        errors.row(group[0]) /= alone[group[0]];
        continue;
      }
      const Vector along = pick(along_mean, group);
      const Matrix block = gram(workers_, pick_rows(inverse, group).transpose()) -
                           along.lazyProduct(along.transpose());
      const Matrix solved = solve_positive(workers_, block, pick_rows(errors, group));
      for (Index k = 0; k < count(group); ++k) errors.row(group[k]) = solved.row(k);
    }
    return errors;
  }

 private:
  Workers& workers_;
  const Observations& data_;
  Matrix root_;
  Matrix mean_;  // The constant, whitened and of unit norm; or zeros.
  Matrix white_;
  Vector amplitudes_;
  Vector scales_;  // 1/√aᵥ, but for what t adds to the other amplitudes.
  double log_evidence_ = -infinity;
};

}  // namespace mrvr::detail
