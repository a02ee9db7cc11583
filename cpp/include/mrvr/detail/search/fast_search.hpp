// The default search. It works in rounds: screen all candidates, take the most promising into a
// working set beside the model, and climb there. docs/search.md gives the reasons.
#pragma once

#include "mrvr/detail/search/climber.hpp"
#include "mrvr/detail/search/dense_start.hpp"
#include "mrvr/detail/search/screening.hpp"

namespace mrvr::detail {

class FastSearch {
 public:
  FastSearch(Workers& workers, const Design& design, const Matrix& targets, NoiseModel noise,
             const SearchSettings& settings)
      : workers_(workers),
        design_(design),
        settings_(settings),
        set_(workers, design, targets, noise[0].coupling()),
        screening_(workers, design, targets, settings.cache_bytes),
        random_(settings.seed) {
    best_.noise = std::move(noise);
  }

  /// `start` lists columns of Φ that are unlike one another.
  Solution run(Indices start, Path& path) {
    start.insert(start.begin(), 0);
    set_.extend(start);
    evaluate(workers_, set_, best_);
    best_ = climb(best_, path, 10 * settings_.tolerance);
    if (!path.ended()) {
      DenseStart dense(workers_, set_, best_.noise);
      dense.tie_ridges();
      try_start(dense, path);
    }
    if (knob("TRACE", 0)) fprintf(stderr, "start M=%ld L=%.2f steps=%ld\n", count(best_.active), best_.log_evidence, count(path.steps()));
    take_rounds(path);
    for (int failures = 0; failures < knob("ESC", 0) && !path.ended() && !best_.active.empty();) {
      if (escape(path)) {
        failures = 0;
        take_rounds(path);
      } else {
        ++failures;
      }
    }
    return best_;
  }

 private:
  Solution climb(const Solution& from, Path& path, double tolerance) {
    return Climber(workers_, set_, path, settings_.max_vectors, tolerance).climb(from);
  }

  /// Thins a dense start and climbs from it off the record; adopts the end if it is better.
  double try_start(DenseStart& dense, Path& path) {
    Solution trial = dense.thin(static_cast<int>(knob("THIN", 20)), settings_.max_vectors);
    evaluate(workers_, set_, trial);
    Path unrecorded(100 * set_.size());
    trial = climb(trial, unrecorded, 10 * settings_.tolerance);
    const double lead = merit(trial) - merit(best_);
    if (knob("TRACE", 0)) fprintf(stderr, " trial M=%ld L=%.2f lead %.2f steps=%ld\n", count(trial.active), trial.log_evidence, lead, count(unrecorded.steps()));
    if (lead > settings_.tolerance && trial.log_evidence > best_.log_evidence - basis_price &&
        path.may_step()) {
      path.record_restart(best_, trial);
      best_ = std::move(trial);
      return lead;
    }
    return 0;
  }

  bool escape(Path& path) {
    set_.retain(best_.active);
    set_.extend(choose_candidates(screening_.score(set_, best_, random_)));
    DenseStart dense(workers_, set_, best_.noise);
    dense.surround(best_, knob("LOOSE", 1));
    return try_start(dense, path) > knob("LEAD", 0.5);
  }

  void take_rounds(Path& path) {
    double tolerance = 10 * settings_.tolerance;
    while (!path.ended()) {
      set_.retain(best_.active);
      set_.extend(choose_candidates(screening_.score(set_, best_, random_)));
      const double before = merit(best_);
      best_ = climb(best_, path, tolerance);
      const double gained = merit(best_) - before;
      if (knob("TRACE", 0)) fprintf(stderr, " round M=%ld w=%ld L=%.2f gained %.2f tol %.3f steps=%ld precise %d\n", count(best_.active), set_.size(), best_.log_evidence, gained, tolerance, count(path.steps()), set_.is_precise());
      const double enough = settings_.tolerance * (10 + knob("STOP", 1) * real(count(best_.active)));
      const bool settled = !(gained > enough) || set_.size() == design_.cols();
      if (settled && tolerance <= settings_.tolerance) return;
      tolerance = settled ? settings_.tolerance : std::max(settings_.tolerance, knob("TOLF", 0.05) * gained / real(1 + count(best_.active)));
    }
  }

  /// Half are the best by θ. The best are often twins, so the others are each the best of a
  /// random share of the rest.
  Indices choose_candidates(Vector theta) {
    const Index wanted = std::max(std::min<Index>(design_.rows(), static_cast<Index>(knob("B", 128))), static_cast<Index>(knob("BF", 0.5) * real(set_.size())));
    Indices outside;
    for (Index column = 0; column < design_.cols(); ++column) {
      if (!(theta[column] >= 0)) theta[column] = 0;
      if (!set_.holds(column)) outside.push_back(column);
    }
    if (count(outside) <= wanted) return outside;
    const Index n_best = wanted / 2;
    const auto better = [&](Index a, Index b) {
      return theta[a] > theta[b] || (theta[a] == theta[b] && a < b);
    };
    Indices ranked = outside;
    std::nth_element(ranked.begin(), ranked.begin() + n_best, ranked.end(), better);
    const Index cut = ranked[n_best];
    Indices chosen;
    Indices rest;
    for (const Index column : outside) (better(column, cut) ? chosen : rest).push_back(column);
    const Index contestants = static_cast<Index>(knob("CONT", 2));
    for (Index left = count(rest); count(chosen) < wanted; --left) {
      Index winner = random_.below(left);
      for (Index k = 1; k < contestants; ++k) {
        const Index other = random_.below(left);
        if (better(rest[other], rest[winner])) winner = other;
      }
      chosen.push_back(std::exchange(rest[winner], rest[left - 1]));
    }
    return chosen;
  }

  Workers& workers_;
  const Design& design_;
  SearchSettings settings_;
  WorkingSet set_;
  Screening screening_;
  Random random_;
  Solution best_;
};

}  // namespace mrvr::detail
