// The leading eigenpairs of RᵀR + diag(d) for a positive d, by subspace iteration: Halko,
// Martinsson and Tropp (2009), as in scikit-learn's randomized_svd.
#pragma once

#include "mrvr/detail/linalg/products.hpp"
#include "mrvr/detail/linalg/symmetric_eigen.hpp"

namespace mrvr::detail {

/// By Gram-Schmidt, twice, which is enough for columns that are independent beyond their rounding.
inline Matrix orthonormalized(Matrix columns) {
  for (Index k = 0; k < columns.cols(); ++k) {
    for (Index j = 0; j < 2 * k; ++j)
      columns.col(k) -= columns.col(j % k).dot(columns.col(k)) * columns.col(j % k);
    columns.col(k).normalize();
  }
  return columns;
}

/// After two steps from some `axes`, which are random or earlier estimates.
inline Eigenpairs leading_eigenpairs(Workers& workers, const Matrix& r, const Vector& d,
                                     Matrix axes) {
  for (int step = 0; step < 2; ++step) {
    axes = orthonormalized(product(workers, Form::atb, r, product(workers, Form::ab, r, axes)) +
                           d.asDiagonal() * axes);
  }
  const auto [values, rotation] =
      symmetric_eigen(workers, gram(workers, product(workers, Form::ab, r, axes)) +
                                   gram(workers, d.cwiseSqrt().asDiagonal() * axes));
  return {values.cwiseMax(d.minCoeff()), product(workers, Form::ab, axes, rotation)};
}

}  // namespace mrvr::detail
