// How the size of an error depends on where it is made.
#pragma once

#include <tuple>
#include <utility>

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

/// Variances of noise + m + b·h + c·ν/λ + e/λ, each output in a scale of its own.
struct VarianceComponents {
  enum Column : std::uint8_t { compression, leverage, residual };

  Vector counts;  ///< Of each row in the likelihood.
  Vector noise;
  Matrix columns;  ///< 1, h and ν/λ
  Vector shares;   ///< m, b and c
  Vector extrapolation;

  [[nodiscard]] Vector variances() const {
    return noise + extrapolation + columns.lazyProduct(shares);
  }

  /// For each output, of its squared errors over their variances.
  [[nodiscard]] Vector sums(const Matrix& squares) const {
    return squares.transpose().lazyProduct(Vector(counts.cwiseQuotient(variances())));
  }

  /// Maximises the likelihood of these squared errors, under a log-normal prior around the present
  /// shares.
  void fit(const Matrix& squares) {
    constexpr double prior_sd = 0.7;
    const Eigen::Array3d start = shares;
    const auto cost = [&](const Eigen::Array3d& logs) {
      shares = start * logs.exp();
      return counts.sum() * sums(squares).array().max(1e-290).log().mean() +
             counts.dot(variances().array().log().matrix()) + (logs / prior_sd).square().sum();
    };
    Eigen::Array3d best = Eigen::Array3d::Zero();
    double least = cost(best);
    for (const double step : {1.0, 0.5, 0.25}) {
      for (bool moved = true; std::exchange(moved, false);) {
        for (Index k = 0; k < 6; ++k) {
          Eigen::Array3d logs = best;
          logs[k / 2] += k % 2 == 0 ? step : -step;
          const double value = cost(logs);
          if (value < least) std::tie(best, least, moved) = std::tuple(logs, value, true);
        }
      }
    }
    shares = start * best.exp();
  }
};

}  // namespace mrvr::detail
