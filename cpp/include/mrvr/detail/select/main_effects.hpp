// Which inputs matter, by a quick additive fit. Among many inputs that do not, the objective has
// maxima at which some of them stand in for one that does, and a start from here avoids those.
#pragma once

#include "mrvr/detail/data/gp_problem.hpp"
#include "mrvr/detail/linalg/factorizations.hpp"

namespace mrvr::detail {

/// The share of the targets' variance that a cubic in each input explains, by matching pursuit.
/// It is 0 for an input that gains no more than the best of so many would by chance.
inline Vector main_effects(Workers& workers, const Matrix& points, const Matrix& targets) {
  constexpr Index degree = 3;
  const auto [n, inputs] = std::pair(points.rows(), points.cols());
  Matrix cubics(n, degree * inputs);  // Orthonormal for each input, by Gram-Schmidt.
  for (Index u = 0; u < inputs; ++u) {
    auto own = cubics.middleCols(degree * u, degree);
    const Eigen::ArrayXd x = points.col(u).array() - points.col(u).mean();
    for (Index k = 0; k < degree; ++k) {
      Vector power = x.pow(real(k + 1));
      const double size = power.norm();
      power.array() -= power.mean();
      for (Index j = 0; j < k; ++j) power -= power.dot(own.col(j)) * own.col(j);
      own.col(k) = power.norm() > 1e-6 * size ? power.normalized() : Vector::Zero(n);
    }
  }

  Matrix left = zero_filled(targets.rowwise() - column_moments(targets).mean.transpose());
  left *= sum_of_squares(left).cwiseMax(1e-290).cwiseSqrt().cwiseInverse().asDiagonal();
  const double chance = (degree + 2 * std::log(real(inputs))) / real(n);
  Vector shares = Vector::Zero(inputs);
  for (Index step = 0; step < std::min<Index>(inputs, 12); ++step) {
    const Matrix coefficients = product(workers, Form::atb, cubics, left);
    const Vector gains = squared_row_norms(coefficients).reshaped(degree, inputs).colwise().sum();
    const Index u = std::max_element(gains.begin(), gains.end()) - gains.begin();
    if (!(gains[u] > chance * left.squaredNorm())) break;
    shares[u] += gains[u] / real(left.cols());
    add_product(workers, left, -1, Form::ab, cubics.middleCols(degree * u, degree),
                coefficients.middleRows(degree * u, degree));
  }
  return shares;
}

}  // namespace mrvr::detail
