// Fits the parts of an adaptive model, on the sample or on all rows.
#pragma once

#include "mrvr/detail/calibrate/noise_function_fit.hpp"
#include "mrvr/detail/fit/fit_part.hpp"
#include "mrvr/detail/select/reduced_projection.hpp"

namespace mrvr::detail {

using FittedParts = std::vector<FittedPart>;

inline Index count_vectors(const FittedParts& parts) {
  Index sum = 0;
  for (const FittedPart& part : parts) sum += part.expansion.basis.size();
  return sum;
}

/// What a part is fitted to, and how.
struct PartPlan {
  Indices outputs;
  Settings settings;
  ExternalDrift drift = {};
};

class PartFitter {
 public:
  PartFitter(Workers& workers, TrainingRows& rows, const Settings& settings, Monitor& monitor)
      : workers_(workers),
        rows_(rows),
        monitor_(monitor),
        calibrates_(settings.calibrate.value_or(true)),
        settings_(settings) {
    settings_.calibrate.reset();  // The choices need held-out errors, whatever the user wants.
  }

  [[nodiscard]] const Dataset& sample() const { return rows_.sample(); }
  [[nodiscard]] const Settings& settings() const { return settings_; }

  [[nodiscard]] PartPlan plan(const Indices& outputs, KernelType kernel) const {
    return {outputs, settings_.for_part(outputs, kernel)};
  }

  /// A plain fit, from a selection that is `known`, from a `start`, or from nothing.
  [[nodiscard]] FittedPart fit(const PartPlan& plan, Extent extent,
                               const Selection* known = nullptr,
                               const Expansion* start = nullptr) const {
    const Settings& settings = plan.settings;
    TrainingRows rows(workers_, rows_, plan.outputs, plan.drift, settings, extent);
    FittedPart part = fit_part(
        workers_, rows, settings,
        known != nullptr ? *known : select(workers_, rows.sample(), settings, start, monitor_),
        monitor_);
    if (rows.is_sampled() && !monitor_.stopped()) rows_.note_outliers(rows);
    part.outputs = plan.outputs;
    add_drift(plan.drift, part.expansion);
    return part;
  }

  /// A stop changes nothing. Moved bases keep the record of the search that chose them.
  void refit(FittedPart& part, const Selection& selection, Extent extent) const {
    if (monitor_.stopped()) return;
    FittedPart next = fit({part.outputs, part.settings, part.expansion.drift}, extent, &selection);
    if (monitor_.stopped()) return;
    if (next.expansion.moved) {
      next.expansion.history = std::move(part.expansion.history);
      next.expansion.record.status = part.expansion.record.status;
    }
    if (next.scores.size() == 0) next.scores = std::move(part.scores);  // For the correlations.
    part = std::move(next);
  }

  /// Puts a part, which was fitted to this extent, on all rows with the error bars that the user
  /// wants.
  void finish(FittedPart& part, Extent extent) const {
    if (!calibrates_) part.settings.calibrate = false;
    const std::optional<Selection> reduced =
        with_reduced_projection(workers_, part.selection, part.expansion, sample(), part.settings);
    if (reduced || !calibrates_ || (extent == Extent::sample && rows_.is_sampled()))
      refit(part, reduced ? *reduced : part.selection, Extent::all_rows);
    if (!calibrates_ || monitor_.stopped() || !part.expansion.drift.empty() ||
        settings_.interpolates)
      return;
    part.expansion.noise_function = fit_noise_function(
        workers_, part.scores, part.expansion.map().path(0), settings_.seed, monitor_);
  }

  /// For work that may pass over all rows, which only the calling thread can.
  void for_each(Index n, const std::function<void(Index)>& work) const {
    if (!rows_.is_sampled()) return workers_.run(n, infinity, work);
    for (Index k = 0; k < n; ++k) work(k);
  }

 private:
  /// What a source errs by, beyond its noise, adds to the error.
  static void add_drift(const ExternalDrift& drift, Expansion& expansion) {
    expansion.drift = drift;
    Vector& rmse = expansion.record.validated_rmse;
    for (Index s = 0; s < drift.size() && rmse.size() > 0; ++s) {
      const Expansion& source = drift.sources[s];
      const double square = zero_filled(source.record.validated_rmse).squaredNorm() -
                            source.covariances.noise.variances()[0];
      rmse[0] = std::hypot(rmse[0], drift.coefficients[s] * std::sqrt(std::max(square, 0.0)));
    }
  }

  Workers& workers_;
  TrainingRows& rows_;
  Monitor& monitor_;
  bool calibrates_;
  Settings settings_;
};

}  // namespace mrvr::detail
