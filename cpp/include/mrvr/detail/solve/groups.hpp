// Rows that share part of their error. In units of Ω, the noise of one group's rows has the
// covariance own·diag(1/w) + shared·11ᵀ, and groups are independent.
#pragma once

#include <functional>

#include "mrvr/detail/base/workers.hpp"
#include "mrvr/detail/basis/metric.hpp"
#include "mrvr/detail/model/heritage.hpp"
#include "mrvr/table.hpp"

namespace mrvr::detail {

/// The positions among `rows` that have each label, in the order of first appearance. The labels'
/// values then make no difference.
inline std::vector<Indices> members_by_label(const Indices& labels, Indices rows) {
  std::stable_sort(rows.begin(), rows.end(),
                   [&](Index a, Index b) { return labels[a] < labels[b]; });
  std::vector<Indices> members;
  for (const Index row : rows) {
    if (members.empty() || labels[members.back()[0]] != labels[row]) members.emplace_back();
    members.back().push_back(row);
  }
  std::sort(members.begin(), members.end());
  return members;
}

/// Each column's sum of squares around the means of the groups.
inline Vector scatter_within(const Matrix& values, const std::vector<Indices>& groups) {
  Vector scatter = Vector::Zero(values.cols());
  for (const Indices& group : groups) {
    if (count(group) == 1) continue;
    const Matrix own = pick_rows(values, group);
    scatter += count_measured(own).cwiseProduct(column_moments(own).deviation.cwiseAbs2());
  }
  return scatter;
}

/// Rows of a group that all have the same Y are one measurement, written down for each scan. That
/// they agree says nothing about the noise.
inline bool is_one_measurement(const Table& y, const Indices& rows) {
  for (Index k = 1; k < count(rows); ++k) {
    for (Index v = 0; v < y.cols(); ++v) {
      const auto [value, first] = std::pair(y(rows[k], v), y(rows[0], v));
      if (value != first && !(std::isnan(value) && std::isnan(first))) return false;
    }
  }
  return true;
}

/// Turns a group into rows with independent noise of variance 1: its mean, and each further row's
/// difference from the mean of those before it. The n rows of one measurement each count 1/n.
class Groups {
 public:
  /// Empty `weights` are all 1, and rows of weight 0 are left out.
  Groups(const Indices& labels, const Table& y, const Vector& weights, Sharing sharing)
      : weights_(weights.size() > 0 ? weights : Vector::Ones(y.rows())),
        sharing_(sharing),
        counts_(Vector::Zero(y.rows())) {
    Indices rows;
    for (Index row = 0; row < y.rows(); ++row) {
      if (weights_[row] > 0) rows.push_back(row);
    }
    members_ = members_by_label(labels, std::move(rows));
    for (const Indices& group : members_) {
      const double share = is_one_measurement(y, group) ? 1 / real(count(group)) : 1;
      for (const Index row : group) counts_[row] = share;
    }
  }

  [[nodiscard]] const std::vector<Indices>& members() const { return members_; }

  /// How much each row counts, which is also the variance of its noise once whitened.
  [[nodiscard]] const Vector& counts() const { return counts_; }
  [[nodiscard]] double measurements() const { return std::round(counts_.sum()); }

  /// How much each whitened row tells about all the noise of a new row. Differences within a group
  /// show only its own part. A mean square with these weights is right even for an output that
  /// shares more or less of its error than the others.
  [[nodiscard]] Vector relevance() const {
    Vector relevance = Vector::Ones(counts_.size());
    for (const Indices& group : members_) {
      if (is_repeated(group)) continue;
      const double share = sharing_.own / (sharing_.own + sharing_.shared * real(count(group)));
      for (Index k = 1; k < count(group); ++k) relevance[group[k]] = share;
    }
    return relevance;
  }

  /// −log of the determinant of the rows' covariance; Σ log wₙ if nothing is shared.
  [[nodiscard]] double log_precision() const {
    double sum = 0;
    for (const Indices& group : members_) {
      const Vector weights = pick(weights_, group);
      if (is_repeated(group)) {
        sum -= sharing_.noise(weights).array().log().mean();
      } else {
        sum += (weights / sharing_.own).array().log().sum() -
               std::log1p(sharing_.shared / sharing_.own * weights.sum());
      }
    }
    return sum;
  }

  /// All rows at once. Each group's mean takes the place of its first row.
  [[nodiscard]] Matrix whiten(Workers& workers, Matrix values) const {
    workers.run_blocks(values.cols(), 32, 20 * real(values.size()), [&](Index j, Index n) {
      for (const Indices& group : members_) {
        Mean mean(n);
        absorb(values.middleCols(j, n), group, group, mean);
        if (mean.weight > 0) values.row(group[0]).segment(j, n) = whitened(mean);
      }
    });
    return values;
  }

  /// Where to cut the list of groups into runs of about so many rows, with both ends.
  [[nodiscard]] Indices runs(Index rows) const {
    Indices starts{0};
    for (Index g = 0, filled = 0; g < count(members_); ++g) {
      filled += count(members_[g]);
      if (filled < rows && g + 1 < count(members_)) continue;
      starts.push_back(g + 1);
      filled = 0;
    }
    return starts;
  }

  /// The groups first … end − 1, in pieces of at most `height` rows, however large a group is.
  void whiten_run(Index first, Index end, Index height,
                  const std::function<Matrix(const Indices&)>& read,
                  const std::function<void(Matrix)>& write) const {
    Indices rows;
    for (Index g = first; g < end; ++g)
      rows.insert(rows.end(), members_[g].begin(), members_[g].end());
    Mean mean(0);
    for (Index start = 0, g = first, done = 0; start < count(rows); start += height) {
      const Indices piece = pick(rows, range(std::min(height, count(rows) - start), start));
      Matrix values = read(piece);
      for (Index at = 0; at < count(piece);) {
        if (done == 0) mean = Mean(values.cols());
        const Indices places = range(std::min(count(members_[g]) - done, count(piece) - at), at);
        absorb(values, places, pick(piece, places), mean);
        const bool whole = done == 0;
        at += count(places);
        done += count(places);
        if (done < count(members_[g])) continue;
        if (mean.weight > 0 && whole) values.row(places[0]) = whitened(mean);
        if (mean.weight > 0 && !whole) write(whitened(mean));
        done = 0;
        ++g;
      }
      write(std::move(values));
    }
  }

 private:
  struct Mean {
    explicit Mean(Index width) : value(RowVector::Zero(width)) {}
    RowVector value;
    double weight = 0;
  };

  [[nodiscard]] bool is_repeated(const Indices& rows) const { return counts_[rows[0]] < 1; }

  [[nodiscard]] RowVector whitened(const Mean& mean) const {
    return mean.value / std::sqrt(sharing_.own / mean.weight + sharing_.shared);
  }

  /// Whitens some `rows` of one group, which stand at `places`. The group's first becomes zero.
  void absorb(MatrixRef values, const Indices& places, const Indices& rows, Mean& mean) const {
    for (Index k = 0; k < count(rows); ++k) {
      auto row = values.row(places[k]);
      const double weight = weights_[rows[k]];
      if (is_repeated(rows)) {
        row *= std::sqrt(counts_[rows[k]] / (sharing_.own / weight + sharing_.shared));
        continue;
      }
      const double share = weight / (mean.weight + weight);
      row -= mean.value;
      mean.value += share * row;
      row *= std::sqrt(share * mean.weight / sharing_.own);
      mean.weight += weight;
    }
  }

  Vector weights_;
  Sharing sharing_;
  Vector counts_;
  std::vector<Indices> members_;
};

}  // namespace mrvr::detail
