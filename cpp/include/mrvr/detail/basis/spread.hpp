// Ways to choose rows or columns that are unlike one another.
#pragma once

#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/basis/design.hpp"

namespace mrvr::detail {

/// For each row, the first row that is equal to it.
inline Indices first_occurrences(const ConstRef& points) {
  std::vector<std::uint64_t> hashes(points.rows());
  for (Index u = 0; u < points.cols(); ++u) {
    for (Index i = 0; i < points.rows(); ++i) hashes[i] = hashed(hashes[i], points(i, u));
  }
  Indices first = range(points.rows());
  std::size_t mask = 1;
  while (mask < 2 * hashes.size()) mask = 2 * mask + 1;
  Indices table(mask + 1, -1);  // Open addressing.
  for (Index i = 0; i < points.rows(); ++i) {
    auto slot = hashes[i] & mask;
    while (table[slot] >= 0 &&
           (hashes[table[slot]] != hashes[i] || points.row(table[slot]) != points.row(i))) {
      slot = (slot + 1) & mask;
    }
    if (table[slot] < 0) table[slot] = i;
    first[i] = table[slot];
  }
  return first;
}

inline Indices distinct_rows(const ConstRef& points) {
  const Indices first = first_occurrences(points);
  Indices rows;
  for (Index i = 0; i < count(first); ++i) {
    if (first[i] == i) rows.push_back(i);
  }
  return rows;
}

/// The distance from a point to the nearest other that this share of some of the points fall
/// short of. Copies are not others; infinite if all points are the same.
inline double spacing(const ConstRef& points, double share) {
  constexpr Index most_points = 256;
  if (points.rows() == 0) return infinity;
  const Matrix few = pick_rows(points, evenly_spaced(points.rows(), most_points));
  Matrix squares(points.rows(), few.rows());
  loops.squared_distances(points, few, squares);
  std::vector<double> nearest(few.rows(), infinity);
  for (Index j = 0; j < few.rows(); ++j) {
    for (const double square : squares.col(j)) {
      if (square > 0) nearest[j] = std::min(nearest[j], square);
    }
  }
  return std::sqrt(quantile(nearest, share));
}

/// Extends `chosen` to at most `limit` distinct rows, ascending. Each new row is the farthest,
/// from those chosen, of a few random ones: even cover that is not spent on outliers alone. Their
/// squared distances count in proportion to their `need`, if that is given.
inline Indices spread_rows(Workers& workers, const ConstRef& points, Indices chosen, Index limit,
                           Random& random, const Vector& need = {}) {
  constexpr Index contestants = 64;
  Vector nearest = Vector::Constant(points.rows(), infinity);
  Vector distances(points.rows());
  for (Index k = 0; k < limit; ++k) {
    workers.checkpoint();
    if (k == count(chosen)) {
      Index farthest = random.below(points.rows());
      for (Index draw = 1; draw < contestants; ++draw) {
        const Index row = random.below(points.rows());
        if (nearest[row] > (1 + 1e-4) * nearest[farthest]) farthest = row;
      }
      if (nearest[farthest] == 0 && nearest.maxCoeff(&farthest) == 0) break;
      chosen.push_back(farthest);
    }
    loops.squared_distances(points, points.middleRows(chosen[k], 1), distances);
    if (need.size() > 0) distances.array() *= need.array();
    nearest = nearest.cwiseMin(distances);
  }
  std::sort(chosen.begin(), chosen.end());
  return chosen;
}

/// The first entry that is nearly the largest. Exact ties are common among pivots, and rounding
/// must not decide them.
inline Index leading_entry(const Vector& values) {
  const double nearly_largest = 0.99 * values.maxCoeff();
  Index i = 0;
  while (values[i] < nearly_largest && i + 1 < values.size()) ++i;
  return i;
}

/// A basis of which less than this share is new, in squared norm, adds nothing to a start.
inline constexpr double least_new_share = 1e-20;

/// At most `limit` columns, each the furthest in angle from the span of those before it.
inline Indices independent_columns(Workers& workers, Matrix a, Index limit) {
  for (Index j = 0; j < a.cols(); ++j) {
    const double norm = a.col(j).norm();
    if (norm > 0) a.col(j) /= norm;
  }
  Vector shares = a.colwise().squaredNorm();
  Indices chosen;
  while (count(chosen) < limit && shares.maxCoeff() > least_new_share) {
    workers.checkpoint();
    chosen.push_back(leading_entry(shares));
    const Vector direction = a.col(chosen.back()).normalized();
    for (Index j = 0; j < a.cols(); ++j) {
      a.col(j) -= direction.dot(a.col(j)) * direction;
      shares[j] = a.col(j).squaredNorm();
    }
  }
  return chosen;
}

}  // namespace mrvr::detail
