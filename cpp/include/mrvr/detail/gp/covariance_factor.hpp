// The Cholesky factor of a Gaussian process's covariance C, on the rows of one pattern.
//
// An unknown constant mean is integrated out, as in REML and ordinary kriging. That turns C⁻¹ into
// P = C⁻¹ − C⁻¹11ᵀC⁻¹/1ᵀC⁻¹1 (Rasmussen and Williams, 2006, section 2.7, as cited by basisGP). The
// coefficients of any covariates go the same way, as in universal kriging.
#pragma once

#include "mrvr/detail/base/patterns.hpp"
#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/data/row_noise.hpp"
#include "mrvr/detail/linalg/mixed_matrix.hpp"

namespace mrvr::detail {

/// The lower triangle of C, from that of K, in the precision that the noise allows.
inline MixedMatrix covariance_from(Workers& workers, const Matrix& kernel,
                                   const RelativeNoise& noise, NoiseComponents ratios,
                                   double jitter) {
  const double condition =
      ((kernel.diagonal().array() + ratios.shared) / noise.own_variances(ratios, jitter)).sum();
  MixedMatrix covariance =
      MixedMatrix::lower_triangle(workers, kernel, precision_for(kernel.rows(), condition));
  covariance.visit([&](auto& c, auto) { noise.add_to(c, ratios, jitter); });
  return covariance;
}

class CovarianceFactor {
 public:
  /// `covariance` is the lower triangle of C.
  CovarianceFactor(Workers& workers, MixedMatrix covariance, bool has_mean,
                   const Matrix& covariates = {})
      : workers_(workers), chol_(std::move(covariance)) {
    workers.checkpoint();
    if (!chol_.cholesky(workers)) return;
    log_det_ = chol_.log_determinant();
    mean_ = Matrix::Zero(1, chol_.rows());
    if (has_mean) mean_ = integrated_out(Matrix::Ones(chol_.rows(), 1));
    for (const auto column : covariates.colwise())
      mean_ = stacked_rows(mean_, integrated_out(column));
  }

  /// False if C is not positive definite, and nothing else may then be asked.
  [[nodiscard]] bool exists() const { return log_det_ != infinity; }

  /// With the mean's part.
  [[nodiscard]] double log_det() const { return log_det_; }

  /// A row for each column t, such that the rows' inner products are tᵀPt′.
  [[nodiscard]] Matrix whiten(const ConstRef& columns) const {
    Matrix rows = chol_.solve_right(workers_, columns.transpose());
    loops.add_product(rows, -1, Form::ab, product(workers_, Form::abt, rows, mean_), mean_);
    return rows;
  }

  /// A column Pt for each whitened row.
  [[nodiscard]] Matrix dual_weights(const Matrix& whitened) const {
    return chol_.solve_right(workers_, whitened, true).transpose();
  }

  /// The lower triangle of Σ PttᵀP − P over some whitened rows. Where those are scaled to a mean,
  /// it is twice the log likelihood's derivative in C.
  ///
  /// On many rows, C⁻¹ is estimated from so many probes, as in GPyTorch. Each errs as much as the
  /// term of one output varies by chance, so their mean moves the maximum far less than the noise.
  [[nodiscard]] Matrix covariance_gradient(const Matrix& whitened, Index n_probes) const {
    const Index size = chol_.rows();
    const bool is_exact = size <= 5 * n_probes;
    const Matrix probes =
        is_exact ? Matrix(0, size) : Matrix(Random(0).probes(size, n_probes).transpose());
    const Matrix columns = dual_weights(stacked_rows(probes, stacked_rows(mean_, whitened)));
    Matrix signed_columns = columns;
    signed_columns.leftCols(probes.rows()) *= -1;
    Matrix gradient = is_exact ? inverse().upper_outer(workers_) : zeros(workers_, size, size);
    if (is_exact) gradient *= -1;
    add_symmetric(workers_, gradient, 1, Form::abt, columns, signed_columns);
    return gradient;
  }

  /// Of the factor. The gradient and the held-out errors share it.
  [[nodiscard]] const MixedMatrix& inverse() const {
    if (inverse_.rows() == 0) inverse_ = chol_.invert_upper(workers_);
    return inverse_;
  }

  /// A column for the constant, C⁻¹1/√(1ᵀC⁻¹1), and one for each covariate.
  [[nodiscard]] Matrix along_mean() const { return dual_weights(mean_); }

  /// P
  [[nodiscard]] Matrix precision() const {
    Matrix precision = -covariance_gradient(Matrix(0, chol_.rows()), chol_.rows());
    mirror(precision);
    return precision;
  }

  /// The errors of each set g of rows when it is left out, which are (P_gg)⁻¹(Pt)_g. For single
  /// rows that is Rasmussen and Williams's eq. 5.12, as in GaussianProcesses.jl. They are missing
  /// for a row in no set, and for a set of all rows, since nothing is then left to tell the mean.
  [[nodiscard]] Matrix held_out_errors(const Matrix& whitened, const Partition& sets) const {
    Matrix errors = Matrix::Constant(whitened.cols(), whitened.rows(), missing);
    const Matrix along_mean = this->along_mean();
    const Matrix duals = dual_weights(whitened);
    const Vector diagonal = inverse().squared_row_norms() - squared_row_norms(along_mean);
    const double flops = 100 * real(errors.rows() * (errors.rows() - count(sets)));
    workers_.run(count(sets), flops, [&](Index g) {
      const Indices& set = sets[g];
      if (count(set) == errors.rows()) return;
      if (count(set) == 1) {
        errors.row(set[0]) = duals.row(set[0]) / diagonal[set[0]];
        return;
      }
      put_rows(errors, set,
               solve_positive(workers_, precision_among(set, along_mean), pick_rows(duals, set)));
    });
    return errors;
  }

  /// Their variances, which are the diagonals of the (P_gg)⁻¹, for two sets or more.
  [[nodiscard]] Vector held_out_variances(const Partition& sets) const {
    Vector variances = Vector::Constant(chol_.rows(), missing);
    const Matrix along_mean = this->along_mean();
    for (const Indices& set : sets) {
      const Matrix chol = jittered_cholesky(workers_, precision_among(set, along_mean));
      put(variances, set, inverse_diagonal(workers_, chol));
    }
    return variances;
  }

 private:
  /// The lower triangle of P_gg.
  [[nodiscard]] Matrix precision_among(const Indices& set, const Matrix& along_mean) const {
    const Index first = *std::min_element(set.begin(), set.end());  // R⁻¹ is zero before it.
    const Matrix rows = inverse().pick(set, range(chol_.cols() - first, first)).to_doubles();
    const Matrix along = pick_rows(along_mean, set);
    Matrix precision = -along.lazyProduct(along.transpose());
    add_symmetric(workers_, precision, 1, Form::abt, rows, rows);
    return precision;
  }

  /// Adds its part to the determinant, and returns its row of `mean_`.
  Matrix integrated_out(const ConstRef& column) {
    const Matrix row = whiten(column);
    log_det_ += std::log(std::max(row.squaredNorm(), 1e-290));
    return row.normalized();
  }

  Workers& workers_;
  MixedMatrix chol_;
  mutable MixedMatrix inverse_;
  Matrix mean_;  // The constant or zeros, and the covariates: whitened and orthonormal.
  double log_det_ = infinity;
};

}  // namespace mrvr::detail
