// noise_cov=0: which outputs are exact, whether their runs agree, and how far a model misses them.
#pragma once

#include "mrvr/detail/data/exact_runs.hpp"
#include "mrvr/detail/fit/data_checks.hpp"
#include "mrvr/detail/model/predict.hpp"

namespace mrvr::detail {

/// Rows with the same X must agree in these outputs, as closely as a model has to.
inline void check_runs_agree(Workers& workers, const Dataset& data, const Indices& exact,
                             const std::vector<std::string>& names) {
  constexpr double rounding = 1e-13;  // As between angles that are whole periods apart.
  const Vector tolerances = interpolation_tolerance * column_moments(data.y).deviation;
  for (const Indices& same : members_by_label(first_runs_within(workers, data.x, rounding))) {
    for (Index k = 0; k < count(exact) && count(same) > 1; ++k) {
      const Index v = exact[k];
      const Indices rows = pick(same, rows_with_values(pick(data.y, same, {v})));
      for (const Index row : rows) {
        if (!(std::abs(data.y(row, v) - data.y(rows[0], v)) > tolerances[v]) || tolerances[v] == 0)
          continue;
        throw std::invalid_argument(text(
            "noise_cov says that ", column_called(names, v, "Y"), " is exact, but rows ",
            data.rows[rows[0]], " and ", data.rows[row], " have the same X and the values ",
            exact_text(data.y(rows[0], v)), " and ", exact_text(data.y(row, v)),
            "; drop one of them, add the input that tells them apart, or leave noise_cov out"));
      }
    }
  }
}

/// The value of these outputs that the model misses most, in units of their sds, if that is by more
/// than the tolerance.
inline MissedRun worst_missed_run(Workers& workers, const ModelState& model, const Dataset& data,
                                  const Indices& exact) {
  const Matrix errors = zero_filled(predict_mean(workers, model, data.x) - data.y).cwiseAbs();
  const Vector deviation = column_moments(data.y).deviation;
  MissedRun worst;
  for (const Index v : exact) {
    Index row = 0;
    const double share = deviation[v] > 0 ? errors.col(v).maxCoeff(&row) / deviation[v] : 0;
    if (share > std::max(worst.share, interpolation_tolerance))
      worst = {data.rows[row], v, errors(row, v), share};
  }
  return worst;
}

}  // namespace mrvr::detail
