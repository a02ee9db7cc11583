// adapt=True: lets held-out errors choose the kernels, the clusters of outputs that share one,
// inducing points off the rows, and a noise function. docs/adaptive.md has the method.
#pragma once

#include "mrvr/detail/calibrate/noise_function_fit.hpp"
#include "mrvr/detail/fit/fit_part.hpp"
#include "mrvr/detail/select/adaptive/inducing_points.hpp"
#include "mrvr/detail/select/adaptive/output_clustering.hpp"

namespace mrvr::detail {

using FittedParts = std::vector<FittedPart>;

inline Index count_vectors(const FittedParts& parts) {
  Index sum = 0;
  for (const FittedPart& part : parts) sum += part.expansion.basis.size();
  return sum;
}

class StructureSearch {
 public:
  /// The rows must be in tables.
  StructureSearch(Workers& workers, const TrainingRows& rows, const Settings& settings,
                  Monitor& monitor)
      : workers_(workers),
        rows_(rows),
        data_(rows.sample()),
        monitor_(monitor),
        calibrates_(settings.calibrate.value_or(true)),
        most_vectors_(settings.max_vectors.value_or(std::numeric_limits<Index>::max())),
        settings_(settings),
        sds_(column_moments(data_.y).deviation) {
    settings_.calibrate.reset();  // The choices need held-out errors, whatever the user wants.
    settings_.robust = false;
    settings_.skips_missing = settings.skips_missing || !rows.outlier_cells().cells.empty();
    for (Index v = 0; v < sds_.size(); ++v) {
      if (sds_[v] > 0) check_deviation(sds_[v], v);  // A part would not know the column's number.
    }
  }

  /// With the structure of a `start`, if one is given.
  FittedParts run(const ModelState* start) {
    FittedParts parts = start != nullptr ? parts_like(*start) : chosen_parts();
    workers_.run(count(parts), infinity, [&](Index p) { finish_error_bars(parts[p]); });
    for (FittedPart& part : parts) {
      part.expansion.chose_kernel = part.settings.kernel.type() != settings_.kernel.type();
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

  FittedParts parts_like(const ModelState& start) {
    FittedParts parts(start.expansions.size());
    workers_.run(count(parts), infinity, [&](Index p) {
      const Expansion& own = start.expansions[p];
      Settings settings = settings_.for_part(start.outputs_of(p), own.kernel().type());
      if (own.record.status == Status::max_vectors && settings_.max_vectors)
        settings.max_vectors = std::max<Index>(1, own.basis.size());
      parts[p] = fitted(start.outputs_of(p), settings, nullptr, &own);
    });
    return count_vectors(parts) > most_vectors_ ? chosen_parts() : parts;
  }

  FittedParts chosen_parts() {
    const KernelSelection kernels(workers_, data_, settings_, monitor_);
    const std::vector<PartSpec> specs = cluster_outputs(workers_, data_, kernels, monitor_);
    // An exact process speaks only for a sparse model that sees no more rows, and has no cap.
    const bool may_trust =
        settings_.method() == Method::sparse_gp && kernels.scorer().sees_enough();
    FittedParts parts(specs.size());
    if (may_trust && !monitor_.stopped())
      workers_.run(count(specs), infinity, [&](Index p) { parts[p] = fitted(specs[p]); });
    if (monitor_.stopped()) return {fitted(kernels.common())};
    if (may_trust && !is_capped(parts)) return parts;

    // Otherwise full fits decide.
    FittedParts whole{with_best_kernel(kernels.common().outputs,
                                       {adaptive_kernels.begin(), adaptive_kernels.end()})};
    try_moving(whole[0]);
    if (count(specs) == 1 || count(specs) > most_vectors_) return whole;
    for (Index p = 0; p < count(specs) && !may_trust && !monitor_.stopped(); ++p)
      parts[p] =
          with_best_kernel(specs[p].outputs, {whole[0].settings.kernel.type(), specs[p].kernel()});
    if (count_vectors(parts) > most_vectors_) share_vectors(parts);
    for (FittedPart& part : parts) try_moving(part);
    return is_better(parts, whole, Burden::on_the_trial) ? parts : whole;
  }

  [[nodiscard]] bool is_capped(const FittedParts& parts) const {
    const auto reached = [](const FittedPart& part) {
      return part.expansion.record.status == Status::max_vectors;
    };
    return count_vectors(parts) > most_vectors_ || std::any_of(parts.begin(), parts.end(), reached);
  }

  /// The first of these unless another is clearly better. The user's own choice is kept.
  FittedPart with_best_kernel(const Indices& outputs, std::vector<KernelType> kernels) {
    if (!settings_.kernel.is<Rbf>()) kernels = {settings_.kernel.type()};
    FittedParts best{fitted(outputs, settings_.for_part(outputs, kernels[0]))};
    Burden burden = Burden::on_the_trial;
    for (const KernelType kernel : kernels) {
      if (kernel == kernels[0] || monitor_.stopped()) continue;
      FittedParts other{fitted(outputs, settings_.for_part(outputs, kernel))};
      if (!is_better(other, best, burden)) continue;
      best = std::move(other);
      burden = Burden::none;
    }
    return std::move(best[0]);
  }

  /// Each part gets one vector, and a share of the rest in proportion to what it would like.
  void share_vectors(FittedParts& parts) {
    Index wanted = count_vectors(parts);
    Index spare = most_vectors_ - count(parts);
    for (FittedPart& part : parts) {
      if (monitor_.stopped()) return;
      const Index own = part.expansion.basis.size();
      const Index share = own == 0 ? 0 : spare * own / wanted;
      spare -= share;
      wanted -= own;
      part.settings.max_vectors = 1 + share;
      part = fitted(part.outputs, part.settings, &part.selection);
    }
  }

  /// Moves its inducing points, if a cap holds it back and that helps.
  void try_moving(FittedPart& part) {
    if (part.expansion.record.status != Status::max_vectors ||
        part.settings.method() != Method::sparse_gp || monitor_.stopped())
      return;
    const std::optional<Selection> moved =
        InducingPointOptimization(workers_, data_.of_outputs(part.outputs), part.settings,
                                  part.selection, part.expansion.basis, monitor_)
            .run();
    if (moved) refit(part, part.settings, *moved);
  }

  void finish_error_bars(FittedPart& part) {
    if (monitor_.stopped()) return;
    if (calibrates_) {
      part.expansion.noise_function =
          fit_noise_function(workers_, part.scores, part.expansion.map(), settings_.seed, monitor_);
      return;
    }
    Settings settings = part.settings;
    settings.calibrate = false;
    Dataset scores = part.scores;  // For the correlations between parts.
    refit(part, settings, part.selection);
    part.scores = std::move(scores);
  }

  /// On the bases that its search chose, so that record stays. A stop changes nothing.
  void refit(FittedPart& part, const Settings& settings, const Selection& selection) const {
    FittedPart next = fitted(part.outputs, settings, &selection);
    if (monitor_.stopped()) return;
    next.expansion.history = std::move(part.expansion.history);
    next.expansion.record.status = part.expansion.record.status;
    part = std::move(next);
  }

  [[nodiscard]] FittedPart fitted(const PartSpec& spec) const {
    return fitted(spec.outputs, settings_.for_part(spec.outputs, spec.kernel()), &spec.selection);
  }

  /// A plain fit of some outputs, from a selection that is `known`, from a `start`, or from
  /// nothing.
  [[nodiscard]] FittedPart fitted(const Indices& outputs, const Settings& settings,
                                  const Selection* known = nullptr,
                                  const Expansion* start = nullptr) const {
    const TableRows& all = *rows_.source().tables();
    const bool as_given = count(outputs) == all.y().cols() && rows_.outlier_cells().cells.empty();
    const Matrix columns = as_given ? Matrix() : columns_of_y(all.y(), outputs);
    const TableRows source(workers_, all.x(), as_given ? all.y() : Table(columns), all.weights(),
                           all.labels(), settings);
    TrainingRows rows(source, settings, {source.shape(), settings, true});
    FittedPart part = fit_part(
        workers_, rows, settings,
        known != nullptr ? *known : select(workers_, rows.sample(), settings, start, monitor_),
        monitor_);
    part.outputs = outputs;
    return part;
  }

  /// Without the outliers.
  [[nodiscard]] Matrix columns_of_y(const Table& y, const Indices& outputs) const {
    require_memory(8 * real(y.rows() * count(outputs)), "adapt=True, which copies columns of Y,",
                   "fit fewer rows");
    const OutlierCells& outliers = rows_.outlier_cells();
    Matrix columns(y.rows(), count(outputs));
    for (Index k = 0; k < count(outputs); ++k) {
      for (Index row = 0; row < y.rows(); ++row) columns(row, k) = y(row, outputs[k]);
      for (const auto& [row, output] : outliers.cells) {
        if (outliers.whole_rows || output == outputs[k]) columns(row, k) = missing;
      }
    }
    return columns;
  }

  Workers& workers_;
  const TrainingRows& rows_;
  const Dataset& data_;
  Monitor& monitor_;
  bool calibrates_;
  Index most_vectors_;
  Settings settings_;  // For the parts.
  Vector sds_;         // Of the outputs.
};

}  // namespace mrvr::detail
