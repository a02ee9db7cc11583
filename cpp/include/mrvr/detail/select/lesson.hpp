// What is learned before a model's bases and weights are.
#pragma once

#include "mrvr/detail/solve/solve.hpp"

namespace mrvr::detail {

struct Lesson : Findings {
  Setting setting;
  /// Rows that suit the metric, by the user's numbers: those on which it was refined, or a start's.
  Indices centres = {};
  Vector errors = {};  ///< With them, a size of squared error for each row of the sample.
  Basis moved = {};    ///< The student's bases, if their centres have moved; or none.
  const ModelState* start = nullptr;  ///< The expansion that it is recalled from, if any.

  /// By how much the teacher's parameters, each of which fitted the rows that are left out,
  /// understate their squared errors.
  [[nodiscard]] double optimism() const { return std::exp(3.5 * std::min(determined, 0.5)); }
};

/// For each row, its squared error over the mean, plus a tenth so that no region is left bare.
inline Vector error_sizes(const Matrix& errors) {
  const Vector units = sum_of_squares(errors).cwiseMax(1e-280).cwiseInverse();
  const Vector squares =
      zero_filled(errors).cwiseAbs2().lazyProduct(units.cwiseProduct(count_measured(errors)));
  return 0.1 + squares.cwiseQuotient(count_measured(errors.transpose()).cwiseMax(1.0)).array();
}

}  // namespace mrvr::detail
