// A covariance between the outputs from rows that may be too few to determine it.
#pragma once

#include "mrvr/detail/model/covariance.hpp"
#include "mrvr/detail/solve/outputs.hpp"

namespace mrvr::detail {

/// The share of the correlations between columns of unit norm that sampling error would explain.
inline double chance_share(Workers& workers, const Matrix& directions, double rows) {
  constexpr Index most_outputs = 512;
  Matrix correlations =
      gram(workers, pick_cols(directions, evenly_spaced(directions.cols(), most_outputs)));
  correlations.diagonal().setZero();
  const double error =
      (1 - correlations.array().square()).square().sum() - real(correlations.cols());
  return std::clamp(error / std::max(rows * correlations.squaredNorm(), 1e-290), 1e-6, 1.0);
}

/// The covariance with these variances and the correlations of `errors`, which stand for so many
/// `rows`. If those are not `determined`, they shrink by their chance share.
inline Covariance with_correlations(Workers& workers, const Vector& variances, Matrix errors,
                                    double rows, bool determined) {
  const Vector norms = errors.colwise().norm().transpose().cwiseMax(1e-145);
  errors *= norms.cwiseInverse().asDiagonal();
  const double shrinkage = determined ? least_noise_share : chance_share(workers, errors, rows);
  const Vector shared = (1 - shrinkage) * errors.colwise().squaredNorm().transpose();
  errors *= (variances * (1 - shrinkage)).cwiseSqrt().asDiagonal();
  if (errors.rows() < errors.cols()) {
    return {{}, variances.array() * (1 - shared.array()).max(shrinkage), std::move(errors)};
  }
  Matrix covariance = gram(workers, errors);
  covariance.diagonal() = variances;
  return Covariance::of(std::move(covariance));
}

}  // namespace mrvr::detail
