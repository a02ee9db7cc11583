// Noise that varies with x: a small expansion for the log of a factor on each output's variance.
#pragma once

#include "mrvr/detail/basis/design.hpp"
#include "mrvr/detail/basis/metric.hpp"

namespace mrvr::detail {

struct NoiseProfile {
  static constexpr double largest_log = 100;  // Keeps the variances far from overflow.

  Metric metric;
  Matrix centres;  ///< Of RBF bases, after the metric.
  Matrix weights;  ///< A column for each output.
  Vector bias;
  Vector low;  ///< With `high`, the range on the training rows. Nothing vouches for more.
  Vector high;

  [[nodiscard]] bool empty() const { return bias.size() == 0; }

  [[nodiscard]] Matrix points(Matrix x) const {
    Workers serial;
    return metric.map(serial, std::move(x));
  }

  /// For each row of x and each output.
  [[nodiscard]] Matrix log_factors(Matrix x) const {
    Matrix logs = unbounded(points(std::move(x)));
    for (Index v = 0; v < logs.cols(); ++v)
      logs.col(v) = logs.col(v).cwiseMax(low[v]).cwiseMin(high[v]);
    return logs;
  }

  /// The expansion itself, at points after the metric.
  [[nodiscard]] Matrix unbounded(const Matrix& points) const {
    Matrix values(points.rows(), centres.rows());
    KernelSpec().evaluate(points, centres, values);
    Matrix logs = bias.transpose().replicate(points.rows(), 1);
    loops.add_product(logs, 1, Form::ab, values, weights);
    return logs;
  }
};

}  // namespace mrvr::detail
