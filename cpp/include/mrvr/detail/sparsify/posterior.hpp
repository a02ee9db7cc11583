// The candidates for inducing points, and a posterior on some of them.
#pragma once

#include "mrvr/detail/gp/nystrom_ridge.hpp"
#include "mrvr/detail/kernel/nystrom.hpp"

namespace mrvr::detail {

/// With enough of them to span the others.
struct Candidates {
  /// For rows of this total `weight`. Bases far too slight to matter beside the noise are left out,
  /// or rounding would choose among them. And without noise to damp it, a basis that is mostly
  /// jitter would get a large weight.
  Candidates(Workers& workers, const Basis& all, double noise_ratio, double weight, bool intercept,
             const Floors& limits)
      : basis(all),
        floors(limits),
        fixed(intercept ? 1 : 0),
        pivoted(
            workers, all.kernel, all.centres,
            (noise_ratio < 1e4 * floors.residual_variance ? 3 : 1) *
                std::max(negligible_residual(0.1 * noise_ratio, weight), floors.residual_variance)),
        columns(range(fixed)),
        drawn_from(all.size()) {
    for (const Index pivot : pivoted.pivots) columns.push_back(1 + pivot);
  }

  const Basis& basis;
  Floors floors;
  Index fixed;  ///< How many constants come before the bases: one or none.
  PivotedKernel pivoted;
  Indices columns;   ///< Of Φ: the constant, and the pivots.
  Index drawn_from;  ///< So many candidates, which is more if an earlier fit has chosen among them.
};

/// Of one pattern's standardised outputs.
struct SparsePosterior {
  NystromRidge ridge;
  FittedRows fitted;  ///< At the validation rows.
  Vector noise;       ///< Over λ, these are the signal variances.
};

}  // namespace mrvr::detail
