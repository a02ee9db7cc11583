// The folds of a cross-validation.
#pragma once

#include "mrvr/detail/data/dataset.hpp"

namespace mrvr::detail {

struct Fold {
  Indices train;
  Indices test;
};

/// Rows that would give one another away: those of a group, or else those with the same X. A few
/// levels of X cannot predict one another, and then it is only the copies of a whole row.
inline Partition inseparable_rows(const Dataset& data, Index n_folds) {
  if (data.noise.has_groups()) return data.noise.groups();
  Partition sets = members_by_label(first_occurrences(data.x));
  if (count(sets) >= n_folds) return sets;
  Matrix rows(data.size(), data.x.cols() + data.y.cols());
  rows << data.x, data.y;
  return members_by_label(first_occurrences(zero_filled(std::move(rows))));
}

/// `n_folds` random folds, or as many as hold out `enough` rows. None if there are too few rows.
inline std::vector<Fold> make_folds(const Dataset& data, Index n_folds, Index enough,
                                    Random& random) {
  const Partition sets = inseparable_rows(data, n_folds);
  if (count(sets) < 4) return {};
  Indices order = range(count(sets));
  random.shuffle(order);
  n_folds = std::min(n_folds, count(sets));
  Indices fold_of(data.size());
  for (Index k = 0; k < count(sets); ++k) {
    for (const Index row : sets[order[k]]) fold_of[row] = k % n_folds;
  }

  std::vector<Fold> folds;
  for (Index held_out = 0; count(folds) < n_folds && held_out < enough;) {
    Fold fold;
    for (Index i = 0; i < data.size(); ++i) {
      (fold_of[i] == count(folds) ? fold.test : fold.train).push_back(i);
    }
    held_out += count(fold.test);
    folds.push_back(std::move(fold));
  }
  return folds;
}

}  // namespace mrvr::detail
