// The real rows on which a sparse model is checked, and how much each of them counts. It may have
// learned from the sums of many more.
#pragma once

#include "mrvr/detail/data/dataset.hpp"
#include "mrvr/detail/data/group_whitening.hpp"
#include "mrvr/detail/data/left_out.hpp"

namespace mrvr::detail {

/// Rows among which each is about as often as it counts.
inline Indices resampled(const Vector& counts) {
  Indices rows;
  double due = 0.5;
  for (Index row = 0; row < counts.size(); ++row) {
    due += counts[row];
    if (due >= real(count(rows) + 1)) rows.push_back(row);
  }
  return rows;
}

/// What each row counts for, from the variance of its held-out error. One that is predicted far
/// more surely than most, as in an optimiser's last steps, says little about the errors elsewhere.
inline Vector shares_by_variance(const Eigen::ArrayXd& variances) {
  return (200 * variances / quantile(variances, 0.9)).min(1.0);
}

struct ValidationRows {
  static constexpr Index most_rows = 3000;

  /// The rows must outlive it. Their groups are `labelled` if they are the user's.
  ValidationRows(Workers& workers, const Dataset& rows, NoiseComponents shares, bool labelled)
      : data(rows),
        groups(rows.noise, rows.y, rows.noise.has_groups() ? shares : NoiseComponents()),
        capped_weights(rows.noise.capped_weights()),
        weights(groups.information_shares()),
        counts(weights.cwiseProduct(groups.counts())),
        left_out(LeftOutSets::of(workers, rows.x, groups.members(), labelled,
                                 chance_between_levels(rows.x))) {}

  /// The weighted sum of each column's squares.
  [[nodiscard]] Vector squares(const Matrix& errors) const {
    return (errors.array().square().colwise() * weights.array()).colwise().sum().transpose();
  }

  /// Each row gets the weighted mean of its group.
  [[nodiscard]] Vector group_means(Vector values) const {
    for (const Indices& group : groups.members()) {
      const Vector own = pick(weights, group);
      const double mean = own.dot(pick(values, group)) / own.sum();
      for (const Index row : group) values[row] = mean;
    }
    return values;
  }

  const Dataset& data;
  GroupWhitening groups;
  Vector capped_weights;  ///< RowNoise::capped_weights
  Vector weights;         ///< GroupWhitening::information_shares
  Vector counts;          ///< Toward all the noise of a new row.
  LeftOutSets left_out;
};

}  // namespace mrvr::detail
