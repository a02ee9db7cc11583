// A local search over all P candidates that touches Φ only a few times. Each round screens the
// candidates, takes the most promising into a working set beside the model, and works there.
#pragma once

#include "mrvr/detail/rvm/fast/fixed_point_ard.hpp"
#include "mrvr/detail/rvm/fast/screening.hpp"
#include "mrvr/detail/rvm/fast/sequential_updates.hpp"

namespace mrvr::detail {

/// The tolerance, in units of the final one, of steps whose end will soon be moved again.
inline constexpr double coarse = 10;

class Rounds {
 public:
  Rounds(Workers& workers, const Design& design, const Matrix& targets, NoiseStructure structure,
         Screening& screening, const SearchSettings& settings)
      : workers_(workers),
        design_(design),
        outputs_(targets.cols()),
        settings_(settings),
        set_(workers, design, targets, structure, settings.ridge_share),
        screening_(screening),
        random_(settings.seed) {}

  [[nodiscard]] WorkingSet& set() { return set_; }
  [[nodiscard]] Random& random() { return random_; }

  void set_least_newcomers(Index least) { least_newcomers_ = least; }

  /// Makes the set a solution's bases, and evaluates it.
  void resume(Solution& solution) {
    set_.hold(solution.active);
    evaluate(workers_, set_, solution);
  }

  /// Inside the set as it is, by steps of `coarseness` times the tolerance or more.
  Solution maximize(const Solution& from, StepLog& history, double coarseness, double share = 0) {
    const double tolerance = coarseness * settings_.tolerance;
    return SequentialUpdates(workers_, set_, history, settings_.max_vectors, tolerance, share)
        .maximize(from);
  }

  /// The same for a solution whose steps are not to be recorded.
  Solution maximize_unrecorded(const Solution& from, double coarseness) {
    StepLog unrecorded(settings_.max_iter);
    return maximize(from, unrecorded, coarseness);
  }

  /// A round in which all the newcomers join the model, which is then pruned. Their worth shows
  /// only together, so a rough screening of eight times their number finds them as well as any.
  Solution fixed_point_round(const Solution& solution, double looseness, Pruning pruning) {
    const Index wanted = newcomers_wanted(solution);
    const ColumnStripe stripe{fixed_point_rounds_++,
                              std::max<Index>(1, design_.cols() / (8 * wanted))};
    widen(solution, stripe, 6 + outputs_, wanted / 16);
    FixedPointArd ard(workers_, set_, solution.noise);
    ard.add_loosely(solution, looseness);
    return ard.iterate(settings_.max_vectors, pruning);
  }

  /// Rounds of steps, until one gains next to nothing, or far too little for the penalised evidence
  /// to reach the `cutoff`. Reaching the cap on rounds ends the search.
  Solution converge(Solution solution, StepLog& history, double cutoff = -infinity) {
    // After a perturbation the first gains are huge, and steps far below them would lock in a poor
    // choice.
    const bool perturbed = cutoff > -infinity;
    double coarseness = perturbed ? coarse : 1;
    for (Index round = 0; !history.ended(); ++round) {
      if (round == settings_.max_rounds) {
        history.give_up();
        break;
      }
      // More outputs make θ vary less, so that s must be better.
      widen(solution, {}, 8 + 3 * outputs_, 3 * newcomers_wanted(solution) / 10);
      const double before = penalised_evidence(solution);
      solution = maximize(solution, history, coarseness, perturbed ? 0.05 : 0);
      const double gained = penalised_evidence(solution) - before;
      const bool settled = !(pace(gained, solution) > 1);
      if ((settled && coarseness == 1) || penalised_evidence(solution) + 10 * gained < cutoff)
        break;
      // Fine steps are wasted while the next round will move everything again.
      coarseness = settled ? 1 : std::max(1.0, 0.05 * pace(gained, solution));
    }
    return solution;
  }

  /// A round's gain in tolerances for each weight. Every weight costs a prediction about half a
  /// nat, so at the default tolerance a pace of 1 changes the function's squared error by 2%.
  [[nodiscard]] double pace(double gained, const Solution& solution) const {
    return gained / (settings_.tolerance * real(10 + count(solution.active) * outputs_));
  }

 private:
  /// More of them save rounds, which pays as a pass over Φ or the model grows. But the work in the
  /// set grows with the cube of its size.
  [[nodiscard]] Index newcomers_wanted(const Solution& solution) const {
    const Index for_pass = std::min({design_.cols() / 24, design_.rows(), Index{512}});
    const Index size = count(solution.active);
    return std::max({least_newcomers_, for_pass, std::min(size / 2, 64 + size / 8)});
  }

  /// Makes the set the solution's bases, which it must hold, and newcomers from a stripe of Φ. Some
  /// are chosen at random, since the best by θ are often nearly the same.
  void widen(const Solution& solution, ColumnStripe stripe, Index draws, Index at_random) {
    set_.retain(solution.active);
    const Index wanted = newcomers_wanted(solution);
    Indices outside = indices_where(design_.cols(), [&](Index i) { return !set_.holds(i); });
    if (count(outside) <= wanted) return set_.extend(outside);

    const Vector theta = screening_.score(set_, solution, stripe, draws, random_);
    Indices chosen = highest(theta, std::move(outside), wanted - at_random);
    while (count(chosen) < wanted) {
      const Index column = random_.below(design_.cols());
      const bool is_chosen = std::find(chosen.begin(), chosen.end(), column) != chosen.end();
      if (!is_chosen && !set_.holds(column)) chosen.push_back(column);
    }
    set_.extend(chosen);
  }

  Workers& workers_;
  const Design& design_;
  Index outputs_;
  SearchSettings settings_;
  WorkingSet set_;
  Screening& screening_;
  Random random_;
  Index least_newcomers_ = 32;
  Index fixed_point_rounds_ = 0;
};

}  // namespace mrvr::detail
