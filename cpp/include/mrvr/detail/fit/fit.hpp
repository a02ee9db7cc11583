// Where a fit begins. docs/contributing.md follows it from here.
#pragma once

#include "mrvr/detail/calibrate/novelty_fit.hpp"
#include "mrvr/detail/fit/exact_outputs.hpp"
#include "mrvr/detail/fit/fit_parts.hpp"
#include "mrvr/detail/fit/merge_parts.hpp"
#include "mrvr/detail/fit/preprocess/preprocessed_rows.hpp"
#include "mrvr/detail/fit/resolve.hpp"
#include "mrvr/detail/fit/warm_start.hpp"
#include "mrvr/detail/model/rounding.hpp"

namespace mrvr::detail {

struct FitResult {
  ModelState model;
  Indices dominant_rows;  ///< Of the selections of all its parts.
};

/// For rows of plain numbers.
inline FitResult fit_expansions(Workers& workers, const RowSource& source, const Settings& settings,
                                const Budget& budget, const ModelState* start, Monitor& monitor) {
  TrainingRows rows(source, settings, budget);
  check_sample(rows.sample(), settings.output_names);
  if (settings.robust) rows.mask_outliers(workers, monitor);

  const Indices exact = settings.targets.exact_among(source.shape().outputs);
  if (!exact.empty()) check_runs_agree(workers, rows.sample(), exact, settings.output_names);
  FittedParts parts = exact.empty()
                          ? fit_parts(workers, rows, settings, start, monitor)
                          : SeparateFits(workers, rows, settings, start, monitor).run(exact);
  Indices dominant;
  for (const FittedPart& part : parts) {
    const Indices& own = part.selection.dominant_rows;
    dominant.insert(dominant.end(), own.begin(), own.end());
  }
  ModelState model = merge_parts(workers, std::move(parts), rows, settings);
  if (!exact.empty())
    model.record().missed_run = worst_missed_run(workers, model, rows.sample(), exact);
  if (settings.learns_scale())
    model.novelty = NoveltyFit(workers, rows.sample(), settings).run(model.expansions);
  return {std::move(model), std::move(dominant)};
}

/// For any rows, at the settings' floors.
inline FitResult fit_preprocessed(Workers& workers, const RowSource& source,
                                  const Settings& settings, const Budget& budget,
                                  const ModelState* start, Monitor& monitor) {
  if (!settings.preprocesses())
    return fit_expansions(workers, source, settings, budget, start, monitor);
  const PreprocessedRows rows(workers, source, settings, budget, start, monitor);
  FitResult result = fit_expansions(workers, rows, rows.settings(), budget, start, monitor);
  rows.add_preprocessing(workers, result.model);
  return result;
}

/// For rows that have been checked, wherever they are. In single precision the floors rise until
/// float can evaluate the model. If they never help, the first model stays, and warns.
inline FitResult fit_rows(Workers& workers, const RowSource& source, const Settings& settings,
                          const Budget& budget, const ModelState* start, Monitor& monitor) {
  constexpr int most_fits = 5;
  constexpr double step = 3;
  if (settings.precision == Precision::float64 || !settings.kernel.is<BuiltIn>())
    return fit_preprocessed(workers, source, settings, budget, start, monitor);
  const auto measured_fit = [&](const Settings& own) {
    FitResult result = fit_preprocessed(workers, source, own, budget, start, monitor);
    result.model.record().rounding = FloatRounding(result.model).share(workers);
    return result;
  };
  const auto will_do = [](const FitResult& one) {
    return one.model.record().rounding <= most_float_rounding;
  };
  FitResult first = measured_fit(settings);
  Settings raised = settings;
  for (int done = 1; done < most_fits && !will_do(first) && !monitor.stopped(); ++done) {
    raised.floors.raise(step);
    FitResult next = measured_fit(raised);
    if (will_do(next) && !monitor.stopped()) return next;
  }
  return first;
}

/// The user's tables and options, once nothing is wrong with them.
struct CheckedFit {
  CheckedFit(Workers& workers, const Table& x, const Table& y, const Options& options)
      : settings(resolved(x, y, options)),
        rows(workers, x, y, options.sample_weight, options.groups, settings),
        budget(rows.shape(), settings, true) {  // Before the values, which take time.
    check_finite(workers, x, "X", 0, policy_for_x(options.missing));
    check_finite(workers, y, "Y", 0, options.missing);
    check_ranges(y, settings.columns.ranges, settings.output_names);
    check_groups(options.groups, x, rows.weights());
  }

  Settings settings;
  TableRows rows;
  Budget budget;

 private:
  static Settings resolved(const Table& x, const Table& y, const Options& options) {
    check_shapes(x, y, options.sample_weight);
    return resolve(options, x.cols(), y.cols());
  }
};

/// For rows in tables.
inline ModelState fit(Workers& workers, const Table& x, const Table& y, const Options& options,
                      const ModelState* start = nullptr) {
  const CheckedFit checked(workers, x, y, options);
  const Settings& settings = checked.settings;
  const TableRows& rows = checked.rows;
  const Budget& budget = checked.budget;
  if (start != nullptr) check_start(*start, rows.shape(), settings);

  Monitor monitor(options.callback);
  if (start != nullptr && is_worth_following(workers, *start, rows, settings)) {
    ModelState model = fit_rows(workers, rows, settings, budget, start, monitor).model;
    if (model.record().status == Status::stopped) return model;
    model.record().cold_fit = start->record().cold_fit;
    if (has_same_noise(model, rows.shape().rows, model.record().cold_fit)) return model;
  }
  FitResult cold = fit_rows(workers, rows, settings, budget, nullptr, monitor);
  cold.model.record().cold_fit =
      DataFingerprint(rows, settings).record_of(cold.model, cold.dominant_rows);
  return std::move(cold.model);
}

}  // namespace mrvr::detail
