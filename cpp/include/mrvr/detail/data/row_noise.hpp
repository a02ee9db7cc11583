// The noise of each row: its weight, and the group with which it shares part of its error.
//
// Groups have a random intercept. In units of Ω, the noise of one group's rows has the covariance
// own·diag(1/w) + shared·11ᵀ, and groups are independent.
#pragma once

#include <utility>

#include "mrvr/detail/base/moments.hpp"
#include "mrvr/table.hpp"

namespace mrvr::detail {

/// As shares they add up to 1, so that Ω is all the noise of a row of weight 1. A Gaussian process
/// also holds them as ratios to its signal variance.
struct NoiseComponents {
  double own = 1;
  double shared = 0;

  /// Of single rows with these weights.
  [[nodiscard]] Vector variances(const Vector& weights) const {
    return own / weights.array() + shared;
  }
};

/// The `rows` that have each label, in the order of first appearance. The labels' values then make
/// no difference.
inline Partition members_by_label(const Indices& labels, Indices rows) {
  std::stable_sort(rows.begin(), rows.end(),
                   [&](Index a, Index b) { return labels[a] < labels[b]; });
  Partition members;
  for (const Index row : rows) {
    if (members.empty() || labels[members.back()[0]] != labels[row]) members.emplace_back();
    members.back().push_back(row);
  }
  std::sort(members.begin(), members.end());
  return members;
}

inline Partition members_by_label(const Indices& labels) {
  return members_by_label(labels, range(count(labels)));
}

/// Each of n rows alone.
inline Partition singletons(Index n) { return members_by_label(range(n)); }

/// Each column's sum of squares around the means of the groups.
inline Vector scatter_within(const Matrix& values, const Partition& groups) {
  Vector scatter = Vector::Zero(values.cols());
  for (const Indices& group : groups) {
    if (count(group) == 1) continue;
    const Matrix own = pick_rows(values, group);
    scatter += count_measured(own).cwiseProduct(column_moments(own).deviation.cwiseAbs2());
  }
  return scatter;
}

/// Whether two rows of Y are equal, also in what they miss.
inline bool have_same_values(const Table& y, Index a, Index b) {
  for (Index v = 0; v < y.cols(); ++v) {
    if (y(a, v) != y(b, v) && !(std::isnan(y(a, v)) && std::isnan(y(b, v)))) return false;
  }
  return true;
}

struct RowNoise {
  Vector weights;
  Indices labels = {};  ///< Of the rows' groups, or empty.
  bool agrees_by_chance =
      false;  ///< Y has so few values that separate measurements are often equal.

  /// Empty `weights` are all 1.
  static RowNoise of(Index rows, const Vector& weights = {}, Indices labels = {}) {
    return {weights.size() > 0 ? weights : Vector::Ones(rows), std::move(labels)};
  }

  [[nodiscard]] bool has_groups() const { return !labels.empty(); }
  [[nodiscard]] double typical_weight() const { return median(weights); }
  [[nodiscard]] double mean_weight() const { return weights.mean(); }

  [[nodiscard]] Vector variances(NoiseComponents components) const {
    return components.variances(weights);
  }

  /// What each whitened row's squared error counts for: however precise a row is, an error there is
  /// no worse than at a typical one.
  [[nodiscard]] Vector capped_weights() const {
    return (typical_weight() / weights.array()).min(1.0);
  }

  /// The sets of these rows that must be left out together.
  [[nodiscard]] Partition groups(Indices rows) const {
    return members_by_label(has_groups() ? labels : range(weights.size()), std::move(rows));
  }
  [[nodiscard]] Partition groups() const { return groups(range(weights.size())); }

  [[nodiscard]] RowNoise subset(const Indices& rows) const {
    return {pick(weights, rows), has_groups() ? pick(labels, rows) : Indices(), agrees_by_chance};
  }

  /// Whether the rows of a group all have the same Y, and not by chance. They are then one
  /// measurement, written down for several X, and that they agree says nothing about the noise.
  [[nodiscard]] bool are_pseudo_replicates(const Table& y, const Indices& rows) const {
    const auto agrees = [&](Index row) { return have_same_values(y, row, rows[0]); };
    return count(rows) == 1 || (!agrees_by_chance && std::all_of(rows.begin(), rows.end(), agrees));
  }
};

/// The same as a Gaussian process sees it, relative to a typical row. Its functions take the
/// components as ratios to the signal variance, and differentiate in log own at a fixed shared/own,
/// and in log shared.
struct RelativeNoise {
  static constexpr double largest_variance = 1e12;

  Vector variances;  ///< typical_weight/wₙ
  double typical_weight = 1;
  Partition groups = {};         ///< May be empty if the rows are independent.
  double prior_log_sharing = 0;  ///< What to expect of log (shared/own).
  Vector counts = {};            ///< 1/n for each of n pseudo-replicates; empty if there are none.

  static RelativeNoise of(const Vector& weights, double typical_weight) {
    return {(typical_weight / weights.array()).min(largest_variance), typical_weight};
  }

  [[nodiscard]] bool has_groups() const {
    return !groups.empty() && count(groups) < variances.size();
  }

  /// As in a RowNoise, but for errors that are not whitened.
  [[nodiscard]] Vector capped_weights() const { return variances.cwiseMax(1.0).cwiseInverse(); }

  /// Of each row. The `jitter` does not depend on the weight.
  [[nodiscard]] Eigen::ArrayXd own_variances(NoiseComponents ratios, double jitter) const {
    return ratios.own * variances.array() + jitter;
  }

  /// Turns K into the covariance C of the targets.
  template <class Scalar>
  void add_to(MatrixOf<Scalar>& kernel, NoiseComponents ratios, double jitter) const {
    kernel.diagonal().array() += own_variances(ratios, jitter).cast<Scalar>();
    for (const Indices& group : groups) {
      for (const Index j : group) {
        for (const Index i : group) kernel(i, j) += static_cast<Scalar>(ratios.shared);
      }
    }
  }

  /// From the lower triangle of the S with dL = ½ Σ Sᵢⱼ dCᵢⱼ.
  [[nodiscard]] Vector gradient(const Matrix& s, NoiseComponents ratios) const {
    double shared = 0;
    for (const Indices& group : groups) {
      for (const Index j : group) {
        for (const Index i : group)
          shared += 0.5 * ratios.shared * s(std::max(i, j), std::min(i, j));
      }
    }
    return Vector{{0.5 * ratios.own * s.diagonal().dot(variances) + shared, shared}};
  }

  /// A column ∂C·α for each of the two.
  [[nodiscard]] Matrix jvp(const Vector& alpha, NoiseComponents ratios) const {
    Matrix columns = Matrix::Zero(alpha.size(), 2);
    for (const Indices& group : groups) {
      const double sum = ratios.shared * pick(alpha, group).sum();
      for (const Index i : group) columns(i, 1) = sum;
    }
    columns.col(0) = ratios.own * variances.cwiseProduct(alpha) + columns.col(1);
    return columns;
  }
};

}  // namespace mrvr::detail
