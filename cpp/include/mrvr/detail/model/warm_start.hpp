// What a model passes on to a fit that starts from it, beside its kernel and its vectors. No
// prediction reads any of it.
#pragma once

#include "mrvr/detail/data/row_noise.hpp"

namespace mrvr::detail {

/// What the choice of the hyperparameters finds out for the later steps.
struct FitHints {
  double effective_parameters = 0;  ///< Hyperparameters that were learned, for each value seen.
  /// By how much the choice of a form, or of the inducing points, understates squared leave-one-out
  /// errors.
  double selection_bias = 1;
  /// By how much the choice of the hyperparameters does so.
  double optimism = 1;
};

/// Of one expansion.
struct WarmStart {
  double noise_ratio = 1;
  NoiseComponents shares;
  FitHints hints;
  bool has_floor = false;  ///< As in a NoiseRatio.
};

/// Of the last fit that learned its hyperparameters from nothing.
struct ColdFitRecord {
  Index rows = 0;
  Indices row_hashes;  ///< Of a few of those rows, and of the settings. Empty if unknown.
  Vector noise_std;
  /// Of the rows with such large errors that they may have set the hyperparameters.
  Indices dominant_hashes = {};
};

}  // namespace mrvr::detail
