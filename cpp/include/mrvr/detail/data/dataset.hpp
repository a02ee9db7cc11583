// Training rows in memory.
#pragma once

#include "mrvr/detail/data/row_noise.hpp"
#include "mrvr/detail/kernel/basis.hpp"
#include "mrvr/detail/kernel/metric.hpp"
#include "mrvr/detail/kernel/points.hpp"

namespace mrvr::detail {

struct Dataset {
  Matrix x;
  Matrix y;                ///< It may have missing values.
  Indices rows;            ///< The user's numbers for them, ascending.
  RowNoise noise;          ///< All weights are positive.
  std::uint64_t seed = 0;  ///< Of its order.
  Matrix covariates = {};  ///< Columns of which Y has unknown multiples, or none.

  [[nodiscard]] Index size() const { return x.rows(); }
  [[nodiscard]] std::vector<Pattern> patterns() const { return patterns_of(y); }

  /// Where the rows with these numbers are.
  [[nodiscard]] Indices positions(const Indices& numbers) const {
    const bool has_all = !rows.empty() && rows.back() + 1 == count(rows);
    return has_all ? numbers : ranks_in(rows, numbers);
  }

  [[nodiscard]] Dataset subset(const Indices& which, const Indices& outputs) const {
    return {pick_rows(x, which),
            pick(y, which, outputs),
            pick(rows, which),
            noise.subset(which),
            seed,
            pick_rows(covariates, which)};
  }
  [[nodiscard]] Dataset subset(const Indices& which) const {
    return subset(which, range(y.cols()));
  }

  /// Some outputs, without the rows that have none of them.
  [[nodiscard]] Dataset of_outputs(const Indices& outputs) const {
    return subset(rows_with_values(pick_cols(y, outputs)), outputs);
  }

  /// Its one order of the rows, in which every leading part is a fair sample. With missing values,
  /// such a part has about as many of a rare output as of the others.
  [[nodiscard]] Indices order() const {
    Indices all = range(size());
    Random(seed).shuffle(all);
    return rare_first(y, all);
  }

  /// The first n in that order, or more if some output would otherwise have fewer than two values.
  [[nodiscard]] Dataset head(Index n) const {
    if (n >= size()) return *this;
    Vector lacking = count_measured(y).cwiseMin(2.0);
    Indices first;
    for (const Index row : order()) {
      const bool complete = lacking.maxCoeff() <= 0;
      if (complete && count(first) >= n) break;
      first.push_back(row);
      if (!complete) lacking -= count_measured(y.middleRows(row, 1));
    }
    return subset(ascending_and_distinct(std::move(first)));
  }

  /// With the user's groups, or else one for each distinct X. It has none if there would be only
  /// one, or only single rows.
  [[nodiscard]] RowNoise noise_with_replicates() const {
    RowNoise all{noise.weights, noise.has_groups() ? noise.labels : first_occurrences(x),
                 noise.agrees_by_chance};
    const Index groups = count(ascending_and_distinct(all.labels));
    if (groups == 1 || groups == size()) all.labels.clear();
    return all;
  }

  /// Rows whose scatter is Y's weighted covariance. Missing values stay missing.
  [[nodiscard]] Matrix weighted_deviations() const {
    Matrix deviations = evaluated(y);
    const Vector roots = noise.weights.cwiseSqrt();
    for (auto column : deviations.colwise()) {
      const auto first = std::find_if(column.begin(), column.end(),
                                      [](double value) { return !std::isnan(value); });
      if (first == column.end()) continue;
      const auto absent = column.array().isNaN();
      const double weight = absent.select(0, noise.weights).sum();
      const double shift = *first;
      column.array() -= shift;
      column.array() -= absent.select(0, column.cwiseProduct(noise.weights)).sum() / weight;
      column.array() *= roots.array() / std::sqrt(weight);
    }
    return deviations;
  }
};

/// Whether rows of one group are equal in Y hardly more often than neighbours of two groups are, as
/// with counts or coin flips.
inline bool agrees_by_chance(const Dataset& data) {
  constexpr Index most_pairs = 256;
  constexpr double most_odds_ratio = 4;
  const RowNoise noise = data.noise_with_replicates();
  if (!noise.has_groups()) return false;
  Partition groups = noise.groups();
  const auto is_single = [](const Indices& group) { return count(group) == 1; };
  groups.erase(std::remove_if(groups.begin(), groups.end(), is_single), groups.end());
  const Indices some = stratified(count(groups), most_pairs);
  double within = 0;
  for (const Index g : some) within += have_same_values(data.y, groups[g][0], groups[g][1]) ? 1 : 0;
  const double pairs = real(count(some));
  if (within == pairs) return false;

  Workers serial;
  const Matrix points = standardized(serial, data.x);
  double between = 0;
  for (const Index g : some) {
    Vector squares = nearest_squares(points, points.middleRows(groups[g][0], 1));
    put(squares, groups[g], Vector::Constant(count(groups[g]), infinity));
    between += have_same_values(data.y, groups[g][0],
                                std::min_element(squares.begin(), squares.end()) - squares.begin())
                   ? 1
                   : 0;
  }
  return within * (pairs - between) < most_odds_ratio * between * (pairs - within);
}

/// At most `limit` bases: on distinct rows that are far apart, among them those at the positions
/// `included`, or else evenly spaced columns of a precomputed design.
inline Basis choose_candidates(Workers& workers, const Dataset& data, const Kernel& kernel,
                               Index limit, std::uint64_t seed, const Indices& included = {},
                               const Vector& importance = {}) {
  if (kernel.is<Precomputed>())
    return Basis::columns(evenly_spaced(data.x.cols(), limit), kernel.map);
  const Matrix points = kernel.map(workers, data.x);
  Indices rows = distinct_rows(points);
  if (count(rows) > limit) {
    Random random(seed);
    rows = farthest_points(workers, points, included, limit, random, importance);
  }
  return {kernel, pick(data.rows, rows), pick_rows(points, rows)};
}

}  // namespace mrvr::detail
