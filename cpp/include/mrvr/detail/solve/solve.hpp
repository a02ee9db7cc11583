// One fit at a given metric: basis → targets → search → posterior.
#pragma once

#include "mrvr/detail/basis/spread.hpp"
#include "mrvr/detail/search/search.hpp"
#include "mrvr/detail/solve/posterior.hpp"

namespace mrvr::detail {

/// What is settled before a fit.
struct Setting {
  Metric metric;
  bool may_correlate = true;
  Sharing sharing;
};

/// How one fit differs from what the options say.
struct Effort {
  bool thorough = true;
  Index max_vectors = 0;
  Index max_candidates = 0;
  Path::Observer observer;
};

struct Fitted {
  ModelState model;
  bool suspect = false;  ///< So many weights are fitted that it may only interpolate.
  double condition = 0;  ///< Posterior::condition
};

inline KernelSpec kernel_of(const Options& options) {
  return {options.kernel, options.degree, options.coef0, options.kernel_function};
}

inline bool has_automatic_scale(const Options& options) {
  return options.length_scale.empty() && !kernel_of(options).is_supplied();
}

inline SearchSettings search_settings(const Design& design, Index max_vectors,
                                      const Options& options) {
  const bool paper = options.search == Search::paper;
  double cache = std::min(256e6, 8 * real(design.rows()) * real(design.cols() + block_cols));
  if (!fits_in_memory(4 * cache)) cache = available_memory() / 4;
  return {options.tol.value_or(paper ? 0.1 : 0.01), max_vectors,
          options.max_iter.value_or(paper ? 10'000 + 20 * design.cols() : 1'000'000), cache,
          options.random_state};
}

/// Whether the model is the student of a dense process, and not the paper's.
inline bool has_student(const Options& options) {
  return has_automatic_scale(options) && kernel_of(options).is_local() &&
         options.search == Search::automatic && options.noise == Noise::full;
}

/// A search's path, in the user's numbers for the rows and units for Y.
class Recorder {
 public:
  Recorder(const Basis& candidates, const Outputs& outputs, Index max_iter,
           const Path::Observer& observer)
      : candidates_(candidates),
        log_jacobian_(outputs.log_jacobian + outputs.rotation_jacobian),
        path_(max_iter, [this, observer](const Step& step, Index done) {
          return observer && observer(for_user(step), done);
        }) {}
  Recorder(const Recorder&) = delete;
  Recorder& operator=(const Recorder&) = delete;

  [[nodiscard]] Path& path() { return path_; }

  void fill(ModelState& model, const Solution& solution) const {
    model.status = !path_.ended() && solution.capped ? Status::max_vectors : path_.status();
    for (const Step& step : path_.steps()) model.history.push_back(for_user(step));
  }

 private:
  [[nodiscard]] Step for_user(Step step) const {
    if (step.basis > 0) step.basis = 1 + candidates_.sources[step.basis - 1];
    step.log_evidence += log_jacobian_;
    return step;
  }

  const Basis& candidates_;
  double log_jacobian_;
  Path path_;
};

/// `candidates` are the bases behind the problem's columns, with the user's numbers as sources.
inline Fitted solve(Workers& workers, const Regression& problem, const Indices& centre_rows,
                    const Basis& candidates, const Setting& setting, const Options& options,
                    const Effort& effort) {
  const Outputs outputs(workers, problem, options, setting.may_correlate);
  SearchSettings settings = search_settings(problem.design, effort.max_vectors, options);
  settings.thorough = effort.thorough;
  Recorder recorder(candidates, outputs, settings.max_iter, effort.observer);
  Solution solution;
  if (!outputs.varying.empty()) {
    solution = search(workers, problem.design, centre_rows, outputs.targets, outputs.noise,
                      options.search, settings, recorder.path());
  }

  Fitted fitted;
  ModelState& model = fitted.model;
  const Posterior posterior(workers, problem, outputs, options, solution);
  posterior.fill(model, candidates);
  model.metric = setting.metric;
  model.n_rows = static_cast<Index>(problem.rows);
  recorder.fill(model, solution);
  fitted.condition = posterior.condition();
  fitted.suspect = real(posterior.lonely()) > 0.2 * problem.rows ||
                   (options.search != Search::paper && posterior.determined() > 0.5 * problem.rows);
  return fitted;
}

struct Candidates {
  Basis basis;  ///< With the user's numbers as sources.
  Indices centre_rows;
};

/// At most `limit` bases: on distinct and well-spread points of the sample, among them those in
/// `included`, or else evenly spaced columns of a precomputed design.
inline Candidates choose_candidates(Workers& workers, const Sample& sample, const Matrix& points,
                                    Index limit, const Options& options,
                                    const Indices& included = {}) {
  if (options.kernel == Kernel::precomputed) {
    return {Basis::columns(evenly_spaced(points.cols(), limit)), {}};
  }
  Indices rows = distinct_rows(points);
  if (count(rows) > limit) {
    Random random(options.random_state);
    rows = spread_rows(workers, points, included, limit, random);
  }
  return {{kernel_of(options), pick(sample.rows, rows), pick_rows(points, rows)}, rows};
}

/// With every row of the sample in memory.
inline Fitted solve(Workers& workers, const Sample& sample, const Setting& setting,
                    const Options& options, const Effort& effort) {
  Matrix points = setting.metric.map(workers, sample.x);
  const Candidates candidates =
      choose_candidates(workers, sample, points, effort.max_candidates, options);
  const Regression problem = make_regression(workers, sample, std::move(points), candidates.basis,
                                             options.fit_intercept, setting.sharing);
  return solve(workers, problem, candidates.centre_rows, candidates.basis, setting, options,
               effort);
}

}  // namespace mrvr::detail
