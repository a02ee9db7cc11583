// A warm start: the selection of an earlier model, in place of one that is learned.
#pragma once

#include "mrvr/detail/data/settings.hpp"
#include "mrvr/detail/gp/residuals.hpp"
#include "mrvr/detail/model/predict.hpp"
#include "mrvr/detail/select/selection.hpp"

namespace mrvr::detail {

/// For each of the start's vectors, the nearest row that no other has taken, by the user's numbers.
/// That is the vector itself, unless it has been dropped or was not sampled.
inline Indices rows_nearest_to_vectors(Workers& workers, const Expansion& start,
                                       const Dataset& data) {
  if (start.kernel().is<Precomputed>()) return start.basis.sources;
  const Matrix all = start.map()(workers, data.x);
  const Indices distinct = distinct_rows(all);
  const Matrix points = pick_rows(all, distinct);
  const Matrix vectors = start.map()(workers, start.relevance_vectors);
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
      rows.push_back(data.rows[distinct[nearest]]);
    }
  }
  return rows;
}

inline Hyperparameters hyperparameters_of(const Expansion& fitted) {
  Hyperparameters own{fitted.kernel(), {fitted.warm_start.noise_ratio, fitted.warm_start.shares}};
  own.noise.has_floor = fitted.warm_start.has_floor;
  return own;
}

/// The `start` was fitted with the same settings, and must outlive the selection.
inline Selection selection_from(Workers& workers, const Expansion& start, const Dataset& data,
                                const Settings& settings) {
  Selection selection{hyperparameters_of(start), start.warm_start.hints,
                      rows_nearest_to_vectors(workers, start, data)};
  selection.hyperparameters.kernel.restore(settings.kernel.function());
  selection.start = &start;
  selection.ill_served = start.record.ill_served;
  if (settings.method() == Method::sparse_gp)
    selection.importance =
        importance_by_error(whitened_errors(workers, start, data, start.warm_start.shares));
  if (!start.moved) return selection;

  const Indices sources = ascending_and_distinct(selection.inducing_rows);
  Matrix centres(count(sources), start.basis.centres.cols());
  put_rows(centres, ranks_in(sources, selection.inducing_rows), start.basis.centres);
  selection.moved = {start.kernel(), sources, std::move(centres)};
  return selection;
}

}  // namespace mrvr::detail
