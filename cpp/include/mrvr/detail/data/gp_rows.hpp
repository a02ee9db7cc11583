// The rows from which Gaussian processes learn the hyperparameters, and the problems that they
// pose.
#pragma once

#include <tuple>

#include "mrvr/detail/data/dataset.hpp"
#include "mrvr/detail/data/gp_problem.hpp"
#include "mrvr/detail/data/settings.hpp"

namespace mrvr::detail {

/// Without those that repeat an earlier one but for rounding, as after a trip through a text file.
/// Such copies would pass for proof that there is no noise.
inline Indices without_near_copies(const ConstRef& points, const Matrix& y, const Indices& rows) {
  const Matrix targets = pick_rows(y, rows);
  const Vector tolerances = 1e-5 * column_moments(targets).deviation;
  const auto agree = [&](Index a, Index b) {
    for (Index v = 0; v < targets.cols(); ++v) {
      const auto [own, others] = std::pair(targets(a, v), targets(b, v));
      if (std::abs(own - others) > tolerances[v] || std::isnan(own) != std::isnan(others))
        return false;
    }
    return true;
  };
  return pick(rows, ascending_and_distinct(first_within(pick_rows(points, rows), 1e-3, agree)));
}

/// Rows are known by their positions in the data.
class GpRows {
 public:
  /// Most steps are taken on so many rows or fewer.
  static constexpr Index most_first_rows = 256;

  /// The data and the settings must outlive it.
  GpRows(Workers& workers, const Dataset& data, const TargetSettings& targets)
      : noise_is_known(targets.noise_is_known()),
        workers_(workers),
        data_(data),
        targets_(targets),
        noise_(data.noise_with_replicates()),
        between_levels_(chance_between_levels(data.x)) {
    std::tie(y_, outputs_) = with_few_patterns(data.y);
    const Partition groups = noise_.groups();
    Indices group_of(data.size());
    for (Index g = 0; g < count(groups); ++g) {
      for (const Index row : groups[g]) group_of[row] = g;
    }
    // A fair sample of many rows would hold no two of one group, and so not show what they share.
    std::vector<bool> taken(data.size());
    std::vector<bool> is_met(groups.size());
    const Indices kept = without_near_copies(standardized(workers, data.x), y_, data.order());
    std::vector<bool> is_kept(data.size());
    for (const Index row : kept) is_kept[row] = true;
    for (const Index row : kept) {
      const Indices& group = groups[group_of[row]];
      if (!is_met[group_of[row]]) independent_.push_back(row);
      if (taken[row]) continue;
      is_met[group_of[row]] = taken[row] = true;
      order_.push_back(row);
      const Index other = row == group[0] ? group.back() : group[0];
      if (count(order_) % 4 == 3 && !taken[other] && is_kept[other]) {
        taken[other] = true;
        order_.push_back(other);
      }
    }
    prior_log_sharing_ = prior_log_sharing();
  }

  /// In the data's order, with each measurement once.
  [[nodiscard]] const Indices& order() const { return order_; }

  /// The first of each group.
  [[nodiscard]] const Indices& independent() const { return independent_; }

  /// Those of the exact process's rows that are not pseudo-replicates of an earlier one.
  [[nodiscard]] Indices measurements() const {
    const Indices rows = for_exact_process();
    const Matrix y = pick_rows(y_, rows);
    Indices kept;
    for (const Indices& group : noise_.subset(rows).groups()) {
      const Index n = noise_.are_pseudo_replicates(y, group) ? 1 : count(group);
      kept.insert(kept.end(), group.begin(), group.begin() + n);
    }
    return pick(rows, ascending_and_distinct(std::move(kept)));
  }

  /// As many as an exact process can afford.
  [[nodiscard]] Indices for_exact_process() const {
    constexpr Index most_rows = 1200;
    constexpr double most_differences = 1e9;  // In one kernel matrix.
    const auto affordable = static_cast<Index>(std::sqrt(most_differences / real(data_.x.cols())));
    return head(order_, std::clamp<Index>(affordable, 100, most_rows));
  }

  /// Whether so many are left over that a sparse process on all has more to learn.
  [[nodiscard]] bool exceed_exact_process() const {
    return 2 * count(independent_) >= 3 * count(for_exact_process());
  }

  [[nodiscard]] bool is_grid() const { return between_levels_ > 0.5; }

  /// It has no targets if no output varies on these rows.
  [[nodiscard]] GpProblem problem(const Indices& rows) const {
    const RowNoise noise = noise_.subset(rows);
    GpProblem problem;
    problem.positions = rows;
    problem.covariates = pick_rows(data_.covariates, rows);
    problem.noise_is_known = noise_is_known;
    problem.noise = RelativeNoise::of(noise.weights, noise_.typical_weight());
    problem.noise.prior_log_sharing = prior_log_sharing_;
    Partition groups = noise.groups();
    if (count(groups) == 1) groups = singletons(count(rows));
    problem.left_out = LeftOutSets::of(workers_, pick_rows(data_.x, rows), groups,
                                       data_.noise.has_groups(), between_levels_);
    Matrix y = pick_rows(y_, rows);
    groups = without_pseudo_replicates(y, groups, problem.noise);
    if (y.hasNaN()) mind_groups(y, groups);
    problem.noise.groups = std::move(groups);
    set_targets(y, problem);
    return problem;
  }

  /// For some of the independent rows, whose noise has these components.
  [[nodiscard]] GpProblem independent_problem(const Indices& rows, NoiseComponents shares) const {
    const Vector precisions = noise_.variances(shares).cwiseInverse();
    GpProblem problem;
    problem.positions = rows;
    problem.noise = RelativeNoise::of(pick(precisions, rows), median(precisions));
    Matrix y = pick_rows(y_, rows);
    const Vector counts = count_measured(y);
    for (Index v = 0; v < y.cols(); ++v) {
      if (counts[v] <= 2) y.col(v).setConstant(missing);
    }
    set_targets(y, problem);
    return problem;
  }

  // Its problems are posed with these.
  bool noise_is_known;
  double independent_outputs = 1;

 private:
  /// In units of their sds, or of their known noise.
  void set_targets(const Matrix& y, GpProblem& problem) const {
    problem.independent_outputs = independent_outputs;
    problem.has_mean = targets_.has_mean();
    const auto [mean, deviation] = column_moments(y);
    const Indices varying = outputs_seen(deviation);
    Matrix targets(y.rows(), count(varying));
    for (Index k = 0; k < count(varying); ++k) {
      const Index v = varying[k];
      const double unit =
          problem.noise_is_known ? std::sqrt(targets_.known_variance(outputs_[v])) : deviation[v];
      targets.col(k) = (y.col(v).array() - (problem.has_mean ? mean[v] : 0)) / unit;
    }
    problem.set_targets(std::move(targets));
    problem.outputs = pick(outputs_, varying);
  }

  /// Each of n pseudo-replicates is a row of its own that counts 1/n, as in a GroupWhitening.
  Partition without_pseudo_replicates(const Matrix& y, const Partition& groups,
                                      RelativeNoise& noise) const {
    Partition rest;
    for (const Indices& group : groups) {
      if (count(group) == 1 || !noise_.are_pseudo_replicates(y, group)) {
        rest.push_back(group);
        continue;
      }
      if (noise.counts.size() == 0) noise.counts.setOnes(y.rows());
      for (const Index row : group) {
        noise.counts[row] /= real(count(group));
        noise.variances[row] *= real(count(group));
        rest.push_back({row});
      }
    }
    return rest;
  }

  /// A group may be pseudo-replicates in one pattern alone, and may have just one row in each.
  void mind_groups(Matrix& y, Partition& groups) const {
    bool has_groups = false;
    for (const Pattern& pattern : patterns_of(y)) {
      const Matrix own = pick(y, pattern.rows, pattern.outputs);
      for (const Indices& group : sets_within(pattern, groups)) {
        if (count(group) == 1) continue;
        if (!noise_.are_pseudo_replicates(own, group)) {
          has_groups = true;
          continue;
        }
        const Indices repeats = pick(pattern.rows, {group.begin() + 1, group.end()});
        put(y, repeats, pattern.outputs, Matrix::Constant(count(repeats), own.cols(), missing));
      }
    }
    if (!has_groups) groups = singletons(y.rows());
  }

  /// That a group's rows agree closely says nothing about the error that they share. So that is
  /// expected to be as large as their own, or else about 1% of Y's variance.
  [[nodiscard]] double prior_log_sharing() const {
    const Indices rows = for_exact_process();
    const Matrix y = pick_rows(y_, rows);
    const Vector deviation = column_moments(y).deviation;
    const Vector unit = (deviation.array() > 0).select(deviation.cwiseInverse(), 0);
    const Partition groups = noise_.subset(rows).groups();
    const double squares = scatter_within(y, groups).dot(unit.cwiseAbs2());
    if (!(squares > 0)) return 0;
    double values = 0;
    for (const Indices& group : groups) {
      if (noise_.are_pseudo_replicates(y, group)) continue;
      const Eigen::ArrayXd further = (count_measured(pick_rows(y, group)).array() - 1).max(0.0);
      values += (deviation.array() > 0).select(further, 0).sum();
    }
    return std::clamp(std::log(0.01 * values / squares), 0.0, 23.0);
  }

  Workers& workers_;
  const Dataset& data_;
  const TargetSettings& targets_;
  RowNoise noise_;  // With groups also for rows that have the same X.
  double between_levels_;
  Matrix y_;         // Of the outputs seen,
  Indices outputs_;  // which have these numbers.
  Indices order_;
  Indices independent_;
  double prior_log_sharing_ = 0;
};

}  // namespace mrvr::detail
