// Where a fit of rows in memory begins.
#pragma once

#include "mrvr/detail/fit/adaptation.hpp"
#include "mrvr/detail/fit/start.hpp"

namespace mrvr::detail {

/// With the lessons of a `start`, or else from nothing.
inline ModelState model_of(Workers& workers, const Job& job, const Options& options,
                           const ModelState* start) {
  Sample sample = job.sample();
  check_sample(sample, options);
  if (options.adapt) return Adaptation(workers, job, std::move(sample), options).model(start);
  std::optional<Lesson> lesson;
  if (start != nullptr) lesson = recalled_from(*start, options);
  Plan plan = job.plan(std::move(sample), std::move(lesson));
  return job.finish(plan);
}

inline ModelState fit(Workers& workers, const Table& x, const Table& y, const Options& options,
                      const ModelState* start = nullptr) {
  const Job job(workers, x, y, options);
  check_groups(options.groups, x, job.weights());
  if (start != nullptr) check_start(*start, job, options);
  if (start != nullptr && is_worth_following(workers, *start, job, options)) {
    ModelState model = model_of(workers, job, options, start);
    if (model.status == Status::stopped) return model;
    model.heritage.origin = start->heritage.origin;
    if (!is_noisier(model, start->heritage.origin)) return model;
  }
  ModelState model = model_of(workers, job, options, nullptr);
  model.heritage.origin = Witnesses(job, options).origin_of(model);
  return model;
}

}  // namespace mrvr::detail
