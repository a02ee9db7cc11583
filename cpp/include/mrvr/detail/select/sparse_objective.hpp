// The objective of a sparse Gaussian process on some rows. It places inducing points to suit each
// start, and first fits the noise ratio to them. Rows are known by their positions in the data.
#pragma once

#include <iterator>

#include "mrvr/detail/data/gp_rows.hpp"
#include "mrvr/detail/gp/sparse.hpp"
#include "mrvr/detail/select/proposals.hpp"

namespace mrvr::detail {

/// What one sparse objective passes on to the next.
struct InducingGuide {
  Indices included;   ///< Rows that are to be inducing points.
  Vector importance;  ///< Of each row as a further one.
};

class SparseObjective final : public Objective {
 public:
  /// The inducing points are among so many of its first rows.
  static constexpr Index pool_size = 4000;

  struct Scope {
    Indices rows;             ///< Independent ones, as are the next.
    Indices validation_rows;  ///< If there are any, only their held-out errors count.
    Index most_inducing;
    int most_steps = 0;  ///< Of each maximisation.
  };

  /// The rows' noise has these components.
  SparseObjective(Workers& workers, const GpRows& rows, NoiseComponents shares, Scope scope,
                  InducingGuide guide, Monitor& monitor)
      : workers_(workers),
        rows_(rows),
        shares_(shares),
        scope_(std::move(scope)),
        guide_(std::move(guide)),
        monitor_(monitor) {}

  [[nodiscard]] Estimate maximized(const Hyperparameters& start,
                                   double cutoff = -infinity) override {
    const SparseProblem problem = problem_for(start);
    auto first = std::make_unique<SparseGp>(workers_, problem, start, true);
    const StoppingRule rule{scope_.most_steps, cutoff,
                            SparseGp::least_gain_per_value * problem.independent_values(), 6};
    return scored(maximize(workers_, problem, std::move(first), rule, monitor_), problem);
  }

  [[nodiscard]] Estimate evaluated(const Estimate& at) override {
    const SparseProblem problem = problem_for(at);
    return scored(estimate_from(SparseGp(workers_, problem, at, true), at), problem);
  }

  /// Its last inducing points, and where one of its estimates errs. It has no validation rows.
  [[nodiscard]] InducingGuide guide(const Estimate& at) const {
    InducingGuide next{inducing_, guide_.importance};
    put(next.importance, scope_.rows, importance_by_error(at.squares.cwiseSqrt()));
    return next;
  }

 private:
  /// Its inducing points are far apart, and denser where errors are large.
  SparseProblem problem_for(const Hyperparameters& at) {
    const Indices pool = ascending_and_distinct(head(scope_.rows, pool_size));
    const Matrix points = at.kernel.map(workers_, pick_rows(at.coordinates->points, pool));
    Random random(static_cast<std::uint64_t>(scope_.rows[0]));
    const Indices distant =
        farthest_points(workers_, points, ranks_in(pool, guide_.included), scope_.most_inducing,
                        random, pick(guide_.importance, pool));
    const PivotedKernel pivoted(workers_, at.kernel, pick_rows(points, distant),
                                negligible_residual(at.noise.typical(), real(count(scope_.rows))));
    inducing_ = pick(pool, pick(distant, pivoted.pivots));

    const Indices sorted = ascending_and_distinct(inducing_);
    Indices order = inducing_;
    std::copy_if(scope_.rows.begin(), scope_.rows.end(), std::back_inserter(order),
                 [&](Index row) { return !std::binary_search(sorted.begin(), sorted.end(), row); });
    const Index first_held_out = scope_.validation_rows.empty() ? 0 : count(order);
    order.insert(order.end(), scope_.validation_rows.begin(), scope_.validation_rows.end());
    return {rows_.independent_problem(order, shares_), count(inducing_), first_held_out};
  }

  /// With the squares of the rows that count, in one order whichever were the inducing points.
  [[nodiscard]] Estimate scored(Estimate estimate, const GpProblem& problem) const {
    if (!estimate.is_learned()) return estimate;
    Indices places(guide_.importance.size());
    for (Index k = 0; k < problem.rows(); ++k) places[problem.positions[k]] = k;
    const Indices& rows = scope_.validation_rows.empty() ? scope_.rows : scope_.validation_rows;
    // Errors below the jitter would let rounding choose an ever narrower kernel for exact data.
    estimate.squares =
        pick_rows(estimate.squares, pick(places, rows)).cwiseMax(estimate.noise.jitter);
    return estimate;
  }

  Workers& workers_;
  const GpRows& rows_;
  NoiseComponents shares_;
  Scope scope_;
  InducingGuide guide_;
  Monitor& monitor_;
  Indices inducing_;  // Of the last problem.
};

}  // namespace mrvr::detail
