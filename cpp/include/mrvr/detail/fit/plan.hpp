// A whole fit, in three parts so that the rows may live elsewhere: a Plan from a sample, sums over
// all rows if the sample is not all of them, and the model from the plan and the sums.
#pragma once

#include "mrvr/detail/fit/checks.hpp"
#include "mrvr/detail/fit/limits.hpp"
#include "mrvr/detail/select/compression.hpp"
#include "mrvr/detail/select/setting.hpp"
#include "mrvr/detail/solve/summary.hpp"

namespace mrvr::detail {

/// Which of the rows of positive weight a Plan needs to see.
inline Indices sample_ranks(Index rows, const Limits& limits, const Options& options) {
  return Random(options.random_state).subset(rows, limits.rows_held());
}

class Plan {
 public:
  /// `rows` counts those of positive weight. The options and the values have been checked.
  Plan(Workers& workers, Sample sample, Index rows, Options options, const Limits& limits)
      : sample_(std::move(sample)),
        options_(std::move(options)),
        reporter_(options_.callback),
        rows_(rows),
        streams_(limits.streams()),
        search_(limits.search_settings()) {
    require(sample_.weights.maxCoeff() >= 1e-30, "sample_weight must have a value above 1e-30");
    options_.sample_weight.resize(0);
    lesson_ = choose_setting(workers, sample_, options_, reporter_);
    if (streams_ && !reporter_.stopped()) prepare_summary(workers);
  }

  /// Empty if no rows but the sample's are needed.
  [[nodiscard]] const std::optional<Summarizer>& summarizer() const { return summarizer_; }

  /// Of all the rows, when they are at hand.
  std::optional<Sums> summarize(Workers& workers, const Table& x, const Table& y,
                                const Vector& weights) {
    if (!summarizer_) return std::nullopt;
    const auto report = [&](Index done) {
      return reporter_({Stage::accumulate, done, x.rows(), 0, 0});
    };
    if (options_.groups.empty()) return summarizer_->summarize(workers, x, y, weights, report);
    const Groups groups(options_.groups, y, weights, lesson_.setting.sharing);
    return summarizer_->summarize(workers, x, y, groups, report);
  }

  /// No sums say that the caller stopped before they were done, if any were needed.
  ModelState finish(Workers& workers, const std::optional<Sums>& sums) {
    // Stopped before the search, there is no model so far; a quick one on the sample stands in.
    const bool cut_short = reporter_.stopped() || (summarizer_ && !sums);
    ModelState model = cut_short ? solve_quickly(workers).model : solve_fully(workers, sums);
    if (cut_short) model.status = Status::stopped;
    if (!cut_short) model.n_rows = rows_;

    model.relevance_vectors.resize(model.basis.size(), 0);
    if (options_.kernel != Kernel::precomputed) {
      model.relevance_vectors = pick_rows(sample_.x, sample_.positions(model.basis.sources));
    }
    model.input_names = options_.input_names;
    model.output_names = options_.output_names;
    model.n_threads = options_.n_threads;
    return model;
  }

 private:
  /// On part of the sample, to see roughly which and how many bases the data need.
  Fitted solve_quickly(Workers& workers) const {
    constexpr Index most_rows = 4000;
    Options quick = options_;
    quick.search = Search::automatic;
    quick.tol = 0.1;
    const Sample few = sample_.subset(evenly_spaced(sample_.size(), most_rows));
    SearchSettings search =
        search_settings(quick, std::min(search_.max_vectors, most_automatic_candidates / 3),
                        candidate_limit({few.size(), few.x.cols(), few.y.cols()}, quick));
    search.cache_bytes = search_.cache_bytes;
    return solve(workers, few, lesson_.setting, quick, search.hasty());
  }

  void prepare_summary(Workers& workers) {
    const auto [basis, condition] =
        has_student(options_) ? std::pair(compression(workers).candidates_to_sum(), infinity)
                              : pilot_candidates(workers);
    summarizer_ = Summarizer::of(lesson_.setting.metric, basis, sample_);
    // More rows bring out weaker signal, hence the margin.
    if (!(100 * condition < WorkingSet::most_condition))
      summarizer_->precondition(workers, sample_);
  }

  /// Unless the user set their number, the candidates are a quick fit's vectors and enough others.
  /// With them comes the condition number to expect of the sums.
  std::pair<Basis, double> pilot_candidates(Workers& workers) const {
    Index limit = search_.max_candidates;
    Indices included;
    double condition = infinity;
    if (!options_.max_candidates && options_.kernel != Kernel::precomputed) {
      const Fitted pilot = solve_quickly(workers);
      included = sample_.positions(pilot.model.basis.sources);
      if (!included.empty()) condition = pilot.condition * real(rows_) / real(pilot.model.n_rows);
      limit = std::min(limit, 3 * count(included) + 192);
    }
    const Matrix points = lesson_.setting.metric.map(workers, sample_.x);
    return {choose_candidates(workers, sample_, points, limit, options_, included).basis,
            condition};
  }

  Compression compression(Workers& workers) {
    return {workers, sample_, rows_, streams_, lesson_, options_, reported_search(), reporter_};
  }

  SearchSettings reported_search() {
    SearchSettings search = search_;
    search.observer = [this](const Step& step, Index done) {
      return reporter_({Stage::search, done, 0, step.n_vectors, step.log_evidence});
    };
    return search;
  }

  ModelState solve_fully(Workers& workers, const std::optional<Sums>& sums) {
    if (!summarizer_ || !sums) {
      if (has_student(options_)) return compression(workers).of_sample();
      return assessed(workers,
                      solve(workers, sample_, lesson_.setting, options_, reported_search()));
    }
    const Basis& candidates = summarizer_->basis;
    const Regression problem = summarizer_->regression(workers, *sums, options_.fit_intercept);
    if (has_student(options_)) return compression(workers).of_summary(problem, candidates);
    return assessed(workers, solve(workers, problem, {}, candidates, lesson_.setting, options_,
                                   reported_search()));
  }

  /// Calibrates if asked to, or if held-out rows confirm that the model only interpolates.
  ModelState assessed(Workers& workers, Fitted fitted) {
    const bool automatic = has_automatic_scale(options_);
    const bool asked = options_.calibrate.value_or(automatic);
    ModelState model = std::move(fitted.model);
    if (model.status == Status::stopped || (!asked && !fitted.suspect)) return model;
    reporter_.calibrating(model, [&] {
      const std::optional<HeldOut> held_out =
          summarizer_ ? leave_one_out(workers, model, sample_)
                      : cross_validate(workers, sample_, lesson_.setting, options_, search_);
      // Once calibrated, a chosen width needs no warning: the user has nothing to change.
      model.interpolates =
          fitted.suspect && held_out &&
          (is_overconfident(*held_out) || is_no_better_than_mean(*held_out, sample_)) &&
          !(asked && automatic);
      if (asked || (options_.calibrate.value_or(true) && (model.interpolates || !held_out))) {
        calibrate(workers, model, sample_, held_out);
      }
    });
    return model;
  }

  Sample sample_;
  Options options_;
  Reporter reporter_;
  Index rows_;
  bool streams_;
  SearchSettings search_;
  Lesson lesson_;
  std::optional<Summarizer> summarizer_;
};

/// Checks everything but the values of X and Y, which takes no time.
inline Limits check_job(Shape shape, const Options& options, bool at_hand) {
  check_row_count(shape.rows, options.sample_weight.size() > 0);
  check_options(options, shape.inputs, shape.outputs);
  return {shape, options, at_hand};
}

inline Sample read_sample(const Table& x, const Table& y, const Options& options,
                          const Indices& rows) {
  const Vector& weights = options.sample_weight;
  return {read_rows(x, rows), read_rows(y, rows),
          weights.size() > 0 ? pick(weights, rows) : Vector::Ones(count(rows)), rows,
          options.groups.empty() ? Indices() : pick(options.groups, rows)};
}

inline ModelState fit(Workers& workers, const Table& x, const Table& y, const Options& options) {
  const Vector& weights = options.sample_weight;
  check_shapes(x, y, weights);
  check_weights(weights);
  const Index rows = x.rows() - (weights.array() == 0).count();
  const Limits limits = check_job({rows, x.cols(), y.cols()}, options, true);
  check_groups(options.groups, x, weights);
  check_finite(workers, x, "X");
  check_finite(workers, y, "Y");

  Indices sampled = sample_ranks(rows, limits, options);
  for (Index row = 0, rank = 0, next = 0; row < weights.size() && next < count(sampled); ++row) {
    if (weights[row] > 0 && rank++ == sampled[next]) sampled[next++] = row;
  }
  Plan plan(workers, read_sample(x, y, options, sampled), rows, options, limits);
  return plan.finish(workers, plan.summarize(workers, x, y, weights));
}

}  // namespace mrvr::detail
