// The posterior of a Gaussian process whose functions are confined to the span of some inducing
// points: the subset of regressors, whose mean is also that of DTC (Quiñonero-Candela and
// Rasmussen, 2005, as in Pyro's SparseGPRegression).
//
// With RᵀR = K among those points, the Nyström features ΦR⁻¹ have independent weights of variance
// 1. So it is ridge regression on those, with the noise ratio λ as the ridge, and on a constant
// whose prior is flat.
#pragma once

#include "mrvr/detail/gp/residuals.hpp"
#include "mrvr/detail/kernel/design.hpp"
#include "mrvr/detail/linalg/mixed_matrix.hpp"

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

/// From some columns of a design: the constant, if there is one, and the bases that `kernel_chol`
/// is of.
inline MixedMatrix nystrom_features(Workers& workers, const Design& design, const Indices& columns,
                                    const Matrix& kernel_chol,
                                    Precision precision = Precision::float64) {
  const Index size = kernel_chol.cols();
  const Basis bases = design.basis.subset(bases_in(columns));
  MixedMatrix features(design.rows(), count(columns), precision);
  features.visit([&](auto& out, auto zero) {
    using Scalar = decltype(zero);
    const ConstRefOf<Scalar> chol = kernel_chol.cast<Scalar>();
    if (size < out.cols()) out.col(0) = design.constant.cast<Scalar>();
    const double flops = real(out.size()) * (real(size) + bases.flops_per_value());
    workers.run_blocks(out.rows(), piece_length(out.rows(), flops), flops, [&](Index row, Index n) {
      auto own = out.rightCols(size).middleRows(row, n);
      Matrix values(n, std::min(block_cols, size));
      for (Index j = 0; j < size; j += block_cols) {
        auto some = values.leftCols(std::min(block_cols, size - j));
        design.evaluate(bases, row, j, some);
        own.middleCols(j, some.cols()) = some.cast<Scalar>();
      }
      loops.in<Scalar>().solve_right_upper(own, chol, false);
    });
  });
  return features;
}

class NystromRidge {
 public:
  /// On nystrom_features. Given the number of `rows`, it raises λ for as long as their evidence
  /// clearly asks, and it lowers it likewise down to `least`.
  NystromRidge(Workers& workers, const MixedMatrix& features, Matrix kernel_chol,
               double noise_ratio, const Matrix& targets, double rows = 0, double least = infinity)
      : workers_(workers), kernel_chol_(std::move(kernel_chol)), noise_ratio_(noise_ratio) {
    const Matrix products = features.lower_gram(workers);
    const Matrix projections = features.product(workers, Form::atb, targets).transpose();
    Vector penalties = solve(features, products, projections, targets);
    for (int round = 0; round < 6 && rows > 0; ++round) {
      const double factor = update_factor(penalties, rows);
      const bool lower = factor < 1 / 1.5 && factor * noise_ratio_ > least;
      if (!((factor > 1.5 || lower) && factor < infinity)) break;
      noise_ratio_ *= factor;
      penalties = solve(features, products, projections, targets);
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

  /// The mean weights of the constant and the features.
  [[nodiscard]] const Matrix& feature_weights() const { return feature_weights_; }

  /// Those of the constant and the bases, from any of the features.
  [[nodiscard]] Matrix weights(const Matrix& of_features) const {
    Matrix weights = of_features.transpose();
    solve_right_upper(workers_, weights.rightCols(size()), kernel_chol_, true);
    return weights.transpose();
  }
  [[nodiscard]] Matrix weights() const { return weights(feature_weights_); }

  /// Σb, for the covariance Σ of the constant's and the features' weights over the noise's.
  [[nodiscard]] Matrix times_covariance(const Matrix& b) const {
    Matrix rows = b.transpose();
    solve_right_upper(workers_, rows, chol_);
    solve_right_upper(workers_, rows, chol_, true);
    return rows.transpose();
  }

  /// At rows with these nystrom_features. One solve with the product of the two factors would lose
  /// the digits of 1 − h.
  [[nodiscard]] FittedRows at(MixedMatrix features, const ConstRef& targets) const {
    features.visit([&](auto& values, auto zero) {
      solve_right_upper<decltype(zero)>(workers_, values, chol_.cast<decltype(zero)>());
    });
    Matrix residuals = evaluated(targets - features.product(workers_, Form::ab, rotated_targets_));
    return {std::move(features).to_doubles(), std::move(residuals)};
  }

  /// The Cholesky factors of the features' precision and of the weights', in units of the noise's.
  [[nodiscard]] const Matrix& feature_chol() const { return chol_; }
  [[nodiscard]] Matrix weight_chol() const {
    return precision_root(workers_, chol_, kernel_chol_.transpose());
  }

 private:
  [[nodiscard]] Index size() const { return kernel_chol_.cols(); }

  /// Returns λ·wᵀKw for each target.
  Vector solve(const MixedMatrix& features, Matrix products, Matrix weights,
               const Matrix& targets) {
    products.diagonal().tail(size()).array() += noise_ratio_;
    chol_ = jittered_cholesky(workers_, products);
    solve_right_upper(workers_, weights, chol_);
    rotated_targets_ = evaluated(weights.transpose());
    solve_right_upper(workers_, weights, chol_, true);
    feature_weights_ = evaluated(weights.transpose());

    Matrix residuals = features.product(workers_, Form::ab, feature_weights_);
    residuals -= targets;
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
  Matrix feature_weights_;
  Vector scatter_;
};

}  // namespace mrvr::detail
