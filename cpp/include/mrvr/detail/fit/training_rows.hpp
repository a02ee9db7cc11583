// The rows as one fit sees them: within its budget, and without their outliers.
#pragma once

#include "mrvr/detail/data/pattern_problems.hpp"
#include "mrvr/detail/fit/row_source.hpp"
#include "mrvr/detail/outliers/search.hpp"
#include "mrvr/detail/select/fit_context.hpp"

namespace mrvr::detail {

/// Which rows a fit of a part is on. Both are the same unless there are more than are held.
enum class Extent : std::uint8_t { sample, all_rows };

/// The source and the settings must outlive it.
class TrainingRows {
 public:
  TrainingRows(const RowSource& source, const Settings& settings, const Budget& budget)
      : source_(source),
        settings_(settings),
        sample_(source.read(budget.sample_ranks())),
        size_(source.shape().rows),
        is_sampled_(sample_.size() < size_),
        budget_(budget),
        view_{source.shape().outputs} {
    sample_.seed = settings.seed;
    sample_.noise.agrees_by_chance = agrees_by_chance(sample_);
  }

  /// Those of a part, which has these outputs of the `whole`, less their drift.
  TrainingRows(Workers& workers, const TrainingRows& whole, const Indices& outputs,
               const ExternalDrift& drift, const Settings& settings, Extent extent)
      : source_(whole.source_),
        settings_(settings),
        sample_(whole.sample_.of_outputs(outputs)),
        size_(extent == Extent::all_rows ? whole.least_rows_with(outputs, sample_)
                                         : sample_.size()),
        is_sampled_(sample_.size() < size_),
        budget_({size_, sample_.x.cols(), count(outputs)}, settings, !is_sampled_),
        view_{whole.view_.n_columns,
              count(outputs) < whole.view_.n_columns ? whole.columns_of(outputs) : Indices(),
              terms_of(drift)},
        screen_(whole.screen_),
        outlier_rows_(whole.outlier_rows_) {
    sample_.noise.agrees_by_chance = agrees_by_chance(sample_);
    view_.subtract_drift(workers, sample_.x, sample_.y);
  }

  [[nodiscard]] const Budget& budget() const { return budget_; }
  [[nodiscard]] Index size() const { return size_; }

  /// All of them, unless `is_sampled`.
  [[nodiscard]] const Dataset& sample() const { return sample_; }
  [[nodiscard]] bool is_sampled() const { return is_sampled_; }

  /// Whether they are summed in a pass.
  [[nodiscard]] bool streams() const {
    return !settings_.interpolates && (is_sampled_ || budget_.streams());
  }

  /// Of one output, in all rows.
  [[nodiscard]] Index n_values(Index output) const {
    return source_.counts().empty() ? size_ : source_.counts()[columns_of({output})[0]];
  }

  /// Whether a row with an outlier goes as a whole.
  [[nodiscard]] bool drops_outlier_rows() const { return screen_.whole_rows; }

  /// In all the rows that have been looked at.
  [[nodiscard]] const Indices& outlier_rows() const { return outlier_rows_; }

  /// From the pass of a part.
  void note_outliers(const TrainingRows& part) { outlier_rows_ = part.outlier_rows_; }

  /// From here on they are missing values like any other.
  void mask_outliers(Workers& workers, Monitor& monitor) {
    const OutlierCells cells = OutlierSearch(workers, sample_, size(), settings_, monitor)
                                   .cells(budget_.streams(), screen_);
    outlier_rows_ = cells.rows();
    cells.mask(sample_);
  }

  /// From here on a row's weight is the precision of both these shares of its noise.
  void add_noise_floor(NoiseComponents shares) {
    view_.floor = shares;
    sample_.noise.weights = view_.weights(sample_.noise.weights);
  }

  /// From here on they are these, which stand for all of a sample that has every row.
  void replace_sample(Dataset rows) {
    sample_ = std::move(rows);
    size_ = sample_.size();
  }

  /// Empty if the user stops the pass.
  std::optional<PatternProblems> least_squares(Workers& workers, const CandidateBases& candidates,
                                               NoiseComponents shares, Monitor& monitor) {
    if (!streams())
      return PatternProblems(workers, sample_, candidates.basis, settings_.targets, shares);

    GramAccumulator accumulator = GramAccumulator::of(candidates.basis, sample_);
    accumulator.expects_missing = settings_.skips_missing || settings_.robust;
    if (!(candidates.condition < most_gram_condition)) accumulator.precondition(workers, sample_);
    std::optional<GramByOutput> sums = summed(workers, accumulator, shares, monitor);
    if (!sums) return std::nullopt;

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
  /// The source's numbers for some of its outputs.
  [[nodiscard]] Indices columns_of(const Indices& outputs) const {
    return view_.outputs.empty() ? outputs : pick(view_.outputs, outputs);
  }

  /// How many rows must have a value of some of these outputs, whose sample is `own`.
  [[nodiscard]] Index least_rows_with(const Indices& outputs, const Dataset& own) const {
    if (!is_sampled_) return own.size();
    if (count(outputs) == view_.n_columns) return size_;
    const Vector seen = count_measured(own.y);
    Index unseen = 0;
    for (Index k = 0; k < count(outputs); ++k)
      unseen = std::max(unseen, n_values(outputs[k]) - static_cast<Index>(seen[k]));
    return std::min(own.size() + unseen, size_);
  }

  std::optional<GramByOutput> summed(Workers& workers, const GramAccumulator& accumulator,
                                     NoiseComponents shares, Monitor& monitor) {
    const RowNoise& noise = sample_.noise;
    if (settings_.has_parts && !is_sampled_) {
      return sum_tables(workers, {accumulator, shares, {}, {}, noise.agrees_by_chance}, sample_.x,
                        sample_.y, noise.weights, noise.labels, monitor);
    }
    std::optional<GramByOutput> sums = source_.sum(
        workers, {accumulator, shares, screen_, view_, noise.agrees_by_chance}, monitor);
    if (sums) outlier_rows_ = sums->outliers;
    return sums;
  }

  const RowSource& source_;
  const Settings& settings_;
  Dataset sample_;
  Index size_;
  bool is_sampled_;
  Budget budget_;
  PartView view_;
  OutlierScreen screen_;
  Indices outlier_rows_;
};

}  // namespace mrvr::detail
