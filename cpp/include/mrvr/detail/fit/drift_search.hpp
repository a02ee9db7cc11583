// adapt="all": gives an output with few values the means of better-measured ones as its trend.
#pragma once

#include "mrvr/detail/fit/part_fitter.hpp"
#include "mrvr/detail/select/adaptive/drift_selection.hpp"

namespace mrvr::detail {

/// Output k of an expansion, without the record of its fit.
inline Expansion one_output_of(Expansion all, Index k) {
  const auto has_it = [&](const Uncertainty& pattern) {
    return std::binary_search(pattern.outputs.begin(), pattern.outputs.end(), k);
  };
  all.uncertainties = {*std::find_if(all.uncertainties.begin(), all.uncertainties.end(), has_it)};
  all.uncertainties[0].outputs = {0};
  auto& [noise, calibrated, extrapolation] = all.covariances;
  if (all.uncertainties[0].residual.empty()) extrapolation = {};
  for (Covariance* covariance : {&noise, &calibrated, &extrapolation}) {
    if (!covariance->empty()) *covariance = covariance->among({k});
  }
  NoiseFunction& function = all.noise_function;
  for (Matrix* columns : {&all.weights, &all.output_factors, &function.weights}) {
    if (columns->cols() > 0) *columns = pick_cols(*columns, {k});
  }
  Vector rmse = std::exchange(all.record, {}).validated_rmse;
  for (Vector* values : {&all.bias, &function.bias, &function.low, &function.high, &rmse}) {
    if (values->size() > 0) *values = pick(*values, {k});
  }
  all.record.validated_rmse = std::move(rmse);
  all.history.clear();
  return all;
}

inline Index depth_of(const ExternalDrift& drift) {
  Index depth = 0;
  for (const Expansion& source : drift.sources) depth = std::max(depth, 1 + depth_of(source.drift));
  return depth;
}

/// It changes finished parts, which are on all rows. Those and the fitter must outlive it.
class DriftSearch {
 public:
  DriftSearch(Workers& workers, const TrainingRows& rows, const PartFitter& fitter,
              FittedParts& parts, Monitor& monitor)
      : workers_(workers),
        fitter_(fitter),
        parts_(parts),
        monitor_(monitor),
        counts_(rows.sample().y.cols()) {
    for (Index v = 0; v < counts_.size(); ++v) counts_[v] = real(rows.n_values(v));
  }

  /// The scarcest outputs try it, and the better measured of them first, since they may be sources.
  void run() {
    Indices scarce =
        indices_where(counts_.size(), [&](Index v) { return is_source_of(counts_.maxCoeff(), v); });
    sort_by_falling(-counts_, scarce);
    scarce = head(scarce, most_patterns_seen);
    if (scarce.empty()) return;
    const Vector deviation = column_moments(fitter_.sample().y).deviation;
    std::for_each(scarce.rbegin(), scarce.rend(), [&](Index v) { try_drift(v, deviation); });
  }

  /// Adds these parts of a start, each with the same sources and hyperparameters. False if the
  /// other parts do not hold those sources.
  bool follow(std::vector<const Expansion*> starts) {
    sort_by_falling(starts, [](const Expansion* start) { return -depth_of(start->drift); });
    for (const Expansion* start : starts) {
      Indices sources;
      for (const Expansion& source : start->drift.sources) sources.push_back(source.places[0]);
      if (!std::all_of(sources.begin(), sources.end(), [&](Index v) { return may_be_source(v); }))
        return false;
      const PartPlan plan = plan_with_drift(start->places[0], sources, hyperparameters_of(*start));
      parts_.push_back(fitter_.fit(plan, Extent::all_rows, nullptr, start));
      fitter_.finish(parts_.back(), Extent::all_rows);
    }
    return true;
  }

 private:
  /// For an output with so many values. With hardly more, it would know no more.
  [[nodiscard]] bool is_source_of(double values, Index v) const {
    return values >= 1.25 * counts_[v];
  }

  /// Or the number of parts, if none holds it.
  [[nodiscard]] Index part_with(Index v) const {
    const auto has_it = [&](const FittedPart& part) {
      return std::binary_search(part.outputs.begin(), part.outputs.end(), v);
    };
    return std::find_if(parts_.begin(), parts_.end(), has_it) - parts_.begin();
  }

  [[nodiscard]] bool may_be_source(Index v) const {
    const Index p = part_with(v);
    return p < count(parts_) && parts_[p].expansion.kernel().is<Local>() &&
           depth_of(parts_[p].expansion.drift) < ExternalDrift::most_depth;
  }

  /// The std of an exact output is nil at its runs only if its sources were run there too.
  [[nodiscard]] bool is_nested(Index v, Index source) const {
    const Matrix& y = fitter_.sample().y;
    return !fitter_.settings().interpolates ||
           (y.col(v).array().isNaN() || !y.col(source).array().isNaN()).all();
  }

  [[nodiscard]] Expansion source(Index v) const {
    const FittedPart& part = parts_[part_with(v)];
    Expansion own = one_output_of(part.expansion, ranks_in(part.outputs, {v})[0]);
    own.places = {v};
    if (const auto& names = fitter_.settings().output_names; !names.empty())
      own.record.output_names = {names[v]};
    return own;
  }

  /// The sample of one output, with the means of these others.
  [[nodiscard]] Dataset with_covariates(Index v, const Indices& sources) const {
    Dataset data = fitter_.sample().of_outputs({v});
    data.covariates.resize(data.size(), count(sources));
    for (Index s = 0; s < count(sources); ++s)
      data.covariates.col(s) = predict_mean(workers_, ModelState::of(source(sources[s])), data.x);
    return data;
  }

  /// The coefficients of the `sources` are those under the process `at`.
  [[nodiscard]] PartPlan plan_with_drift(Index v, const Indices& sources,
                                         const Hyperparameters& at) const {
    PartPlan plan = fitter_.plan({v}, at.kernel.type());
    plan.drift.coefficients =
        GeneralizedLeastSquares(workers_, with_covariates(v, sources), plan.settings.targets, at)
            .coefficients(range(count(sources)));
    for (const Index other : sources) plan.drift.sources.push_back(source(other));
    return plan;
  }

  /// `deviation` is that of each output in the sample.
  void try_drift(Index v, const Vector& deviation) {
    Indices sources = indices_where(counts_.size(), [&](Index other) {
      return is_source_of(counts_[other], v) && deviation[other] > 0 && may_be_source(other) &&
             is_nested(v, other);
    });
    sources = pick(sources, stratified(count(sources), most_outputs_seen));
    if (sources.empty() || deviation[v] == 0 || monitor_.selecting()) return;

    const Settings settings = fitter_.plan({v}, fitter_.settings().kernel.type()).settings;
    const auto [chosen, selection] = select_drift(workers_, with_covariates(v, sources), settings,
                                                  parts_[part_with(v)].selection, monitor_);
    if (chosen.empty()) return;

    FittedParts before = parts_;
    take_out(v);
    if (!add_part(v, pick(sources, chosen), selection)) parts_ = std::move(before);
  }

  /// Of the part that has it.
  void take_out(Index v) {
    const auto part = parts_.begin() + part_with(v);
    Indices& rest = part->outputs;
    const Indices rows = fitter_.sample().of_outputs(rest).rows;
    rest.erase(std::find(rest.begin(), rest.end(), v));
    if (rest.empty()) {
      parts_.erase(part);
      return;
    }
    part->selection.restrict_to(rows, fitter_.sample().of_outputs(rest).rows);
    part->settings.targets = fitter_.settings().targets.among(rest, true);
    part->settings.calibrate.reset();
    fitter_.refit(*part, part->selection, Extent::all_rows);
    fitter_.finish(*part, Extent::all_rows);
  }

  /// False after a stop, or if a cap on the vectors leaves no room.
  bool add_part(Index v, const Indices& sources, const Selection& selection) {
    if (monitor_.stopped()) return false;
    PartPlan plan = plan_with_drift(v, sources, selection.hyperparameters);
    plan.settings.learns_form = selection.hyperparameters.has_form();
    if (std::optional<Index>& most = plan.settings.max_vectors) {
      *most -= count_vectors(parts_);
      if (*most < 1) return false;
    }
    // The process beside the drift serves as it is, if the method follows it on the same rows.
    const bool is_known =
        plan.settings.method() != Method::rvm && fitter_.sample().size() <= most_cheap_rows;
    parts_.push_back(fitter_.fit(plan, Extent::all_rows, is_known ? &selection : nullptr));
    fitter_.finish(parts_.back(), Extent::all_rows);
    const Index size = parts_.back().expansion.basis.size();
    return !monitor_.stopped() && size <= plan.settings.max_vectors.value_or(size);
  }

  Workers& workers_;
  const PartFitter& fitter_;
  FittedParts& parts_;
  Monitor& monitor_;
  Vector counts_;  // Of each output's values.
};

}  // namespace mrvr::detail
