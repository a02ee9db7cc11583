// What the user should know of a fit, as sentences for Python's warnings and for the report.
#pragma once

#include <iomanip>

#include "mrvr/detail/model/rounding.hpp"

namespace mrvr::detail {

inline std::string output_name(const ModelState& model, Index v) {
  const std::vector<std::string>& names = model.record().output_names;
  const Indices& places = model.first().places;
  return names.empty() ? text("y", model.has_parts() || places.empty() ? v : places[v]) : names[v];
}

/// Empty unless a cap ended the search.
inline std::string convergence_warning(const ModelState& model) {
  if (model.record().status == Status::max_iter) {
    return text(
        "the search reached max_iter (", model.n_iter(),
        " steps) before it converged; the model is usable, and may improve if you raise max_iter");
  }
  if (model.record().status == Status::max_vectors) {
    return text(
        "the search reached max_vectors (", model.n_vectors(),
        ") before it converged; the model is usable, and may improve if you raise max_vectors");
  }
  return {};
}

inline std::string interpolation_warning(const ModelState& model) {
  if (!model.record().interpolates) return {};
  return text("the model interpolates: its ", model.n_vectors(), " vectors fit the ",
              model.record().n_rows,
              " training rows far better than they predict held-out ones, so noise_cov is too low; "
              "a larger length_scale may help");
}

/// Empty unless the model misses its training rows by far more than a given noise_cov allows.
inline std::string noise_warning(const ModelState& model) {
  constexpr double most_over_noise = 2;  // Honest noise all but never reaches it.
  const FitRecord& record = model.record();
  if (record.residual_std.size() == 0) return {};
  const Vector noise_std = model.noise_std();
  const Vector ratios =
      (noise_std.array() > 0).select(record.residual_std.cwiseQuotient(noise_std), 0);
  const Index v = std::max_element(ratios.begin(), ratios.end()) - ratios.begin();
  if (!(ratios[v] > most_over_noise)) return {};
  return text(
      std::setprecision(3), "noise_cov gives ", output_name(model, v), " a noise sd of ",
      noise_std[v], ", but the model misses its training values by ", record.residual_std[v],
      " (root mean square); either the noise is larger, or the kernel or max_vectors cannot "
      "follow the function. Leave noise_cov out to have it learned");
}

inline const char* cause_of_miss(const Expansion& part) {
  if (part.record.status == Status::stopped) return "The callback stopped the fit";
  if (part.basis.size() == part.record.n_rows)
    return "Rounding is the cause: runs lie too close together for how much they differ, or "
           "length_scale is too large";
  return "There are more runs than vectors allowed, so it treats the rest as noise; raise "
         "max_vectors, and any max_candidates, to the number of runs";
}

inline std::string missed_run_warning(const ModelState& model) {
  const auto& [row, output, error, share] = model.record().missed_run;
  if (row < 0) return {};
  return text(std::setprecision(3),
              "noise_cov=0, but the model cannot pass through every run: it misses ",
              output_name(model, output), " at row ", row, " by ", error, ", which is ", share,
              " of its sd. ", cause_of_miss(model.part_with(output)));
}

/// What the user should know of a model, beside whether its search converged.
inline std::vector<std::string> warnings_of(const ModelState& model) {
  std::vector<std::string> all{interpolation_warning(model), noise_warning(model),
                               missed_run_warning(model),
                               rounding_fault(model, model.record().rounding)};
  all.erase(std::remove(all.begin(), all.end(), ""), all.end());
  return all;
}

}  // namespace mrvr::detail
