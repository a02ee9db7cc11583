// The rows of outputs that have no noise: noise_cov=0.
#pragma once

#include "mrvr/detail/base/floors.hpp"
#include "mrvr/detail/data/dataset.hpp"

namespace mrvr::detail {

/// Of an output's sd. A model passes through a run if it misses it by no more.
inline constexpr double interpolation_tolerance = 1e-4;

/// Its std at a run is nil if it is no more.
inline constexpr double nil_std = 1e-3;

/// A fit uses this share of both, and leaves the rest to the rounding of a prediction.
inline constexpr double interpolation_margin = 0.8;

/// λ of a process that passes through its runs. Its accuracy grows as this falls.
inline constexpr double interpolation_jitter = least_residual_variance;

/// For each row of x, the first within this share of the inputs' spread.
inline Indices first_runs_within(Workers& workers, const Matrix& x, double share) {
  Matrix points = standardized(workers, x);
  for (auto column : points.colwise()) {  // One far row must not bring all the others together.
    const Vector values = column;
    const double spread = quantile(values, 0.75) - quantile(values, 0.25);
    if (spread > 0) column = (values.array() - median(values)) / spread;
  }
  return first_within(points, share, [](Index, Index) { return true; });
}

/// Rows that no kernel of an ordinary width can tell apart become one, with the first value of each
/// output. Without noise, weights and groups mean nothing.
inline Dataset distinct_runs(Workers& workers, Dataset data) {
  const Indices firsts = first_runs_within(workers, data.x, std::sqrt(least_noise_ratio));
  for (Index k = 0; k < data.size(); ++k) {
    auto first = data.y.row(firsts[k]);
    first = first.array().isNaN().select(data.y.row(k), first).eval();
  }
  data.noise = RowNoise::of(data.size());
  return data.subset(ascending_and_distinct(firsts));
}

}  // namespace mrvr::detail
