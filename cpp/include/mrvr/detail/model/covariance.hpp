// A covariance between the outputs.
#pragma once

#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/loops/factorizations.hpp"

namespace mrvr::detail {

/// Either a V×V matrix or, when it comes from fewer rows than outputs, diag(diagonal) + FᵀF.
struct Covariance {
  Matrix dense;
  Vector diagonal;
  Matrix factor;  ///< F

  static Covariance of(Matrix matrix) { return {std::move(matrix), {}, {}}; }

  [[nodiscard]] bool is_factored() const { return diagonal.size() > 0; }
  [[nodiscard]] bool empty() const { return !is_factored() && dense.size() == 0; }

  [[nodiscard]] Vector variances() const {
    if (!is_factored()) return dense.diagonal();
    return diagonal + factor.colwise().squaredNorm().transpose();
  }

  [[nodiscard]] Matrix matrix() const {
    if (!is_factored()) return dense;
    Workers serial;
    Matrix sum = gram(serial, factor);
    sum.diagonal() = variances();
    return sum;
  }

  /// Of a longer list of outputs, in which these are the ones at `places`, times `scale`. The
  /// others are independent, and take their variances from `rest`.
  [[nodiscard]] Covariance placed(const Indices& places, const Vector& scale, Vector rest) const {
    Covariance all;
    if (is_factored()) {
      all.factor.setZero(factor.rows(), rest.size());
      all.diagonal = std::move(rest);
    } else {
      all.dense = rest.asDiagonal();
    }
    for (Index k = 0; k < count(places); ++k) {
      if (is_factored()) {
        all.diagonal[places[k]] = scale[k] * scale[k] * diagonal[k];
        all.factor.col(places[k]) = scale[k] * factor.col(k);
        continue;
      }
      for (Index j = 0; j < count(places); ++j) {
        all.dense(places[j], places[k]) = scale[k] * scale[j] * dense(j, k);
      }
    }
    return all;
  }

  /// Of `rows` independent draws whose scatter is that of `errors`.
  [[nodiscard]] double log_density(Workers& workers, Matrix errors, double rows) const {
    double log_det = 0;
    double misfit = 0;
    if (is_factored()) {
      // With e and F in units of √diagonal, e(I + FᵀF)⁻¹eᵀ is the least of ‖e − uF‖² + ‖u‖².
      const Vector unit = diagonal.cwiseSqrt().cwiseInverse();
      const Matrix loadings = unit.asDiagonal() * factor.transpose();
      errors *= unit.asDiagonal();
      Matrix inner = gram(workers, loadings);
      inner.diagonal().array() += 1;
      const Matrix root = jittered_cholesky(workers, inner);
      Matrix scores = product(workers, Form::ab, errors, loadings);
      divide(workers, scores, root);
      divide(workers, scores, root, true);
      add_product(workers, errors, -1, Form::abt, scores, loadings);
      log_det = log_determinant(root) + diagonal.array().log().sum();
      misfit = scores.squaredNorm();
    } else {
      const Matrix root = jittered_cholesky(workers, dense);
      divide(workers, errors, root);
      log_det = log_determinant(root);
    }
    return -0.5 *
           (rows * (real(errors.cols()) * log_two_pi + log_det) + misfit + errors.squaredNorm());
  }
};

/// Draws rows of zero mean and a given covariance, which must outlive it.
class Gaussian {
 public:
  Gaussian(Workers& workers, const Covariance& covariance)
      : covariance_(covariance), root_(jittered_cholesky(workers, covariance.dense)) {}

  [[nodiscard]] Matrix draw(Random& random, Index rows) const {
    if (!covariance_.is_factored()) return times_upper(random.normal(rows, root_.cols()), root_);
    const Matrix& factor = covariance_.factor;
    Matrix draws =
        random.normal(rows, factor.cols()) * covariance_.diagonal.cwiseSqrt().asDiagonal();
    loops.add_product(draws, 1, Form::ab, random.normal(rows, factor.rows()), factor);
    return draws;
  }

 private:
  const Covariance& covariance_;
  Matrix root_;
};

}  // namespace mrvr::detail
