// From the teacher's lesson to a model: the student's candidates, its search and its error bars.
#pragma once

#include "mrvr/detail/select/error_bars.hpp"

namespace mrvr::detail {

class Compression {
 public:
  /// The sample is part or all of so many `rows`, which may be `streamed` in either case.
  Compression(Workers& workers, const Sample& sample, Index rows, bool streamed, Lesson lesson,
              const Options& options, SearchSettings search, Reporter& reporter)
      : workers_(workers),
        sample_(sample),
        grouped_(sample),
        rows_(rows),
        lesson_(std::move(lesson)),
        options_(options),
        search_(std::move(search)),
        reporter_(reporter) {
    grouped_.labels = group_labels(sample);
    const Sharing& sharing = lesson_.setting.sharing;
    if (streamed && sample.labels.empty() && !grouped_.labels.empty()) {
      // Sums do not know which rows have the same X. Each counts as if it had the usual number
      // of copies, which share their error.
      const double levels = real(count(members_by_label(grouped_.labels, range(sample.size()))));
      const double copies =
          1 + (real(sample.size()) / levels - 1) * real(rows) / real(sample.size());
      lesson_.ridge *= sharing.own + sharing.shared * copies * sample.weights.mean();
      grouped_.labels.clear();
    }
    // Below this, the features' inner products are not positive definite.
    lesson_.ridge = std::max(lesson_.ridge, least_noise_ratio * sample.weights.mean());
  }

  /// When the sample is all the rows.
  ModelState of_sample() {
    const Basis candidates = enough_candidates();
    const Regression problem = regression(grouped_, candidates);
    if (grouped_.labels.empty() || !sample_.labels.empty())
      return model_of(problem, problem, candidates);
    return model_of(problem, regression(sample_, candidates), candidates);
  }

  /// The bases worth summing all rows over.
  [[nodiscard]] Basis candidates_to_sum() const {
    const Basis spread = enough_candidates();
    // Losing a few rows' worth is little beside the one that each basis costs.
    const double negligible =
        negligible_share(10 * lesson_.ridge, real(rows_) * sample_.weights.mean());
    Indices pivots = Skeleton(workers_, spread, negligible).pivots;
    std::sort(pivots.begin(), pivots.end());
    return spread.subset(pivots);
  }

  ModelState of_summary(const Regression& problem, const Basis& candidates) {
    return model_of(problem, problem, candidates);
  }

 private:
  static constexpr Index pilot_rows = 1024;
  static constexpr Index most_checked_rows = 3000;

  [[nodiscard]] Regression regression(const Sample& rows, const Basis& candidates) const {
    const Setting& setting = lesson_.setting;
    return make_regression(workers_, rows, setting.metric.map(workers_, rows.x), candidates,
                           options_.fit_intercept, setting.sharing);
  }

  [[nodiscard]] Sample some_rows(Index limit) const {
    return grouped_.subset(Random(options_.random_state + 1).subset(grouped_.size(), limit));
  }

  [[nodiscard]] Basis spread_over(const Sample& rows, Index limit, const Indices& included = {},
                                  const Vector& need = {}) const {
    const Matrix points = lesson_.setting.metric.map(workers_, rows.x);
    return choose_candidates(workers_, rows, points, limit, options_, included, need).basis;
  }

  /// The cost grows with the square of their number. So on many rows a pilot shows how many the
  /// data need, unless the user said.
  [[nodiscard]] Basis enough_candidates() const {
    if (rows_ <= 3 * pilot_rows / 2 || options_.max_candidates) {
      return spread_over(sample_, search_.max_candidates, {}, lesson_.errors);
    }
    const Sample few = some_rows(pilot_rows);
    const Basis candidates = spread_over(few, pilot_rows);
    const Regression problem = regression(few, candidates);
    const Outputs outputs(workers_, problem, options_, false);
    Indices included;
    if (!outputs.varying.empty()) {
      SearchSettings settings = search_.hasty();
      settings.max_vectors = pilot_rows;
      Path path(pilot_rows);
      const Exam exam(few, problem, lesson_.setting.sharing);
      Student pilot(workers_, problem, exam, candidates, outputs, lesson_.ridge,
                    options_.fit_intercept);
      for (const Index column : pilot.compress(settings, path).active) {
        if (column > 0) included.push_back(candidates.sources[column - 1]);
      }
    }
    const double growth = 2 + std::log(real(rows_) / pilot_rows);
    const auto wanted = static_cast<Index>(192 + growth * real(count(included)));
    // The metric suits the centres that refined it, so they come first.
    Indices first = lesson_.centres;
    for (const Index row : included) {
      if (std::find(first.begin(), first.end(), row) == first.end()) first.push_back(row);
    }
    const Index limit = std::min(std::max(wanted, count(first)), search_.max_candidates);
    first.resize(std::min(limit, count(first)));
    return spread_over(sample_, limit, sample_.positions(first), lesson_.errors);
  }

  /// The student learns from `problem`. The evidence is that of `reported`, in which rows with the
  /// same X but no labels are independent, as in the paper.
  ModelState model_of(const Regression& problem, const Regression& reported,
                      const Basis& candidates) {
    const Outputs outputs(workers_, reported, options_, false);
    if (outputs.varying.empty()) {
      return solve(workers_, reported, {}, candidates, lesson_.setting, options_, search_).model;
    }
    // Whole groups must be left out, so none is cut.
    Sample checked = some_rows(grouped_.labels.empty() ? most_checked_rows : grouped_.size());
    std::optional<Regression> part;
    if (checked.size() < rows_) part = regression(checked, candidates);
    const Exam exam(checked, part ? *part : problem, lesson_.setting.sharing);

    Recorder recorder(candidates, outputs, search_);
    Student student(workers_, problem, exam, candidates, outputs, lesson_.ridge,
                    options_.fit_intercept);
    const Solution solution = student.compress(search_, recorder.path());

    ModelState model;
    Posterior posterior(workers_, reported, outputs, options_, solution);
    posterior.replace_weights(student.weights());
    posterior.fill(model, candidates);
    recorder.fill(model, solution);
    model.metric = lesson_.setting.metric;
    if (model.status == Status::stopped || !options_.calibrate.value_or(true)) return model;
    reporter_.calibrating(
        model, [&] { ErrorBars(workers_, student, outputs, lesson_, exam).fill(model); });
    return model;
  }

  Workers& workers_;
  const Sample& sample_;
  Sample grouped_;  // With labels also for rows that have the same X.
  Index rows_;
  Lesson lesson_;
  const Options& options_;
  SearchSettings search_;
  Reporter& reporter_;
};

}  // namespace mrvr::detail
