// The posterior of a Gaussian process whose functions are confined to the span of some inducing
// points: the subset of regressors, whose mean is also that of DTC (Quiñonero-Candela and
// Rasmussen, 2005, as in Pyro's SparseGPRegression).
//
// With RᵀR = K among those points, the Nyström features ΦR⁻¹ have independent weights of variance
// 1. So it is ridge regression on those, with the noise ratio λ as the ridge, and on a constant
// whose prior is flat.
#pragma once

#include "mrvr/detail/gp/residuals.hpp"
#include "mrvr/detail/linalg/factorizations.hpp"

namespace mrvr::detail {

/// A posterior at some training rows, which are whitened as in a LeastSquares.
struct FittedRows {
  /// The leverage h is a sum of many squares, so a smaller 1 − h is rounding.
  static constexpr double least_complement = 1e-13;

  Matrix features;  ///< Their inner products are the function's covariance over the noise's.
  Matrix residuals;

  /// 1 − h
  [[nodiscard]] Vector leverage_complement() const {
    return (1 - squared_row_norms(features).array()).max(least_complement);
  }

  /// With each row left out of the fit, or its whole group if it is in one. For single rows that is
  /// r/(1 − h): Rifkin and Lippert (2007), as in scikit-learn's RidgeCV.
  ///
  /// With a group's features F, the errors are (I − FFᵀ)⁻¹r, and the leverages the diagonal of
  /// (I − FFᵀ)⁻¹FFᵀ. A large group uses (I − FFᵀ)⁻¹F = F(I − FᵀF)⁻¹.
  [[nodiscard]] Residuals left_out(Workers& workers, const Partition& groups = {}) const {
    const Vector complement = leverage_complement();
    Matrix errors = evaluated(complement.cwiseInverse().asDiagonal() * residuals);
    Vector leverage = complement.array().inverse() - 1;
    for (const Indices& group : groups) {
      if (count(group) == 1) continue;
      workers.checkpoint();
      const Matrix f = pick_rows(features, group);
      const bool tall = f.rows() > f.cols();
      Matrix left = -gram(workers, tall ? f : Matrix(f.transpose()));
      left.diagonal().array() += 1 + least_complement;
      const Matrix gains = tall ? Matrix(solve_positive(workers, left, f.transpose()).transpose())
                                : solve_positive(workers, left, f);
      Matrix own = pick_rows(residuals, group);
      add_product(workers, own, 1, Form::ab, gains, product(workers, Form::atb, f, own));
      put_rows(errors, group, own);
      for (Index k = 0; k < count(group); ++k)
        leverage[group[k]] = std::max(gains.row(k).dot(f.row(k)), 0.0);
    }
    return {std::move(errors), {}, leverage};
  }
};

/// From the Cholesky factor of the features' precision to an A with AᵀA = ΦᵀΦ + λK, for the same
/// constant and for any bases whose K has the `factor` L.
inline Matrix precision_root(Workers& workers, const Matrix& chol, const ConstRef& factor) {
  const Index size = factor.cols();
  const Index fixed = chol.cols() - size;
  Matrix out = Matrix::Zero(chol.rows(), fixed + factor.rows());
  out.leftCols(fixed) = chol.leftCols(fixed);
  const double flops = real(chol.size()) * real(factor.rows());
  workers.run_blocks(chol.rows(), stripe_width(size), flops, [&](Index i, Index n) {
    const Index width = std::min(size, chol.cols() - i);  // The rest of these rows is zero.
    loops.add_product(out.block(i, fixed, n, factor.rows()), 1, Form::abt,
                      chol.block(i, chol.cols() - width, n, width), factor.rightCols(width));
  });
  return out;
}

/// From the `values` of the constant, if there is one, and of the bases that `kernel_chol` is of.
inline Matrix nystrom_features(Workers& workers, Matrix values, const Matrix& kernel_chol) {
  solve_right_upper(workers, values.rightCols(kernel_chol.cols()), kernel_chol);
  return values;
}

class NystromRidge {
 public:
  /// On nystrom_features. Given the number of `rows`, it raises λ for as long as their evidence
  /// clearly asks, and it lowers it likewise down to `least`.
  NystromRidge(Workers& workers, const Matrix& features, Matrix kernel_chol, double noise_ratio,
               const Matrix& targets, double rows = 0, double least = infinity)
      : workers_(workers), kernel_chol_(std::move(kernel_chol)), noise_ratio_(noise_ratio) {
    Matrix products = Matrix::Zero(features.cols(), features.cols());
    add_symmetric(workers, products, 1, Form::atb, features, features);
    Vector penalties = solve(features, products, targets);
    for (int round = 0; round < 6 && rows > 0; ++round) {
      const double factor = update_factor(penalties, rows);
      const bool lower = factor < 1 / 1.5 && factor * noise_ratio_ > least;
      if (!((factor > 1.5 || lower) && factor < infinity)) break;
      noise_ratio_ *= factor;
      penalties = solve(features, products, targets);
    }
  }

  /// λ
  [[nodiscard]] double noise_ratio() const { return noise_ratio_; }

  /// c with Aw = c for the mean weights w, where A is from precision_root.
  [[nodiscard]] const Matrix& rotated_targets() const { return rotated_targets_; }

  /// ‖t − Φw‖² + λ·wᵀKw for each target.
  [[nodiscard]] const Vector& scatter() const { return scatter_; }

  /// log |C|, for the targets' covariance C over the noise's. The constant's flat prior is left
  /// out.
  [[nodiscard]] double log_det() const {
    return log_determinant(chol_) - real(size()) * std::log(noise_ratio_);
  }

  /// The mean weights of the constant and the bases.
  [[nodiscard]] Matrix weights() const {
    Matrix weights = rotated_targets_.transpose();
    solve_right_upper(workers_, weights, chol_, true);
    solve_right_upper(workers_, weights.rightCols(size()), kernel_chol_, true);
    return weights.transpose();
  }

  /// Those of the features, without the constant, and their covariance over the noise's.
  [[nodiscard]] Matrix feature_weights() const {
    Matrix weights = rotated_targets_.transpose();
    solve_right_upper(workers_, weights, chol_, true);
    return weights.rightCols(size()).transpose();
  }

  [[nodiscard]] Matrix feature_covariance() const {
    Matrix covariance =
        upper_outer(workers_, invert_upper(workers_, chol_.bottomRightCorner(size(), size())));
    mirror(covariance);
    return covariance;
  }

  /// At rows with these nystrom_features. One solve with the product of the two factors would lose
  /// the digits of 1 − h.
  [[nodiscard]] FittedRows at(Matrix features, const ConstRef& targets) const {
    solve_right_upper(workers_, features, chol_);
    Matrix residuals = evaluated(targets);
    add_product(workers_, residuals, -1, Form::ab, features, rotated_targets_);
    return {std::move(features), std::move(residuals)};
  }

  /// The Cholesky factors of the features' precision and of the weights', in units of the noise's.
  [[nodiscard]] const Matrix& feature_chol() const { return chol_; }
  [[nodiscard]] Matrix weight_chol() const {
    return precision_root(workers_, chol_, kernel_chol_.transpose());
  }

 private:
  [[nodiscard]] Index size() const { return kernel_chol_.cols(); }

  /// Returns λ·wᵀKw for each target.
  Vector solve(const Matrix& features, Matrix products, const Matrix& targets) {
    products.diagonal().tail(size()).array() += noise_ratio_;
    chol_ = jittered_cholesky(workers_, products);
    Matrix weights = product(workers_, Form::atb, targets, features);
    solve_right_upper(workers_, weights, chol_);
    rotated_targets_ = evaluated(weights.transpose());
    solve_right_upper(workers_, weights, chol_, true);

    Matrix residuals = evaluated(targets);
    add_product(workers_, residuals, -1, Form::abt, features, weights);
    Vector penalties = noise_ratio_ * squared_row_norms(weights.rightCols(size()));
    scatter_ = residuals.colwise().squaredNorm().transpose() + penalties;
    return penalties;
  }

  /// MacKay's update of λ: at the evidence's maximum the penalty is the share γ/N of the scatter,
  /// where γ counts the weights that the rows determine.
  [[nodiscard]] double update_factor(const Vector& penalties, double rows) const {
    const double determined =
        real(size()) -
        noise_ratio_ * invert_upper(workers_, chol_).bottomRows(size()).squaredNorm();
    const double share = penalties.cwiseQuotient(scatter_).mean();
    return determined / (rows - determined) * (1 - share) / share;
  }

  Workers& workers_;
  Matrix kernel_chol_;
  double noise_ratio_;
  Matrix chol_;
  Matrix rotated_targets_;
  Vector scatter_;
};

}  // namespace mrvr::detail
