// A covariance between the outputs from rows that may be too few to determine it. Its correlations
// then shrink toward 0: Schäfer and Strimmer (2005), as in corpcor's cor.shrink.
#pragma once

#include "mrvr/detail/base/patterns.hpp"
#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/data/covariance.hpp"
#include "mrvr/detail/linalg/symmetric_eigen.hpp"

namespace mrvr::detail {

inline Matrix with_unit_columns(Matrix errors) {
  const Vector norms = sum_of_squares(errors).cwiseSqrt().cwiseMax(1e-145);
  errors *= norms.cwiseInverse().asDiagonal();
  return errors;
}

/// The share of some correlations, each from so many rows, that sampling error would explain.
inline double shrinkage_intensity(Matrix correlations, const Matrix& rows) {
  correlations.diagonal().setZero();
  Matrix errors = (1 - correlations.array().square()).square() / rows.array().max(1.0);
  errors.diagonal().setZero();
  const double error = (rows.array() > 0).select(errors, 0).sum();
  return std::clamp(error / std::max(correlations.squaredNorm(), 1e-290), 1e-6, 1.0);
}

/// Correlations near those `wanted`, as far as each is trusted, that some variables could have.
inline Matrix consistent_correlations(Workers& workers, const Matrix& wanted, const Matrix& trust) {
  constexpr double least_variance = 1e-9;
  Matrix trial = wanted;
  for (Index rounds = wanted.cols() > 64 ? 3 : 100;; --rounds) {
    const auto [variances, axes] = symmetric_eigen(workers, trial);
    if (variances.minCoeff() >= least_variance) return trial;
    const Matrix roots =
        variances.cwiseMax(least_variance).cwiseSqrt().asDiagonal() * axes.transpose();
    if (rounds == 1) return gram(workers, roots.colwise().normalized());
    trial = wanted + (gram(workers, roots) - wanted).cwiseProduct((1 - trust.array()).matrix());
    trial.diagonal().setOnes();
  }
}

/// Each from the rows that have both outputs, and nearer 0 the fewer those are. With two or fewer
/// it is as near 0 as the others allow.
inline Matrix pairwise_correlations(Workers& workers, const Matrix& errors, bool determined) {
  const Matrix present = (!errors.array().isNaN()).cast<double>();
  const Matrix values = zero_filled(errors);
  const Matrix rows = gram(workers, present);
  const Matrix norms = product(workers, Form::atb, values.cwiseAbs2(), present).cwiseSqrt();
  Matrix correlations =
      gram(workers, values).cwiseQuotient(norms.cwiseProduct(norms.transpose()).cwiseMax(1e-290));
  const Matrix trust = (rows.array() - 2).max(0.0) / (rows.array() + 1);
  for (Index i = 0; i < correlations.size(); ++i) {
    correlations(i) =
        std::tanh(trust(i) * std::atanh(std::clamp(correlations(i), epsilon - 1, 1 - epsilon)));
  }
  if (!determined) correlations *= 1 - shrinkage_intensity(correlations, rows);
  correlations.diagonal().setOnes();
  return consistent_correlations(workers, correlations, trust);
}

/// QᵀA for a few orthonormal columns Q that hold about the most of A, by subspace iteration: Halko
/// et al. (2009), algorithm 4.3, as in scikit-learn's randomized_range_finder.
inline Matrix randomized_range(Workers& workers, const Matrix& a, Index rank) {
  Matrix axes = Random(0).signs(rank, a.cols());
  for (int round = 0; round < 3; ++round) {
    Matrix q = product(workers, Form::abt, a, axes);
    const Vector norms = q.colwise().norm().transpose().cwiseMax(1e-145);
    q *= norms.cwiseInverse().asDiagonal();
    // With this much jitter QᵀQ ≤ I in spite of rounding, whatever the rank of A.
    Matrix products = gram(workers, q);
    products.diagonal().array() += 1e-12;
    solve_right_upper(workers, q, jittered_cholesky(workers, products));
    axes = product(workers, Form::atb, q, a);
  }
  return axes;
}

/// The covariance with these variances, and the correlations of `errors` shrunk by this share. They
/// stand for so many `rows`. Of very many outputs it keeps the leading directions, in far fewer
/// numbers than Y has.
inline Covariance with_shrunk_correlations(Workers& workers, const Vector& variances, Matrix errors,
                                           double rows, double shrinkage) {
  errors = with_unit_columns(std::move(errors));
  const Index rank = std::clamp<Index>(static_cast<Index>(rows / 8), 4, 128);
  if (errors.cols() > most_dense_outputs && rank < errors.rows())
    errors = randomized_range(workers, errors, rank);
  const Vector shared = (1 - shrinkage) * errors.colwise().squaredNorm().transpose();
  errors *= (variances * (1 - shrinkage)).cwiseSqrt().asDiagonal();
  if (errors.rows() < errors.cols()) {
    return {{}, variances.array() * (1 - shared.array()).max(shrinkage), std::move(errors)};
  }
  Matrix covariance = gram(workers, errors);
  covariance.diagonal() = variances;
  return Covariance::of(std::move(covariance));
}

/// shrinkage_intensity for complete errors that stand for so many rows.
inline double sampling_shrinkage(Workers& workers, const Matrix& errors, double rows) {
  const Matrix some = gram(
      workers, with_unit_columns(pick_cols(errors, stratified(errors.cols(), most_dense_outputs))));
  return shrinkage_intensity(some, Matrix::Constant(some.rows(), some.cols(), rows));
}

/// For the covariance of new errors, whose ellipsoids must cover. The rows of exact data are far
/// from independent, and however strong the correlations, a sample's smallest eigenvalues are too
/// small. So those shrink further, unless the rows are many.
inline double predictive_shrinkage(Workers& workers, const Matrix& errors, double rows) {
  if (determines_covariance(rows / 4, errors.cols())) return least_noise_share;
  const double floor = std::pow(std::min(real(errors.cols()) / rows, 0.3), 2);
  return std::min(2 * sampling_shrinkage(workers, errors, rows) + floor, 1.0);
}

/// As with_shrunk_correlations, for errors that may have missing values. They shrink unless the
/// rows are enough that they are `determined`.
inline Covariance with_correlations(Workers& workers, const Vector& variances, Matrix errors,
                                    double rows, bool determined) {
  if (errors.cols() <= most_dense_outputs && errors.hasNaN()) {
    const Vector sds = variances.cwiseSqrt();
    Matrix covariance = sds.asDiagonal() *
                        pairwise_correlations(workers, with_unit_columns(errors), determined) *
                        sds.asDiagonal();
    mirror(covariance);
    covariance.diagonal() = variances;
    return Covariance::of(std::move(covariance));
  }
  errors = zero_filled(std::move(errors));
  const double shrinkage =
      determined ? least_noise_share : sampling_shrinkage(workers, errors, rows);
  return with_shrunk_correlations(workers, variances, std::move(errors), rows, shrinkage);
}

/// With the number of rows to say whether they are determined.
inline Covariance with_correlations(Workers& workers, const Vector& variances, Matrix errors,
                                    double rows) {
  const bool determined = determines_covariance(rows, errors.cols());
  return with_correlations(workers, variances, std::move(errors), rows, determined);
}

inline Covariance correlations_of(Workers& workers, Matrix errors) {
  const auto [rows, outputs] = std::pair(errors.rows(), errors.cols());
  return with_correlations(workers, Vector::Ones(outputs), std::move(errors), real(rows));
}

}  // namespace mrvr::detail
