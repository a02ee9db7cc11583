// Distances within a set of points, and the choice of points that are unlike one another.
#pragma once

#include <map>

#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/base/workers.hpp"
#include "mrvr/detail/linalg/loops.hpp"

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
  return indices_where(count(first), [&](Index i) { return first[i] == i; });
}

/// The squared distance from each point to the nearest centre, or to the origin if there is none.
inline Vector nearest_squares(const ConstRef& points, const ConstRef& centres) {
  if (centres.rows() == 0) return squared_row_norms(points);
  Matrix squares(points.rows(), centres.rows());
  loops.squared_distances(points, centres, squares);
  Vector nearest = squares.col(0);
  for (Index j = 1; j < squares.cols(); ++j) nearest = nearest.cwiseMin(squares.col(j));
  return nearest;
}

/// This quantile, over some of the points, of the distance to the nearest other. Copies are not
/// others, so it is infinite if all points are the same.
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

/// Extends `chosen` to at most `limit` distinct rows, ascending, by farthest-point sampling
/// (Gonzalez, 1985, as in NYU's notes for CSCI-GA.2965). Each new row is the farthest of only a few
/// random ones, so that isolated rows do not take all places. Squared distances count in proportion
/// to the rows' `importance`, if that is given.
inline Indices farthest_points(Workers& workers, const ConstRef& points, Indices chosen,
                               Index limit, Random& random, const Vector& importance = {}) {
  constexpr Index draws = 64;
  Vector nearest = Vector::Constant(points.rows(), infinity);
  Vector distances(points.rows());
  for (Index k = 0; k < limit; ++k) {
    workers.checkpoint();
    if (k == count(chosen)) {
      Index farthest = random.below(points.rows());
      for (Index draw = 1; draw < draws; ++draw) {
        const Index row = random.below(points.rows());
        if (nearest[row] > (1 + 1e-4) * nearest[farthest]) farthest = row;
      }
      if (nearest[farthest] == 0 && nearest.maxCoeff(&farthest) == 0) break;
      chosen.push_back(farthest);
    }
    loops.squared_distances(points, points.middleRows(chosen[k], 1), distances);
    if (importance.size() > 0) distances.array() *= importance.array();
    nearest = nearest.cwiseMin(distances);
  }
  std::sort(chosen.begin(), chosen.end());
  return chosen;
}

/// For each row, the first that is within the radius of it and `is_like` it, among those that have
/// no such row themselves. That may be the row itself. Both are positions among the points.
template <class IsLike>
Indices first_within(const ConstRef& points, double radius, const IsLike& is_like) {
  // Such rows are as close along any one direction, so only those are compared.
  const RowVector direction = RowVector::LinSpaced(points.cols(), 1, 2).normalized();
  std::multimap<double, Index> firsts_along;
  Indices firsts(points.rows());
  for (Index k = 0; k < points.rows(); ++k) {
    const auto is_near = [&](const auto& entry) {
      return is_like(k, entry.second) &&
             (points.row(k) - points.row(entry.second)).squaredNorm() < radius * radius;
    };
    const double along = points.row(k).dot(direction);
    const auto end = firsts_along.upper_bound(along + radius);
    const auto found = std::find_if(firsts_along.lower_bound(along - radius), end, is_near);
    firsts[k] = found == end ? k : found->second;
    if (found == end) firsts_along.emplace(along, k);
  }
  return firsts;
}

}  // namespace mrvr::detail
