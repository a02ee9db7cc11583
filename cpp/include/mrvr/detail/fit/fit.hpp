// Where a fit begins. docs/contributing.md follows it from here.
#pragma once

#include "mrvr/detail/calibrate/novelty_fit.hpp"
#include "mrvr/detail/fit/merge_parts.hpp"
#include "mrvr/detail/fit/preprocess/preprocessed_rows.hpp"
#include "mrvr/detail/fit/resolve.hpp"
#include "mrvr/detail/fit/structure_search.hpp"
#include "mrvr/detail/fit/warm_start.hpp"

namespace mrvr::detail {

struct FitResult {
  ModelState model;
  Indices dominant_rows;  ///< Of the selections of all its parts.
};

/// For rows of plain numbers. It follows the `start`, if one is given.
inline FitResult fit_expansions(Workers& workers, const RowSource& source, const Settings& settings,
                                const Budget& budget, const ModelState* start, Monitor& monitor) {
  TrainingRows rows(source, settings, budget);
  check_sample(rows.sample(), settings.output_names);
  if (settings.robust) rows.mask_outliers(workers, monitor);

  FittedParts parts;
  if (settings.adapt) {
    parts = StructureSearch(workers, rows, settings, monitor).run(start);
  } else {
    const Expansion* earlier = start != nullptr ? &start->first() : nullptr;
    const Selection selection = select(workers, rows.sample(), settings, earlier, monitor);
    parts.push_back(fit_part(workers, rows, settings, selection, monitor));
  }
  Indices dominant;
  for (const FittedPart& part : parts) {
    const Indices& own = part.selection.dominant_rows;
    dominant.insert(dominant.end(), own.begin(), own.end());
  }
  ModelState model = merge_parts(workers, std::move(parts), rows, settings);
  if (settings.learns_scale())
    model.novelty = NoveltyFit(workers, rows.sample(), settings).run(model.expansions);
  return {std::move(model), std::move(dominant)};
}

/// For rows that have been checked, wherever they are.
inline FitResult fit_rows(Workers& workers, const RowSource& source, const Settings& settings,
                          const Budget& budget, const ModelState* start, Monitor& monitor) {
  if (!settings.preprocesses())
    return fit_expansions(workers, source, settings, budget, start, monitor);
  const PreprocessedRows rows(workers, source, settings, budget, start, monitor);
  FitResult result = fit_expansions(workers, rows, rows.settings(), budget, start, monitor);
  rows.add_preprocessing(workers, result.model);
  return result;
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
