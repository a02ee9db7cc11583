// `adapt`: lets held-out errors on the sample choose the kernels, the clusters of outputs that
// share one, inducing points off the rows, and a noise function. docs/adaptive.md has the method.
#pragma once

#include "mrvr/detail/fit/drift_search.hpp"
#include "mrvr/detail/select/adaptive/inducing_points.hpp"
#include "mrvr/detail/select/adaptive/output_clustering.hpp"

namespace mrvr::detail {

class StructureSearch {
 public:
  StructureSearch(Workers& workers, TrainingRows& rows, const Settings& settings, Monitor& monitor)
      : workers_(workers),
        rows_(rows),
        data_(rows.sample()),
        monitor_(monitor),
        fitter_(workers, rows, settings, monitor),
        settings_(fitter_.settings()),
        most_vectors_(settings.max_vectors.value_or(std::numeric_limits<Index>::max())),
        sds_(column_moments(data_.y).deviation) {
    for (Index v = 0; v < sds_.size(); ++v) {
      if (sds_[v] > 0) check_deviation(sds_[v], v);  // A part would not know the column's number.
    }
  }

  /// With the structure of a `start`, if one is given.
  FittedParts run(const ModelState* start) {
    FittedParts parts = start != nullptr ? parts_like(*start) : FittedParts();
    if (parts.empty()) {
      parts = chosen_parts();
      if (rows_.is_sampled() && settings_.max_vectors && count(parts) > 1) share_vectors(parts);
      fitter_.for_each(count(parts), [&](Index p) { fitter_.finish(parts[p], Extent::sample); });
      if (settings_.learns_form) DriftSearch(workers_, rows_, fitter_, parts, monitor_).run();
    }
    sort_by_falling(parts, [](const FittedPart& part) { return -part.outputs[0]; });
    for (FittedPart& part : parts) {
      const Kernel& kernel = part.expansion.kernel();
      part.expansion.chose_kernel = settings_.chooses_kernel && kernel.is<Matern>();
      if (monitor_.stopped()) part.expansion.record.status = Status::stopped;
    }
    return parts;
  }

 private:
  /// For `better`, as one set: the square of each output's validated RMSE over its sd.
  [[nodiscard]] Matrix squares_of(const FittedParts& parts) const {
    Vector errors = Vector::Zero(sds_.size());
    for (const FittedPart& part : parts) {
      const Vector& own = part.expansion.record.validated_rmse;
      if (own.size() > 0) put(errors, part.outputs, zero_filled(own));
    }
    return (sds_.array() > 0).select(errors.cwiseQuotient(sds_), 0).cwiseAbs2().transpose();
  }

  /// A fit that was stopped has no errors, and is not.
  [[nodiscard]] bool is_better(const FittedParts& trial, const FittedParts& best,
                               Burden burden) const {
    return !monitor_.stopped() && better(squares_of(trial), squares_of(best), burden);
  }

  /// Finished ones, or none if the start's structure does not suit.
  FittedParts parts_like(const ModelState& start) {
    Indices plain;
    std::vector<const Expansion*> with_drift;
    for (Index p = 0; p < count(start.expansions); ++p) {
      const Expansion& own = start.expansions[p];
      own.drift.empty() ? plain.push_back(p) : with_drift.push_back(&own);
    }
    FittedParts parts(plain.size());
    fitter_.for_each(count(parts), [&](Index k) {
      const Expansion& own = start.expansions[plain[k]];
      PartPlan plan = fitter_.plan(start.outputs_of(plain[k]), own.kernel().type());
      if (own.record.status == Status::max_vectors && settings_.max_vectors)
        plan.settings.max_vectors = std::max<Index>(1, own.basis.size());
      parts[k] = fitter_.fit(plan, Extent::all_rows, nullptr, &own);
      fitter_.finish(parts[k], Extent::all_rows);
    });
    const bool has_all = DriftSearch(workers_, rows_, fitter_, parts, monitor_).follow(with_drift);
    return has_all && count_vectors(parts) <= most_vectors_ ? parts : FittedParts();
  }

  FittedParts chosen_parts() {
    const KernelSelection kernels(workers_, data_, settings_, monitor_);
    std::vector<PartSpec> specs = cluster_outputs(workers_, data_, kernels, monitor_);
    if (settings_.interpolates && count(specs) * data_.size() > most_vectors_)
      specs = {kernels.common()};
    // An exact process speaks only for a sparse model that sees no more rows, and has no cap.
    const bool may_trust = settings_.interpolates || (settings_.method() == Method::sparse_gp &&
                                                      kernels.scorer().sees_enough());
    FittedParts parts(specs.size());
    if (may_trust && !monitor_.stopped())
      workers_.run(count(specs), infinity, [&](Index p) { parts[p] = fitted(specs[p]); });
    if (monitor_.stopped()) return {fitted(kernels.common())};
    if (may_trust && !is_capped(parts)) return parts;

    // Otherwise full fits decide.
    FittedParts whole{with_best_kernel(kernels.common().outputs,
                                       {adaptive_kernels.begin(), adaptive_kernels.end()})};
    const KernelType common = whole[0].settings.kernel.type();
    try_moving(whole[0]);
    try_form(whole[0], kernels.common());
    if (count(specs) == 1 || count(specs) > most_vectors_) return whole;
    for (Index p = 0; p < count(specs) && !may_trust && !monitor_.stopped(); ++p) {
      parts[p] = with_best_kernel(specs[p].outputs, {common, specs[p].kernel()});
      try_form(parts[p], specs[p]);
    }
    if (count_vectors(parts) > most_vectors_) {
      share_vectors(parts);
      for (FittedPart& part : parts) fitter_.refit(part, part.selection, Extent::sample);
    }
    for (FittedPart& part : parts) try_moving(part);
    return is_better(parts, whole, Burden::on_the_trial) ? parts : whole;
  }

  [[nodiscard]] bool is_capped(const FittedParts& parts) const {
    const auto reached = [](const FittedPart& part) {
      return part.expansion.record.status == Status::max_vectors;
    };
    return count_vectors(parts) > most_vectors_ || std::any_of(parts.begin(), parts.end(), reached);
  }

  /// Without a form: the first of these unless another is better. The user's own choice is kept.
  FittedPart with_best_kernel(const Indices& outputs, std::vector<KernelType> kernels) {
    if (!settings_.chooses_kernel) kernels = {settings_.kernel.type()};
    FittedParts best{fitted(outputs, kernels[0], false)};
    for (const KernelType kernel : kernels) {
      if (kernel == kernels[0] || monitor_.stopped()) continue;
      FittedParts other{fitted(outputs, kernel, false)};
      const double lead =
          other[0].expansion.record.log_evidence - best[0].expansion.record.log_evidence;
      if (is_better(other, best, burden_at(lead))) best = std::move(other);
    }
    return std::move(best[0]);
  }

  /// If an exact process has found one. Held-out rows do not show what a trend or a period is
  /// worth.
  void try_form(FittedPart& part, const PartSpec& spec) {
    if (!spec.selection.hyperparameters.has_form() || monitor_.stopped()) return;
    FittedParts trial{fitted(part.outputs, spec.kernel(), true)};
    // A floor changes how much each row's error counts, so the two would not compare.
    const bool has_floor = trial[0].expansion.warm_start.has_floor && !monitor_.stopped();
    if (has_floor || is_better(trial, {part}, Burden::on_the_best)) part = std::move(trial[0]);
  }

  /// Each part may have one vector, and a share of the rest in proportion to what it has.
  void share_vectors(FittedParts& parts) const {
    Index wanted = count_vectors(parts);
    Index spare = std::min(most_vectors_, rows_.size() * count(parts)) - count(parts);
    for (FittedPart& part : parts) {
      const Index own = part.expansion.basis.size();
      const Index share = own == 0 ? 0 : spare * own / wanted;
      spare -= share;
      wanted -= own;
      part.settings.max_vectors = 1 + share;
    }
  }

  /// Moves its inducing points, if a cap holds it back and that helps.
  void try_moving(FittedPart& part) {
    if (part.expansion.record.status != Status::max_vectors ||
        !part.expansion.kernel().is_plain() || part.settings.method() != Method::sparse_gp ||
        monitor_.stopped())
      return;
    const std::optional<Selection> moved =
        InducingPointOptimization(workers_, data_.of_outputs(part.outputs), part.settings,
                                  part.selection, part.expansion.basis, monitor_)
            .run();
    if (moved) fitter_.refit(part, *moved, Extent::sample);
  }

  [[nodiscard]] FittedPart fitted(const PartSpec& spec) const {
    return fitter_.fit(fitter_.plan(spec.outputs, spec.kernel()), Extent::sample, &spec.selection);
  }

  [[nodiscard]] FittedPart fitted(const Indices& outputs, KernelType kernel,
                                  bool learns_form) const {
    PartPlan plan = fitter_.plan(outputs, kernel);
    plan.settings.learns_form = learns_form;
    return fitter_.fit(plan, Extent::sample);
  }

  Workers& workers_;
  const TrainingRows& rows_;
  const Dataset& data_;
  Monitor& monitor_;
  PartFitter fitter_;
  const Settings& settings_;
  Index most_vectors_;
  Vector sds_;  // Of the outputs.
};

}  // namespace mrvr::detail
