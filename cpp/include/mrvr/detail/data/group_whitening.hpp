// Whitening of the random-intercept covariance of row_noise.hpp.
//
// A group becomes rows with independent noise of variance 1: its weighted mean, and each further
// row's difference from the mean of those before it. With equal weights those are Helmert's
// contrasts, as in SciPy's linalg.helmert. Pseudo-replicates are not whitened: each of n counts
// 1/n.
#pragma once

#include "mrvr/detail/base/tables.hpp"
#include "mrvr/detail/data/row_noise.hpp"

namespace mrvr::detail {

class GroupWhitening {
 public:
  /// Rows of weight 0 are left out.
  GroupWhitening(const RowNoise& noise, const Table& y, NoiseComponents shares)
      : weights_(noise.weights),
        shares_(shares),
        counts_(Vector::Zero(y.rows())),
        members_(noise.groups(rows_that_count(weights_, y.rows(), 0))) {
    for (const Indices& group : members_) {
      const double share = noise.are_pseudo_replicates(y, group) ? 1 / real(count(group)) : 1;
      for (const Index row : group) counts_[row] = share;
    }
  }

  [[nodiscard]] const Partition& members() const { return members_; }

  /// How much each row counts, which is also the variance of its noise once whitened.
  [[nodiscard]] const Vector& counts() const { return counts_; }
  [[nodiscard]] double measurements() const { return std::round(counts_.sum()); }

  /// How much each whitened row tells about all the noise of a new row. Differences within a group
  /// show only its own part. A mean square with these weights is right even for an output that
  /// shares more or less of its error than the others.
  [[nodiscard]] Vector information_shares() const {
    Vector information = Vector::Ones(counts_.size());
    for (const Indices& group : members_) {
      if (is_repeated(group)) continue;
      const double share = shares_.own / (shares_.own + shares_.shared * real(count(group)));
      for (Index k = 1; k < count(group); ++k) information[group[k]] = share;
    }
    return information;
  }

  /// −log of the determinant of the rows' covariance; Σ log wₙ if nothing is shared.
  [[nodiscard]] double log_precision() const {
    double sum = 0;
    for (const Indices& group : members_) {
      const Vector weights = pick(weights_, group);
      if (is_repeated(group)) {
        sum -= shares_.variances(weights).array().log().mean();
      } else {
        sum += (weights / shares_.own).array().log().sum() -
               std::log1p(shares_.shared / shares_.own * weights.sum());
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
    return mean.value / std::sqrt(shares_.own / mean.weight + shares_.shared);
  }

  /// Whitens some `rows` of one group, which stand at `places`. The group's first becomes zero.
  void absorb(MatrixRef values, const Indices& places, const Indices& rows, Mean& mean) const {
    for (Index k = 0; k < count(rows); ++k) {
      auto row = values.row(places[k]);
      const double weight = weights_[rows[k]];
      if (is_repeated(rows)) {
        row *= std::sqrt(counts_[rows[k]] / (shares_.own / weight + shares_.shared));
        continue;
      }
      const double share = weight / (mean.weight + weight);
      row -= mean.value;
      mean.value += share * row;
      row *= std::sqrt(share * mean.weight / shares_.own);
      mean.weight += weight;
    }
  }

  Vector weights_;
  NoiseComponents shares_;
  Vector counts_;
  Partition members_;
};

}  // namespace mrvr::detail
