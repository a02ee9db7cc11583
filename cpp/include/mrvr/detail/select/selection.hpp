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
};

}  // namespace mrvr::detail
