// A local search over all P candidates that touches Φ only a few times. Each round screens every
// candidate, takes the most promising into a working set beside the model, and climbs there.
#pragma once

#include "mrvr/detail/search/fast/climber.hpp"
#include "mrvr/detail/search/fast/dense_start.hpp"
#include "mrvr/detail/search/fast/screening.hpp"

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
    return Climber(workers_, set_, path, settings_.max_vectors,
                   std::max(10 * settings_.tolerance, 1e-5))
        .climb(from);
  }

  /// Makes the set the solution's bases, which it must hold, and the next candidates.
  void widen(const Solution& solution) {
    set_.retain(solution.active);
    set_.extend(choose_candidates(screening_.score(set_, solution, random_)));
  }

  /// Until a round gains next to nothing, or far too little to catch up with the merit `rival`.
  Solution converge(Solution solution, Path& path, double rival = -infinity) {
    // After a kick the first gains are huge, and steps far below them would lock in a poor choice.
    const double share = rival > -infinity ? 0.05 : 0;
    const double finest = std::max(settings_.tolerance, 1e-6);  // Lower gains may be rounding.
    // Only nearly noise-free data, which can be refined without end, need so many.
    const int most_rounds = settings_.thorough ? 50 : 15;
    double tolerance = 10 * finest;
    for (int round = 0; round < most_rounds && !path.ended(); ++round) {
      widen(solution);
      const double before = merit(solution);
      solution =
          Climber(workers_, set_, path, settings_.max_vectors, tolerance, share).climb(solution);
      const double gained = merit(solution) - before;
      const double size = real(count(solution.active));
      const bool settled = !(gained > finest * (10 + size));
      if ((settled && tolerance <= finest) || merit(solution) + 10 * gained < rival) break;
      // Fine steps are wasted while the next round will move everything again.
      tolerance = settled ? finest : std::max(finest, 0.05 * gained / (1 + size));
    }
    return solution;
  }

 private:
  /// The best by θ, and a fifth at random, since the best are often twins of one another.
  Indices choose_candidates(Vector theta) {
    // A larger set saves rounds, which pays as a pass over Φ or the model grows.
    const Index usual = std::clamp<Index>(design_.cols() / 24, 192, 512);
    const Index wanted =
        std::max(std::min(std::max<Index>(design_.rows(), 32), usual), set_.size() / 2);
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
    const Index n_best = wanted - wanted / 5;
    std::nth_element(ranked.begin(), ranked.begin() + n_best, ranked.end(), better);
    Indices chosen;
    Indices rest;
    for (const Index column : outside) {
      (better(column, ranked[n_best]) ? chosen : rest).push_back(column);
    }
    for (const Index k : random_.subset(count(rest), wanted - n_best)) chosen.push_back(rest[k]);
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
