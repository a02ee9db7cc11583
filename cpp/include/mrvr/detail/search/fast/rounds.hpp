// A local search over all P candidates that touches Φ only a few times. Each round screens the
// candidates, takes the most promising into a working set beside the model, and works there.
#pragma once

#include "mrvr/detail/search/fast/climber.hpp"
#include "mrvr/detail/search/fast/crowd.hpp"
#include "mrvr/detail/search/fast/screening.hpp"

namespace mrvr::detail {

/// The tolerance, in units of the final one, of a climb whose end will soon be moved again.
inline constexpr double coarse = 10;

class Rounds {
 public:
  Rounds(Workers& workers, const Design& design, const Matrix& targets, Coupling coupling,
         Screening& screening, const SearchSettings& settings)
      : workers_(workers),
        design_(design),
        outputs_(targets.cols()),
        settings_(settings),
        set_(workers, design, targets, coupling),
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
  Solution climb(const Solution& from, Path& path, double coarseness, double share = 0) {
    const double tolerance = coarseness * settings_.tolerance;
    return Climber(workers_, set_, path, settings_.max_vectors, tolerance, share).climb(from);
  }

  /// The same for a solution that is not on the path.
  Solution climb_aside(const Solution& from, double coarseness) {
    Path unrecorded(settings_.max_iter);
    return climb(from, unrecorded, coarseness);
  }

  /// A round in which all the newcomers join the model, which is then thinned. Their worth shows
  /// only together, so a rough screening of eight times their number finds them as well as any.
  Solution crowd(const Solution& solution, double looseness, Thinning thinning) {
    const Index wanted = newcomers_wanted(solution);
    const Slice slice{crowds_++, std::max<Index>(1, design_.cols() / (8 * wanted))};
    widen(solution, slice, 6 + outputs_, wanted / 16);
    Crowd crowd(workers_, set_, solution.noise);
    crowd.surround(solution, looseness);
    return crowd.thin(settings_.max_vectors, thinning);
  }

  /// Rounds of steps, until one gains next to nothing, or far too little to catch up with the merit
  /// `rival`. Reaching the cap on rounds ends the path.
  Solution converge(Solution solution, Path& path, double rival = -infinity) {
    // After a kick the first gains are huge, and steps far below them would lock in a poor choice.
    const bool kicked = rival > -infinity;
    double coarseness = kicked ? coarse : 1;
    for (Index round = 0; !path.ended(); ++round) {
      if (round == settings_.max_rounds) {
        path.give_up();
        break;
      }
      // More outputs make θ vary less, so that s must be better.
      widen(solution, {}, 8 + 3 * outputs_, 3 * newcomers_wanted(solution) / 10);
      const double before = merit(solution);
      solution = climb(solution, path, coarseness, kicked ? 0.05 : 0);
      const double gained = merit(solution) - before;
      const bool settled = !(pace(gained, solution) > 1);
      if ((settled && coarseness == 1) || merit(solution) + 10 * gained < rival) break;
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

  /// Makes the set the solution's bases, which it must hold, and newcomers from a slice of Φ. Some
  /// are chosen at random, since the best by θ are often twins of one another.
  void widen(const Solution& solution, Slice slice, Index draws, Index at_random) {
    set_.retain(solution.active);
    const Index wanted = newcomers_wanted(solution);
    Indices outside;
    for (Index column = 0; column < design_.cols(); ++column) {
      if (!set_.holds(column)) outside.push_back(column);
    }
    if (count(outside) <= wanted) return set_.extend(outside);

    const Vector theta = screening_.score(set_, solution, slice, draws, random_);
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
  Index crowds_ = 0;
};

}  // namespace mrvr::detail
