// The tables of a model's novelty, with thresholds from held-out rows. model/novelty_model.hpp
// defines them.
#pragma once

#include "mrvr/detail/data/dataset.hpp"
#include "mrvr/detail/kernel/design.hpp"
#include "mrvr/detail/model/state.hpp"

namespace mrvr::detail {

/// By Gram-Schmidt, twice, which is enough for columns that are independent beyond their rounding.
inline Matrix orthonormalized(Matrix columns) {
  for (Index k = 0; k < columns.cols(); ++k) {
    for (Index j = 0; j < 2 * k; ++j)
      columns.col(k) -= columns.col(j % k).dot(columns.col(k)) * columns.col(j % k);
    columns.col(k).normalize();
  }
  return columns;
}

/// Of standardised points, whose first rows become the reference. The axes come from a randomised
/// range finder (Halko, Martinsson and Tropp, 2011).
inline ReferenceRows reference_rows(Workers& workers, const Matrix& points, Index n_axes) {
  constexpr Index most_reference_rows = 64;
  // Of an input's. Along a direction in which no row varies, more than that is no rounding.
  constexpr double least_share = 1e-10;
  const double rows = real(points.rows());
  const double least_variance = least_share / real(points.cols());
  Matrix axes = Random(0).normal(points.cols(), n_axes);
  for (int step = 0; step < 2; ++step) {
    const Matrix along = product(workers, Form::ab, points, axes);
    axes =
        orthonormalized(product(workers, Form::atb, points, along) / rows + least_variance * axes);
  }
  const Matrix along = product(workers, Form::ab, points, axes);
  const auto [squares, rotation] = symmetric_eigen(workers, gram(workers, along));
  const Vector sds = ((squares / rows).array().max(0.0) + least_variance).sqrt();
  const double others = real(std::max<Index>(points.cols() - n_axes, 1));
  const double left = std::max(points.squaredNorm() - along.squaredNorm(), 0.0);
  const auto first = along.topRows(std::min(points.rows(), most_reference_rows));
  return {product(workers, Form::ab, axes, rotation), sds, left / rows / others + least_variance,
          product(workers, Form::ab, first, rotation) * sds.cwiseInverse().asDiagonal()};
}

/// From each of the rows to the nearest centre that is not on a row of its own set.
inline Vector squares_to_other_centres(Workers& workers, const Basis& basis, const Dataset& data,
                                       const Indices& rows, const Indices& set_of) {
  const Matrix points = basis.kernel.map(workers, pick_rows(data.x, rows));
  if (basis.size() == 0) return nearest_squares(points, basis.centres);
  const Indices centre_sets = pick(set_of, data.positions(basis.sources));
  Vector nearest = Vector::Constant(count(rows), infinity);
  const double flops = real(count(rows) * basis.size()) * basis.flops_per_value();
  workers.run_blocks(count(rows), block_rows, flops, [&](Index first, Index n) {
    Matrix squares(n, basis.size());
    loops.squared_distances(points.middleRows(first, n), basis.centres, squares);
    for (Index m = 0; m < basis.size(); ++m) {
      for (Index i = first; i < first + n; ++i) {
        if (centre_sets[m] != set_of[rows[i]])
          nearest[i] = std::min(nearest[i], squares(i - first, m));
      }
    }
  });
  return (nearest.array() < infinity).select(nearest, 0);
}

/// For a model of these data. Rows of one group, or else with the same X, are held out together.
inline NoveltyModel fit_novelty(Workers& workers, const Dataset& data,
                                const Indices& input_of_columns, const ModelState& model) {
  constexpr Index most_rows = 2000;
  constexpr Index most_axes = 16;
  constexpr Index n_folds = 5;
  constexpr double share = 0.99;
  constexpr double least_threshold = 1e-4;  // Of a typical squared distance, if rows coincide.
  const RowNoise noise = data.noise_with_replicates();
  const Indices set_of = noise.has_groups() ? noise.labels : range(data.size());
  Indices rows = range(data.size());
  Random(data.seed).shuffle(rows);
  rows = head(rows, most_rows);
  const Partition sets = members_by_label(pick(set_of, rows));

  const Matrix x = pick_rows(data.x, rows);
  const Scale standardization = standardizing_map(x, input_of_columns).get<Scale>();
  const Matrix points = standardization.apply(workers, x);
  const Index n_axes = std::min({most_axes, x.cols(), 1 + count(sets) / 4});

  Matrix squares = Matrix::Zero(count(rows), 1 + count(model.expansions));
  Vector least = Vector::Constant(squares.cols(), least_threshold);
  for (Index fold = 0; fold < std::min(n_folds, count(sets)) && count(sets) > 1; ++fold) {
    Indices test;
    for (Index g = fold; g < count(sets); g += n_folds)
      test.insert(test.end(), sets[g].begin(), sets[g].end());
    test = ascending_and_distinct(std::move(test));
    const Indices all = followed_by_rest(test, count(rows));
    const Matrix train = pick_rows(points, {all.begin() + count(test), all.end()});
    put(squares, test, {0},
        reference_rows(workers, train, n_axes).squared_distances(workers, pick_rows(points, test)));
  }
  for (Index p = 0; p < count(model.expansions); ++p) {
    const Basis& basis = model.expansions[p].basis;
    squares.col(1 + p) = squares_to_other_centres(workers, basis, data, rows, set_of);
    const double typical = squares.col(1 + p).mean();
    least[1 + p] *= typical > 0 ? typical : 1;
  }

  // Each distance first gets a threshold of its own, and then their greatest does.
  Vector thresholds(squares.cols());
  for (Index k = 0; k < squares.cols(); ++k)
    thresholds[k] = std::max(quantile(squares.col(k), share), least[k]);
  const Vector most = (squares * thresholds.cwiseInverse().asDiagonal()).rowwise().maxCoeff();
  thresholds *= std::max(quantile(most, share), 1.0);
  return {standardization, reference_rows(workers, points, n_axes), std::move(thresholds)};
}

}  // namespace mrvr::detail
