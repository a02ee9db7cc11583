// The rows as one fit sees them: within its budget, and without their outliers.
#pragma once

#include "mrvr/detail/data/pattern_problems.hpp"
#include "mrvr/detail/fit/row_source.hpp"
#include "mrvr/detail/outliers/search.hpp"
#include "mrvr/detail/select/fit_context.hpp"

namespace mrvr::detail {

/// The source and the settings must outlive it.
class TrainingRows {
 public:
  TrainingRows(const RowSource& source, const Settings& settings, const Budget& budget)
      : source_(source),
        settings_(settings),
        budget_(budget),
        sample_(source.read(budget.sample_ranks())) {
    sample_.seed = settings.seed;
    sample_.noise.agrees_by_chance = agrees_by_chance(sample_);
  }

  [[nodiscard]] const RowSource& source() const { return source_; }
  [[nodiscard]] const Budget& budget() const { return budget_; }
  [[nodiscard]] Index size() const { return source_.shape().rows; }

  /// All of them, unless they are streamed.
  [[nodiscard]] const Dataset& sample() const { return sample_; }

  /// Those in the sample, or with adapt=True in all rows.
  [[nodiscard]] const OutlierCells& outlier_cells() const { return cells_; }

  /// In all the rows that have been looked at.
  [[nodiscard]] const Indices& outlier_rows() const { return outlier_rows_; }

  /// From here on they are missing values like any other.
  void mask_outliers(Workers& workers, Monitor& monitor) {
    cells_ = OutlierSearch(workers, sample_, size(), settings_.seed, monitor)
                 .cells(budget_.streams(), screen_);
    if (settings_.adapt && budget_.streams()) {  // Once, and not in each of its many passes.
      const TableRows& all = *source_.tables();
      cells_ = screen_.find(workers, all.x(), all.y(), all.weights(), all.labels());
    }
    outlier_rows_ = cells_.rows();
    cells_.mask(sample_);
  }

  /// Empty if the user stops the pass.
  std::optional<PatternProblems> least_squares(Workers& workers, const CandidateBases& candidates,
                                               NoiseComponents shares, Monitor& monitor) {
    if (!budget_.streams())
      return PatternProblems(workers, sample_, candidates.basis, settings_.targets, shares);

    GramAccumulator accumulator = GramAccumulator::of(candidates.basis, sample_);
    accumulator.expects_missing = settings_.skips_missing || settings_.robust;
    // More rows bring out weaker signal, hence the margin.
    if (!(100 * candidates.condition < most_gram_condition))
      accumulator.precondition(workers, sample_);
    std::optional<GramByOutput> sums = source_.sum(
        workers, {accumulator, shares, screen_, sample_.noise.agrees_by_chance}, monitor);
    if (!sums) return std::nullopt;
    outlier_rows_ = sums->outliers;

    // One pattern for all outputs, or with missing values one for each.
    std::vector<Pattern> patterns;
    for (Index v = 0; v < sample_.y.cols() && sums->has_missing(); ++v)
      patterns.push_back(pattern_with(sample_.y, {v}));
    if (patterns.empty()) patterns.push_back(pattern_with(sample_.y, range(sample_.y.cols())));
    Matrix complete = accumulator.complete_factor(workers, *sums);
    return PatternProblems(
        workers, sample_, candidates.basis, settings_.targets, shares, std::move(patterns),
        [&workers, accumulator = std::move(accumulator), all = std::move(*sums),
         complete = std::move(complete),
         intercept = settings_.targets.intercept](const Indices& outputs) {
          return accumulator.least_squares(workers, all, complete, outputs, intercept);
        });
  }

 private:
  const RowSource& source_;
  const Settings& settings_;
  Budget budget_;
  Dataset sample_;
  OutlierScreen screen_;
  OutlierCells cells_;
  Indices outlier_rows_;
};

}  // namespace mrvr::detail
