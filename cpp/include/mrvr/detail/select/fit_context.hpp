// What the steps after the choice of the hyperparameters have in common, for either method.
#pragma once

#include "mrvr/detail/base/monitor.hpp"
#include "mrvr/detail/data/dataset.hpp"
#include "mrvr/detail/data/settings.hpp"
#include "mrvr/detail/rvm/solution.hpp"
#include "mrvr/detail/select/selection.hpp"

namespace mrvr::detail {

struct FitContext {
  Workers& workers;
  Monitor& monitor;
  const Settings& settings;
  const Selection& selection;
  const Dataset& data;    ///< All the rows, or if they are streamed a sample.
  Index rows;             ///< How many there are in all.
  bool streams;           ///< Whether they are summed in a pass.
  SearchSettings search;  ///< Within the budget, and without a start or an observer.

  [[nodiscard]] const Kernel& kernel() const { return selection.hyperparameters.kernel; }

  /// Of groups. A floor is in the data's weights.
  [[nodiscard]] NoiseComponents shares() const {
    const NoiseRatio& noise = selection.hyperparameters.noise;
    return noise.has_floor ? NoiseComponents() : noise.shares;
  }

  /// For the search whose steps the user sees.
  [[nodiscard]] SearchSettings reported_search() const {
    SearchSettings own = search;
    if (const Expansion* start = selection.start; start != nullptr) {
      const Indices& bases = selection.inducing_rows;
      own.start = {bases, start->alpha.head(count(bases)), start->bias_alpha};
    }
    own.observer = [&listener = monitor](const Step& step, Index done) {
      return listener.report({Stage::search, done, 0, step.n_vectors, step.log_evidence});
    };
    return own;
  }

  /// At most `limit` of the data's rows, among them those with the numbers `included`.
  [[nodiscard]] Basis candidates(Index limit, const Indices& included,
                                 const Vector& importance = {}) const {
    return choose_candidates(workers, data, kernel(), limit, settings.seed,
                             data.positions(included), importance);
  }
};

struct CandidateBases {
  Basis basis;
  double condition = infinity;  ///< What to expect of their sums, if that is known.
};

struct FittedExpansion {
  Expansion expansion;
  /// With `adapt`, the held-out errors over their sds, like the data's Y; otherwise empty.
  Matrix scores = {};
};

}  // namespace mrvr::detail
