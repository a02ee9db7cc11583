// A lesson that is recalled from an earlier model, in place of one that a teacher learns.
#pragma once

#include "mrvr/detail/select/lesson.hpp"

namespace mrvr::detail {

/// `start` is one expansion, fitted with the same options. It must outlive the lesson.
inline Lesson recalled_from(const ModelState& start, const Options& options) {
  const Heritage& heritage = start.heritage;
  const bool may_correlate = !has_automatic_scale(options) || options.search == Search::paper;
  Lesson lesson{heritage.findings, {start.metric, may_correlate, heritage.sharing}};
  lesson.start = &start;
  return lesson;
}

/// For each of the start's vectors, the nearest row of the sample that no other has taken, by the
/// user's numbers. That is the vector itself, unless it has been dropped or was not sampled.
inline Indices nearest_rows(Workers& workers, const ModelState& start, const Sample& sample) {
  if (start.basis.kernel.type == Kernel::precomputed) return start.basis.sources;
  const Matrix all = start.metric.map(workers, sample.x);
  const Indices distinct = distinct_rows(all);
  const Matrix points = pick_rows(all, distinct);
  const Matrix vectors = start.metric.map(workers, start.relevance_vectors);
  Vector taken = Vector::Zero(points.rows());
  Indices rows;
  const Index size = std::min(vectors.rows(), points.rows());
  for (Index first = 0; first < size; first += block_cols) {
    workers.checkpoint();
    Matrix squares(points.rows(), std::min(block_cols, size - first));
    loops.squared_distances(points, vectors.middleRows(first, squares.cols()), squares);
    for (auto column : squares.colwise()) {
      column = column.cwiseMin(largest_value) + taken;
      const Index nearest = std::min_element(column.begin(), column.end()) - column.begin();
      taken[nearest] = infinity;
      rows.push_back(sample.rows[distinct[nearest]]);
    }
  }
  return rows;
}

/// Fills in what a recalled lesson says about the rows of a sample.
inline void place_on(Workers& workers, const Sample& sample, const Options& options,
                     Lesson& lesson) {
  const ModelState& start = *lesson.start;
  lesson.centres = nearest_rows(workers, start, sample);
  if (has_student(options))
    lesson.errors = error_sizes(scaled_residuals(workers, start, sample, lesson.setting.sharing));
  if (!start.moved) return;
  const Indices sources = ascending_and_distinct(lesson.centres);
  lesson.moved = {start.basis.kernel, sources, Matrix(count(sources), start.basis.centres.cols())};
  put(lesson.moved.centres, ranks_in(sources, lesson.centres), range(start.basis.centres.cols()),
      start.basis.centres);
}

}  // namespace mrvr::detail
