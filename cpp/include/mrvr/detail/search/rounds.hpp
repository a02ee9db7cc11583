// A local search over all P candidates that touches Φ only a few times. Each round screens every
// candidate, takes the most promising into a working set beside the model, and climbs there.
#pragma once

#include "mrvr/detail/search/climber.hpp"
#include "mrvr/detail/search/dense_start.hpp"
#include "mrvr/detail/search/screening.hpp"

namespace mrvr::detail {

class Rounds {
 public:
  Rounds(Workers& workers, const Design& design, const Matrix& targets, Coupling coupling,
         const SearchSettings& settings)
      : workers_(workers),
        design_(design),
        settings_(settings),
        set_(workers, design, targets, coupling),
        screening_(workers, design, targets, settings.cache_bytes),
        random_(settings.seed) {}

  [[nodiscard]] WorkingSet& set() { return set_; }
  [[nodiscard]] Random& random() { return random_; }

  /// A first, rough climb inside the set as it is.
  Solution climb(const Solution& from, Path& path) {
    return Climber(workers_, set_, path, settings_.max_vectors, rough_tolerance()).climb(from);
  }

  /// Makes the set the solution's bases, which it must hold, and the next candidates.
  void widen(const Solution& solution) {
    set_.retain(solution.active);
    set_.extend(choose_candidates(screening_.score(set_, solution, random_)));
  }

  /// Until a round gains next to nothing, or far too little to catch up with the merit `rival`.
  Solution converge(Solution solution, Path& path, double rival = -infinity) {
    const double final_tolerance = settings_.tolerance;
    for (double tolerance = rough_tolerance(); !path.ended();) {
      widen(solution);
      const double before = merit(solution);
      solution = Climber(workers_, set_, path, settings_.max_vectors, tolerance, knob(rival > -infinity ? "FRAC" : "FRAC0", rival > -infinity ? 0.05 : 0)).climb(solution);
      const double gained = merit(solution) - before;
      const double size = real(count(solution.active));
      if (knob("TRACE", 0) > 1) fprintf(stderr, " round M=%ld w=%ld L=%.2f gained %.2f tol %.3f steps=%ld precise %d\n", count(solution.active), set_.size(), solution.log_evidence, gained, tolerance, count(path.steps()), set_.is_precise());
      const bool settled = !(gained > final_tolerance * (10 + knob("STOP", 1) * size));
      if ((settled && tolerance <= final_tolerance) || merit(solution) + knob("HOPE", 10) * gained < rival) break;
      // Fine steps are wasted while the next round will move everything again.
      tolerance = settled ? final_tolerance : std::max(final_tolerance, knob("TOLF", 0.05) * gained / (1 + size));
    }
    return solution;
  }

 private:
  [[nodiscard]] double rough_tolerance() const { return 10 * settings_.tolerance; }

  /// Half are the best by θ. Those are often twins of one another, so each of the others is the
  /// better of two drawn at random.
  Indices choose_candidates(Vector theta) {
    // A larger set saves rounds, which pays as the model or a pass over Φ grows.
    const Index usual = std::clamp<Index>(static_cast<Index>(real(design_.cols()) / knob("PB", 24)), static_cast<Index>(knob("B", 128)), 512);
    const Index wanted = std::max(std::min(std::max<Index>(design_.rows(), 32), usual), static_cast<Index>(knob("BF", 0.5) * real(set_.size())));
    Indices outside;
    for (Index column = 0; column < design_.cols(); ++column) {
      if (!(theta[column] >= 0)) theta[column] = 0;
      if (!set_.holds(column)) outside.push_back(column);
    }
    if (count(outside) <= wanted) return outside;
    const auto better = [&](Index a, Index b) {
      return theta[a] > theta[b] || (theta[a] == theta[b] && a < b);
    };
    Indices ranked = outside;
    const Index n_best = static_cast<Index>(knob("BEST", 0.5) * real(wanted));
    std::nth_element(ranked.begin(), ranked.begin() + n_best, ranked.end(), better);
    Indices chosen;
    Indices rest;
    for (const Index column : outside) {
      (better(column, ranked[n_best]) ? chosen : rest).push_back(column);
    }
    for (Index left = count(rest); count(chosen) < wanted; --left) {
      const Index first = random_.below(left);
      const Index second = random_.below(left);
      chosen.push_back(std::exchange(rest[better(rest[first], rest[second]) ? first : second], rest[left - 1]));
    }
    return chosen;
  }

  Workers& workers_;
  const Design& design_;
  SearchSettings settings_;
  WorkingSet set_;
  Screening screening_;
  Random random_;
};

}  // namespace mrvr::detail
