// Which rows must be left out together, so that their errors are like those at a new point.
//
// In a random sample a row is as far from the others as a new point is, so it is left out alone. In
// a designed one, others can give it away: the neighbours of a finite difference, or the rows on
// the same line of a grid. docs/automatic.md has the method.
#pragma once

#include <tuple>

#include "mrvr/detail/data/row_noise.hpp"
#include "mrvr/detail/kernel/metric.hpp"
#include "mrvr/detail/kernel/points.hpp"

namespace mrvr::detail {

struct Edge {
  double square;  ///< Of its length.
  Index from;
  Index to;
};

/// The edges of the points' minimum spanning tree, shortest first, by Prim's algorithm.
inline std::vector<Edge> spanning_tree(Workers& workers, Matrix points) {
  const Index n = points.rows();
  std::vector<Edge> edges(n);  // From the tree so far to the point in each row, until it joins.
  for (Index i = 0; i < n; ++i) edges[i] = {infinity, 0, i};
  Vector squares(n);
  for (Index last = 0; last + 1 < n; ++last) {
    if (last % 64 == 0) workers.checkpoint();
    const Index rest = n - last - 1;
    loops.squared_distances(points.bottomRows(rest), points.middleRows(last, 1),
                            squares.tail(rest));
    Index shortest = last + 1;
    double least = infinity;
    for (Index i = last + 1; i < n; ++i) {
      Edge& edge = edges[i];
      if (squares[i] < edge.square) edge = {squares[i], edges[last].to, edge.to};
      if (edge.square < least) std::tie(shortest, least) = std::pair(i, edge.square);
    }
    std::swap(edges[last + 1], edges[shortest]);
    points.row(last + 1).swap(points.row(shortest));
  }
  if (n > 0) edges.erase(edges.begin());
  sort_by_falling(edges, [](const Edge& edge) { return -edge.square; });
  return edges;
}

/// A label for each row of x. Rows share one if they are the same, or if they form a small cluster
/// of single linkage that is far narrower than its distance from all other rows.
inline Indices tight_clusters(Workers& workers, const Matrix& x) {
  constexpr Index most_dimensions = 8;  // A random projection keeps so wide a gap.
  constexpr double least_gap = 10;      // Over the diagonal of the cluster's bounding box.
  constexpr double most_rows = 0.2;     // A larger share is a regime, where new points fall too.
  Matrix low = standardized(workers, x);
  if (low.cols() > most_dimensions)
    low = product(workers, Form::ab, low, Random(0).normal(low.cols(), most_dimensions));
  Matrix high = low;
  Indices labels = first_occurrences(x);
  Indices cluster_of = range(x.rows());
  Partition members = singletons(x.rows());
  for (const auto& [square, from, to] : spanning_tree(workers, low)) {
    auto [large, small] = std::pair(cluster_of[from], cluster_of[to]);
    for (const Index c : {large, small}) {
      if (real(count(members[c])) > most_rows * real(x.rows()) ||
          !(least_gap * (high.row(c) - low.row(c)).norm() < std::sqrt(square)))
        continue;
      for (const Index row : members[c]) labels[row] = c;
    }
    if (count(members[large]) < count(members[small])) std::swap(large, small);
    for (const Index row : std::exchange(members[small], {})) {
      cluster_of[row] = large;
      members[large].push_back(row);
    }
    low.row(large) = low.row(large).cwiseMin(low.row(small));
    high.row(large) = high.row(large).cwiseMax(high.row(small));
  }
  return labels;
}

/// The rows of x that share a value of input u with others, by rising value.
inline Partition levels_of(const ConstRef& x, Index u) {
  Partition levels = members_by_label(first_occurrences(x.col(u)));
  const auto is_single = [](const Indices& level) { return count(level) == 1; };
  levels.erase(std::remove_if(levels.begin(), levels.end(), is_single), levels.end());
  sort_by_falling(levels, [&](const Indices& level) { return -x(level[0], u); });
  return levels;
}

/// The levels that lie between others. A row off the lines joins the nearest level, which it would
/// otherwise give away.
inline Partition inner_levels(const ConstRef& x, Index u) {
  const Partition levels = levels_of(x, u);
  if (count(levels) < 3) return {};
  Eigen::ArrayXd values(count(levels));
  for (Index g = 0; g < count(levels); ++g) values[g] = x(levels[g][0], u);
  Partition inner(count(levels) - 2);
  for (Index row = 0; row < x.rows(); ++row) {
    Index nearest = 0;
    (values - x(row, u)).abs().minCoeff(&nearest);
    if (nearest > 0 && nearest <= count(inner)) inner[nearest - 1].push_back(row);
  }
  return inner;
}

/// The rows of a grid, each moved halfway to the next level of every input that has inner ones.
inline Matrix cell_centres(const Matrix& x) {
  Matrix centres = x;
  for (Index u = 0; u < x.cols(); ++u) {
    const Partition levels = levels_of(x, u);
    for (Index g = 0; g < count(levels) && count(levels) > 2; ++g) {
      const double next = x(levels[g + 1 < count(levels) ? g + 1 : g - 1][0], u);
      for (const Index row : levels[g]) centres(row, u) = (x(row, u) + next) / 2;
    }
  }
  return centres;
}

/// The chance that a new point lies between the lines of a grid. It is 1 for a full factorial
/// design. It falls quickly as cells are empty, since a table that lacks a fifth of its cells is
/// likely to be asked for those, and slowly as rows off the lines show the error there themselves.
inline double chance_between_levels(const ConstRef& all) {
  const Matrix x = pick_rows(all, distinct_rows(all));
  Indices levels_met(x.rows());
  double cells = 1;
  for (Index u = 0; u < x.cols(); ++u) {
    const Partition levels = levels_of(x, u);
    cells *= real(count(levels));
    if (cells == 0 || cells > 2 * real(x.rows())) return 0;
    for (const Indices& level : levels) {
      for (const Index row : level) ++levels_met[row];
    }
  }
  const double on_lines = real(std::count(levels_met.begin(), levels_met.end(), x.cols()));
  return std::pow(on_lines / cells, 32) * std::pow(on_lines / real(x.rows()), 4);
}

struct LeftOutSets {
  Partition sets = {};  ///< Groups, tight clusters or single rows.
  /// On a grid: the inner_levels of each input.
  std::vector<Partition> levels = {};
  double level_share = 0;  ///< How much of the further error without a level a new point has.

  /// For the rows x, which have these `groups`, of a design that has this chance_between_levels.
  /// Groups that the user has labelled are the sets.
  static LeftOutSets of(Workers& workers, const Matrix& x, const Partition& groups, bool labelled,
                        double between_levels) {
    LeftOutSets own{labelled ? groups : members_by_label(tight_clusters(workers, x))};
    if (count(own.sets) == 1) own.sets = singletons(x.rows());
    // A new point has half the gap that a missing level has. That leaves a quarter of the squared
    // error at a kink, and a sixteenth where the function is smooth.
    own.level_share = between_levels / 8;
    for (Index u = 0; u < x.cols() && between_levels > 0; ++u) {
      if (Partition inner = inner_levels(x, u); !inner.empty())
        own.levels.push_back(std::move(inner));
    }
    return own;
  }

  /// What lying between the levels adds to the squared errors at new points, one like each row.
  /// `squares_without` gives the rows' own when each of some sets is left out, and they are `alone`
  /// for the usual sets.
  [[nodiscard]] Matrix between_levels(
      const Matrix& alone, const std::function<Matrix(const Partition&)>& squares_without) const {
    Matrix sum = Matrix::Zero(alone.rows(), alone.cols());
    for (const Partition& inner : levels) {
      const double of_all_levels = real(count(inner) + 2) / real(count(inner));
      sum += level_share * of_all_levels * (squares_without(inner) - alone).cwiseMax(0.0);
    }
    return sum;
  }
};

}  // namespace mrvr::detail
