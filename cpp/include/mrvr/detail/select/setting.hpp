// What is settled before the search: the user's own metric, or the teacher's.
#pragma once

#include "mrvr/detail/select/narrowing.hpp"
#include "mrvr/detail/select/refinement.hpp"

namespace mrvr::detail {

/// The metric that the user's own length scales ask for.
inline Metric given_metric(Workers& workers, const Matrix& x, const Options& options) {
  Metric metric = Metric::identity(x.cols());
  if (options.kernel == Kernel::precomputed) return metric;
  const auto [mean, deviation] = column_moments(x);
  for (Index u = 0; u < x.cols() && !options.length_scale.empty(); ++u) {
    metric.length_scale[u] = options.length_scale[u % count(options.length_scale)];
    // Centring changes a dot product, so it is done only where the offset would swamp the rest.
    const bool swamped = std::abs(mean[u]) > 1e3 * deviation[u] && deviation[u] > 0;
    const bool centre =
        kernel_of(options).is_dot_product() ? swamped : options.kernel != Kernel::callable;
    if (centre && !keeps_origin(options)) metric.offset[u] = mean[u];
  }
  return options.whiten.value_or(false) ? whitened(workers, metric, x) : metric;
}

/// The teacher is asked for an automatic scale, and for how much of their error groups share.
inline Lesson choose_setting(Workers& workers, const Sample& sample, const Options& options,
                             Reporter& reporter) {
  if (has_automatic_scale(options)) {
    Teacher teacher(workers, sample, options, reporter);
    const Lesson taught = teacher.teach();
    Lesson lesson = Refinement(workers, sample, options, teacher, taught, reporter).lesson();
    if (!has_student(options)) {
      lesson.setting = Narrowing(workers, sample, options, reporter)
                           .of(lesson.setting, teacher.whitest_metric());
    }
    return lesson;
  }
  Lesson lesson;
  if (!sample.labels.empty()) {
    Options plain;
    plain.random_state = options.random_state;
    lesson.setting.sharing = Teacher(workers, sample, plain, reporter).teach().setting.sharing;
  }
  lesson.setting.metric = given_metric(workers, sample.x, options);
  return lesson;
}

}  // namespace mrvr::detail
