// What is learned before a model's bases and weights are.
#pragma once

#include "mrvr/detail/gp/hyperparameters.hpp"
#include "mrvr/detail/model/expansion.hpp"

namespace mrvr::detail {

struct Selection {
  Hyperparameters hyperparameters;  ///< Fixed ones.
  FitHints hints = {};
  /// Rows that suit them as inducing points, by the user's numbers: those of the sparse process
  /// that refined them, or a start's vectors.
  Indices inducing_rows = {};
  Vector importance = {};            ///< Of each row of the data as a further one, or empty.
  Basis moved = {};                  ///< The model's bases, if they have left their rows; or none.
  const Expansion* start = nullptr;  ///< What all this is taken from, in a warm start.
  Indices dominant_rows = {};        ///< As in a ColdFitRecord, but by the user's numbers.
  Indices ill_served = {};           ///< As in a FitRecord.

  /// From data with these ascending `rows`, by the user's numbers, to those of them that are
  /// `kept`.
  void restrict_to(const Indices& rows, const Indices& kept) {
    const auto among_kept = [&](const Indices& some) {
      return indices_where(count(some), [&](Index k) {
        return std::binary_search(kept.begin(), kept.end(), some[k]);
      });
    };
    inducing_rows = pick(inducing_rows, among_kept(inducing_rows));
    if (importance.size() > 0) importance = pick(importance, ranks_in(rows, kept));
    if (moved.size() > 0) moved = moved.subset(among_kept(moved.sources));
  }
};

}  // namespace mrvr::detail
