// Where a fit of rows in memory begins.
#pragma once

#include "mrvr/detail/fit/adaptation.hpp"

namespace mrvr::detail {

inline ModelState fit(Workers& workers, const Table& x, const Table& y, const Options& options) {
  const Job job(workers, x, y, options);
  check_groups(options.groups, x, job.weights());
  if (options.adapt) return Adaptation(workers, job, options).model();
  Plan plan = job.plan();
  return job.finish(plan);
}

}  // namespace mrvr::detail
