// The default search: the better of a greedy and a dense start, rounds from there, and restarts
// where the evidence is likely to have many maxima. docs/search.md gives the reasons.
#pragma once

#include "mrvr/detail/search/fast/rounds.hpp"

namespace mrvr::detail {

class FastSearch {
 public:
  FastSearch(Workers& workers, const Design& design, const Matrix& targets, NoiseModel noise,
             const SearchSettings& settings)
      : workers_(workers), design_(design), targets_(targets), settings_(settings) {
    best_.noise = std::move(noise);
  }

  /// `start` lists columns of Φ that are unlike one another.
  Solution run(Indices start, Path& path) {
    start.insert(start.begin(), 0);
    const double cancellation = first_search(start, path);
    if (settings_.thorough) explore(cancellation, path);
    return best_;
  }

 private:
  /// Ways to leave a maximum.
  enum class Kick : std::uint8_t {
    stiffen,  ///< Raise the lowest α, which lets bases that only cancel each other go.
    drop,     ///< Remove some bases.
    crowd,    ///< Remove some, and add many at once.
  };

  [[nodiscard]] Rounds make_rounds(const SearchSettings& settings) const {
    return {workers_, design_, targets_, best_.noise[0].coupling(), settings};
  }

  /// Returns by what factor the typical basis's part in the fit outweighs the whole signal.
  double first_search(const Indices& start, Path& path) {
    Rounds rounds = make_rounds(settings_);
    WorkingSet& set = rounds.set();
    set.hold(start);
    evaluate(workers_, set, best_);
    best_ = rounds.climb(best_, path);
    if (!path.ended()) {
      DenseStart dense(workers_, set, best_.noise);
      dense.tie_ridges();
      adopt(thin_and_climb(rounds, dense), path);
    }
    best_ = rounds.converge(best_, path);
    if (best_.n_vectors() == 0) return 1e3;  // Any that explain the data would have to cancel.

    const Vector norms = pick(set.norms(), set.positions(best_.active));
    double signal = 0;
    for (const GroupNoise& noise : best_.noise) {
      signal += noise.ridge_factor() *
                noise.misfits(targets_.middleCols(noise.first(), noise.width())).sum();
    }
    return norms.cwiseQuotient(best_.alpha).mean() * real(targets_.cols()) / signal;
  }

  Solution thin_and_climb(Rounds& rounds, DenseStart& dense) const {
    Solution solution = dense.thin(settings_.max_vectors);
    evaluate(workers_, rounds.set(), solution);
    Path unrecorded(settings_.max_iter);
    return rounds.climb(solution, unrecorded);
  }

  void adopt(Solution trial, Path& path) {
    if (merit(trial) > merit(best_) + settings_.tolerance &&
        trial.log_evidence > best_.log_evidence - basis_price && path.may_step()) {
      path.record_restart(best_, trial);
      best_ = std::move(trial);
    }
  }

  /// Roughly the cost of one round.
  [[nodiscard]] double round_flops() const {
    const double size = 1.5 * real(count(best_.active)) + 100;
    const double rows = real(design_.rows());
    return rows * (60 * real(design_.cols()) + 2 * size * size) +
           real(count(best_.noise)) * size * size * std::min(rows, 3 * size);
  }

  /// Restarts from the best solution until `patience` waves in a row gain less than a nat. Maxima
  /// abound where bases are many or largely cancel each other, so patience grows with both. Only
  /// cancellation justifies restarts that take long, and nothing those that take a second each.
  void explore(double cancellation, Path& path) {
    constexpr Index lanes = 2;  // Fixed, so that the result is the same on any number of threads.
    const double roughness = std::min(
        6.0, std::max(1.5 * (std::log10(cancellation) - 0.5), real(count(best_.active)) / 25 - 1));
    const double budget = 4e9 * std::clamp(cancellation / 300, 0.125, 1.0);
    const double affordable = budget / round_flops() - 4;
    const double patience = roughness * (cancellation > 300 && affordable > 80 ? 2 : 1);
    const double waves = std::min(4 * patience, affordable);
    if (!(waves >= 1)) return;

    std::vector<Rounds> searches;
    for (SearchSettings settings = settings_; count(searches) < lanes;) {
      settings.seed = scramble(settings.seed + 1);
      searches.push_back(make_rounds(settings));
    }
    for (Index wave = 0, failures = 0; real(wave) < waves && real(failures) < patience; ++wave) {
      if (path.ended()) return;
      const std::array<Kick, lanes> kicks{Kick::crowd, wave % 2 == 0 ? Kick::stiffen : Kick::drop};
      std::array<Solution, lanes> trials;
      workers_.run(lanes, 10 * round_flops(),
                   [&](Index k) { trials[k] = restart(searches[k], kicks[k]); });
      const double before = merit(best_);
      for (Solution& trial : trials) adopt(std::move(trial), path);
      failures = merit(best_) > before + 1 ? 0 : failures + 1;
    }
  }

  Solution restart(Rounds& rounds, Kick kick) const {
    Random& random = rounds.random();
    Solution trial = best_;
    if (kick == Kick::stiffen && !trial.active.empty()) {
      const double least =
          quantile({trial.alpha.begin(), trial.alpha.end()}, 0.3 + 0.7 * random.uniform());
      trial.alpha = trial.alpha.cwiseMax(least);
    } else {
      const double lost = (kick == Kick::drop ? 0.1 : 0) + 0.3 * random.uniform();
      const Index size = count(trial.active);
      const Indices kept =
          random.subset(size, static_cast<Index>(std::ceil((1 - lost) * real(size))));
      trial.active = pick(trial.active, kept);
      trial.alpha = pick(trial.alpha, kept);
    }
    rounds.set().hold(trial.active);
    evaluate(workers_, rounds.set(), trial);
    if (kick == Kick::crowd) {
      rounds.widen(trial);
      DenseStart dense(workers_, rounds.set(), best_.noise);
      dense.surround(trial, std::pow(1e-3, random.uniform()));
      trial = thin_and_climb(rounds, dense);
    }
    Path unrecorded(settings_.max_iter);
    return rounds.converge(trial, unrecorded, merit(best_));
  }

  Workers& workers_;
  const Design& design_;
  const Matrix& targets_;
  SearchSettings settings_;
  Solution best_;
};

}  // namespace mrvr::detail
