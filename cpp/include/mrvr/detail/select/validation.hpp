// The evidence trusts the kernel. Where that trust misleads, errors on rows that are left out show
// it, and they need no refit.
#pragma once

#include "mrvr/detail/select/ascent.hpp"
#include "mrvr/detail/solve/groups.hpp"

namespace mrvr::detail {

/// Sets of rows that between them hold each row once.
using Partition = std::vector<Indices>;

/// Whether the rows hold every combination of the levels of two or more inputs, so that any new
/// point lies between their lines.
inline bool is_lattice(const ConstRef& x) {
  const double rows = real(count(distinct_rows(x)));
  double combinations = 1;
  for (Index u = 0; u < x.cols() && combinations <= rows; ++u) {
    const double levels = real(count(distinct_rows(x.col(u))));
    if (levels == rows) return false;
    combinations *= levels;
  }
  return combinations == rows;
}

/// On a lattice a row is given away by those along its smoothest input, and only leaving out whole
/// levels shows the error between them.
inline std::vector<Partition> levels_of(const ConstRef& x) {
  std::vector<Partition> partitions;
  for (Index u = 0; u < x.cols(); ++u) {
    Partition levels = members_by_label(first_occurrences(x.col(u)), range(x.rows()));
    if (count(levels) > 2) partitions.push_back(std::move(levels));
  }
  return partitions;
}

/// Whether some squared errors are smaller than those `so_far`: by 2% in the root mean square, and
/// by two standard errors in a paired test on the sizes of the groups' errors. Each output counts
/// in units of its errors so far.
inline bool are_clearly_smaller(const ConstRef& squares, const ConstRef& so_far,
                                const Partition& groups) {
  const Vector units = so_far.colwise().sum().transpose().cwiseMax(1e-290).cwiseInverse();
  const Vector before = so_far.lazyProduct(units);
  const Vector after = squares.lazyProduct(units);
  if (!(after.sum() < 0.96 * before.sum())) return false;
  Eigen::ArrayXd gains(count(groups));
  for (Index g = 0; g < gains.size(); ++g) {
    gains[g] = std::sqrt(pick(before, groups[g]).sum()) - std::sqrt(pick(after, groups[g]).sum());
  }
  return gains.sum() > 2 * std::sqrt((gains - gains.mean()).square().sum());
}

/// However precise a row is, an error there is no worse than at a typical one. Holes become 0.
inline Matrix tempered_squares(const Vector& noise, Matrix errors) {
  return noise.cwiseMax(1.0).cwiseInverse().asDiagonal() *
         zero_filled(std::move(errors)).cwiseAbs2();
}

/// The mean over the outputs of the log of their sums.
inline double log_size(const Matrix& squares) {
  return squares.colwise().sum().array().max(1e-280).log().mean();
}

class Validation {
 public:
  Validation(Workers& workers, const Task& task, Stop stop)
      : workers_(workers), task_(task), stop_(std::move(stop)) {}

  [[nodiscard]] bool is_clearly_better(const Hypothesis& rival, const Hypothesis& best) const {
    const Partition& groups = task_.data.groups;
    return are_clearly_smaller(weighted_squares({workers_, task_, rival}, groups),
                               weighted_squares({workers_, task_, best}, groups), groups);
  }

  /// Whether the part of the held-out errors that varies within groups is far smaller for one
  /// output than for another. It does not matter where few rows are in groups.
  [[nodiscard]] bool shows_uneven_sharing(const Hypothesis& hypothesis) const {
    const Observations& data = task_.data;
    if (data.targets.cols() == 1 || 10 * count(data.groups) > 9 * data.rows()) return false;
    const Matrix errors =
        Objective(workers_, task_, hypothesis).process().held_out_errors(data.groups);
    const Eigen::ArrayXd within =
        scatter_within(errors, data.groups).array() / sum_of_squares(errors).array().max(1e-290);
    return 16 * within.minCoeff() < within.maxCoeff();
  }

  /// The sum of squares when each set of each partition is left out in turn.
  [[nodiscard]] double error(const Hypothesis& hypothesis,
                             const std::vector<Partition>& partitions) const {
    const Objective at(workers_, task_, hypothesis);
    if (!(at.value() > -infinity)) return infinity;
    double sum = 0;
    for (const Partition& sets : partitions) sum += weighted_squares(at, sets).sum();
    return sum;
  }

  /// A function that is rougher than the kernel, and nearly free of noise, is predicted better at
  /// another width or noise. This moves them in steps, for as long as each is clearly better.
  [[nodiscard]] Hypothesis adjusted(Hypothesis best) const {
    constexpr int most_moves = 6;
    Matrix squares = weighted_squares({workers_, task_, best}, task_.data.groups);
    int moves = 0;
    for (const Move axis : {Move{-0.25, 0}, Move{0, 1.5}}) {
      const int moves_before = moves;
      for (const double sign : {1, -1}) {
        bool gains = true;
        while (moves < most_moves && !stop_()) {
          const Objective there(workers_, task_, moved(best, axis, sign));
          if (!(there.value() > -infinity)) break;
          Matrix others = weighted_squares(there, task_.data.groups);
          gains = others.sum() < squares.sum();
          if (!are_clearly_smaller(others, squares, task_.data.groups)) break;
          best = there.hypothesis();
          squares = std::move(others);
          ++moves;
        }
        if (gains || moves > moves_before) break;  // The other way is then uphill.
      }
    }
    return best;
  }

  /// Scans differ by noise in X, which the evidence of one scan each takes for noise in Y. So the
  /// width and the noise are chosen again from each start, by the error on all scans.
  [[nodiscard]] Hypothesis for_scans(const std::vector<Hypothesis>& starts) const {
    Hypothesis winner = starts[0];
    double least = infinity;
    for (Hypothesis best : starts) {
      double own_least = infinity;
      const auto improves = [&](const Hypothesis& trial) {
        const double value = stop_() ? infinity : error(trial, {task_.data.groups});
        if (!(value < 0.99 * own_least)) return false;
        std::tie(best, own_least) = std::pair(trial, value);
        return true;
      };
      for (int log_noise = 0; log_noise > -24; log_noise -= 3) {
        Hypothesis trial = best;
        trial.set(Hypothesis::noise, log_noise);
        improves(trial);
      }
      // A wide kernel is nearly linear, and then width and noise trade off along the first move.
      for (const Move axis : {Move{-1, -2}, Move{0, 1.5}, Move{-0.5, -1}}) {
        for (const double sign : {1, -1}) {
          for (int step = 0; step < 5 && improves(moved(best, axis, sign));) ++step;
        }
      }
      if (own_least < least) std::tie(winner, least) = std::pair(best, own_least);
    }
    return winner;
  }

 private:
  struct Move {
    double log_stretch;
    double log_noise;
  };

  static Hypothesis moved(Hypothesis from, Move move, double sign) {
    const Vector values = from.values();
    from.set(Hypothesis::width, values[Hypothesis::width] + sign * move.log_stretch);
    from.set(Hypothesis::noise, values[Hypothesis::noise] + sign * move.log_noise);
    return from;
  }

  [[nodiscard]] Matrix weighted_squares(const Objective& at, const Partition& sets) const {
    return tempered_squares(task_.data.noise, at.process().held_out_errors(sets));
  }

  Workers& workers_;
  const Task& task_;
  Stop stop_;
};

}  // namespace mrvr::detail
