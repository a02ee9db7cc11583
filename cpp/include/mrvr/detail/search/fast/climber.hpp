// Sequential steps inside a working set, until none is worth taking.
#pragma once

#include <optional>

#include "mrvr/detail/search/fast/partners.hpp"
#include "mrvr/detail/search/path.hpp"

namespace mrvr::detail {

/// What a basis must add to the evidence to be kept, in nats. No step loses more than this.
inline constexpr double basis_price = 0.1;

/// What the default search maximises.
inline double merit(const Solution& solution) {
  return solution.log_evidence - basis_price * real(count(solution.active));
}

/// Computes a solution's factors and evidence afresh, and with them Algorithm 2's noise.
inline void evaluate(Workers& workers, WorkingSet& set, Solution& solution) {
  const Indices in = set.positions(solution.active);
  const Index groups = count(solution.noise);
  for (const GroupNoise& noise : solution.noise) {
    set.sharpen_for(in, noise.ridge_factor() * solution.alpha);
  }
  Vector evidence(groups);
  solution.factors.resize(groups);
  workers.run(groups, real(groups) * std::pow(real(count(in)), 3), [&](Index g) {
    GroupNoise& noise = solution.noise[g];
    Elimination parts = set.eliminate(in, noise.ridge_factor() * solution.alpha, {}, noise);
    noise.fit(parts.scatter);
    evidence[g] = noise.log_evidence(parts.log_det, parts.scatter);
    solution.factors[g] = std::move(parts.factor);
  });
  solution.log_evidence = evidence.sum();
}

class Climber {
 public:
  /// Takes no step that gains less than `tolerance`, or than `share` of the first step.
  Climber(Workers& workers, WorkingSet& set, Path& path, Index max_vectors, double tolerance,
          double share = 0)
      : workers_(workers),
        set_(set),
        path_(path),
        max_vectors_(max_vectors),
        tolerance_(tolerance),
        share_(share) {}

  /// From an evaluated solution whose bases are in the set, to another.
  Solution climb(Solution solution) {
    for (int leg = 0; leg < most_legs; ++leg) {
      const Index length = count(path_.steps());
      rebuild(solution);
      const bool finished = take_steps();
      Solution reached = settle();
      if (!(reached.log_evidence > log_evidence_ - most_error)) {
        // Rounding misled the steps, so their record is void. Their end may still be good.
        path_.rewind(length);
        if (!(merit(reached) > merit(solution) && reached.log_evidence > solution.log_evidence))
          break;
        path_.record_restart(solution, reached);
      }
      const bool gained = merit(reached) > merit(solution) + tolerance_;
      solution = std::move(reached);
      if (finished || path_.ended() || (leg > 0 && !gained)) break;
    }
    return solution;
  }

 private:
  // On nearly noise-free data, ever smaller refinements keep gaining nats. These bound the chase.
  static constexpr int most_legs = 30;
  static constexpr int most_sweeps = 16;
  static constexpr double most_error = 5e-3;  // In nats, between updated and fresh evidence.

  struct Move {
    double variance = 0;
    double gain = 0;
    double merit = 0;  // The gain, after the price of any basis added or removed.
  };

  struct Pair {
    double variance = 0;
    Index partner = 0;
    double partner_variance = 0;
    double gain = 0;
    double merit = 0;
  };

  [[nodiscard]] Index groups() const { return count(noise_); }
  [[nodiscard]] const Marginals& group(Index g) const { return tableaux_[g].marginals(); }

  void rebuild(const Solution& solution) {
    noise_ = solution.noise;
    n_vectors_ = solution.n_vectors();
    const Indices in = set_.positions(solution.active);
    variances_.setZero(set_.size());
    for (Index k = 0; k < count(in); ++k) variances_[in[k]] = 1 / solution.alpha[k];
    tableaux_.resize(groups());
    workers_.run(groups(), real(groups() * count(in) * set_.size() * set_.size()), [&](Index g) {
      tableaux_[g].rebuild(workers_, set_, in, noise_[g].ridge_factor() * solution.alpha,
                           noise_[g]);
    });
    least_s_ = share_of(set_.norms(), set_.resolution());
    scores_.emplace(noise_, least_s_);
    lead_ = least_noisy_group(noise_);
    stale_ = false;
  }

  /// False if the tableaux need rebuilding before the climb goes on.
  bool take_steps() {
    const Index start = count(path_.steps());
    while (!path_.ended()) {
      workers_.checkpoint();
      const double top = score_all();
      tolerance_ = std::max(tolerance_, std::exchange(share_, 0.0) * top);
      const Index taken = count(path_.steps()) - start;
      if (taken > 0 && (stale_ || has_drifted() || taken > 20 * set_.size())) return false;
      const double noise_gain = variance_gain();
      if (noise_gain > 100 * std::max(top, tolerance_)) return false;
      if (!single_steps(top) && !pair_steps()) return !stale_ && noise_gain < 5 * tolerance_;
    }
    return true;
  }

  [[nodiscard]] bool has_drifted() const {
    for (Index g = 0; g < groups(); ++g) {
      if (tableaux_[g].has_drifted(noise_[g])) return true;
    }
    return false;
  }

  /// Of re-estimating Algorithm 1's variances, which takes a rebuild.
  [[nodiscard]] double variance_gain() const {
    double sum = 0;
    for (Index g = 0; g < groups() && noise_[g].coupling() == Coupling::separate; ++g) {
      sum += VarianceUpdate(group(g), noise_[g]).gain;
    }
    return sum;
  }

  /// Refits Algorithm 2's noise, scores every basis, and returns the best merit.
  double score_all() {
    log_evidence_ = 0;
    for (Index g = 0; g < groups(); ++g) {
      noise_[g].fit(group(g).scatter);
      log_evidence_ += noise_[g].log_evidence(group(g).log_det, group(g).scatter);
      scores_->set(g, group(g), noise_[g]);
    }
    merits_.resize(set_.size());
    const double flops = groups() == 1 ? 0 : 2e3 * real(set_.size() * groups());
    workers_.run_blocks(set_.size(), 32, flops, [&](Index first, Index n) {
      for (Index i = first; i < first + n; ++i) merits_[i] = best_move(i).merit;
    });
    capped_ = false;
    for (Index i = 0; i < set_.size(); ++i) {
      if (!is_barred(i)) continue;
      capped_ = capped_ || merits_[i] > tolerance_;
      merits_[i] = 0;
    }
    return merits_.maxCoeff();
  }

  [[nodiscard]] Index vectors_in(Index i) const { return set_.columns()[i] == 0 ? 0 : 1; }

  [[nodiscard]] bool is_barred(Index i) const {
    return variances_[i] == 0 && n_vectors_ + vectors_in(i) > max_vectors_;
  }

  void score(Index i) {
    for (Index g = 0; g < groups(); ++g) {
      scores_->set(g, i, group(g).diagonal[i], group(g).ridge[i],
                   noise_[g].misfit(group(g).targets, i), noise_[g].ridge_factor());
      stale_ = stale_ || tableaux_[g].has_drifted(i);
    }
  }

  [[nodiscard]] double most_variance(Index i) const {
    return noise_[lead_].ridge_factor() / (least_ridge_share * set_.norms()[i]);
  }

  [[nodiscard]] Move best_move(Index i) const {
    const Relevance basis = scores_->of(i);
    const double current = variances_[i];
    const double best = std::min(best_variance(basis), most_variance(i));
    const double worth = best > 0 ? gain(basis, 0, best) : 0;
    const double held = current > 0 ? gain(basis, 0, current) : 0;
    Move move;
    if (worth > basis_price) {
      move = {best, current > 0 ? gain(basis, current, best) : worth, 0};
      move.merit = move.gain - (current > 0 ? 0 : basis_price);
    } else if (current > 0) {
      move = {0, -held, basis_price - held};
    }
    return std::isfinite(move.merit) ? move : Move{};
  }

  /// Takes the steps that were near the best when last scored, if they still are.
  bool single_steps(double top) {
    const double threshold = std::max(tolerance_, 0.25 * top);
    Indices queue;
    for (Index i = 0; i < set_.size(); ++i) {
      if (merits_[i] > threshold) queue.push_back(i);
    }
    sort_by_falling(merits_, queue);
    bool moved = false;
    for (const Index i : queue) {
      score(i);
      const Move move = best_move(i);
      if (move.merit <= threshold || is_barred(i)) continue;
      if (stale_ || !path_.may_step()) break;
      const Action action = action_between(variances_[i], move.variance);
      apply(i, move.variance);
      record(i, action, move.gain);
      moved = true;
    }
    return moved;
  }

  /// Changes two bases at once. Single steps cannot make these moves, or need thousands to.
  bool pair_steps() {
    if (++sweeps_ > most_sweeps) return false;
    bool moved = false;
    flush();
    for (const Partners& partners : find_partners(workers_, tableaux_, noise_, lead_, least_s_)) {
      const Index i = partners.basis;
      score(i);
      const Pair pair = best_pair(partners);
      if (!(pair.merit > tolerance_)) continue;
      score(pair.partner);
      if (stale_ || !path_.may_step()) break;
      const bool adds = variances_[pair.partner] == 0;
      apply(i, pair.variance);
      apply(pair.partner, pair.partner_variance);
      const Action addition = pair.variance == 0 ? Action::swap : Action::add;
      record(adds ? pair.partner : i, adds ? addition : Action::remove, pair.gain);
      moved = true;
    }
    return moved;
  }

  /// A basis can leave its work to a twin in the model, or to a newcomer. Or a newcomer can join
  /// it, both with loose priors, so that their difference becomes a basis.
  Pair best_pair(const Partners& partners) {
    const Index i = partners.basis;
    Pair best;
    const auto consider = [&](double variance, Index j) {
      const Index leaving = variance == 0 ? vectors_in(i) : 0;
      if (j < 0 || (variances_[j] == 0 && n_vectors_ + vectors_in(j) - leaving > max_vectors_))
        return;
      const Move move = move_after(i, variance, j);
      const double own = gain(scores_->of(i), variances_[i], variance);
      const double merit = own + (variance == 0 ? basis_price : 0) + move.merit;
      if (move.variance > 0 && merit > best.merit) {
        best = {variance, j, move.variance, own + move.gain, merit};
      }
    };
    consider(0, partners.twin);
    consider(0, partners.heir);
    if (const Index mate = partners.mate; mate >= 0 && variances_[mate] == 0) {
      // The basis must be free to cancel what the newcomer shares with it.
      const double shared = tableaux_[lead_].entry(mate, i) * group(lead_).update_for(i, 0).scale;
      const double extra = shared * shared * move_after(i, infinity, mate).variance;
      if (extra > 0) consider(std::min(variances_[i] + extra, most_variance(i)), mate);
    }
    return best;
  }

  /// Basis j's best move if basis i had the given variance.
  Move move_after(Index i, double variance, Index j) {
    for (Index g = 0; g < groups(); ++g) {
      const Marginals& m = group(g);
      const double entry = tableaux_[g].entry(j, i);
      const double share = m.update_for(i, noise_[g].ridge_factor() / variance).weight * entry;
      // For twins this is a difference of nearly equal numbers.
      double diagonal = m.diagonal[j] + share * entry;
      if (!m.in_model(j)) diagonal = std::max(diagonal, 1e-8 * m.diagonal[j]);
      if (m.in_model(j) && !(diagonal < 1e-7 * m.diagonal[j])) return {};
      row_ = m.targets.row(j) + share * m.targets.row(i);
      scores_->set(g, j, diagonal, m.ridge[j], noise_[g].misfit(row_, 0), noise_[g].ridge_factor());
    }
    return best_move(j);
  }

  void apply(Index i, double variance) {
    n_vectors_ += vectors_in(i) * ((variance > 0 ? 1 : 0) - (variances_[i] > 0 ? 1 : 0));
    variances_[i] = variance;
    const double flops = 400 * real(groups() * set_.size());
    workers_.run(groups(), flops,
                 [&](Index g) { tableaux_[g].change(i, noise_[g].ridge_factor() / variance); });
    if (tableaux_[0].is_full()) flush();
    stale_ = stale_ || set_.is_too_blunt_for(i, noise_[lead_].ridge_factor() / variance);
  }

  void flush() {
    workers_.run(groups(), 32 * real(groups() * set_.size() * set_.size()),
                 [&](Index g) { tableaux_[g].flush(workers_); });
  }

  void record(Index i, Action action, double gain) {
    log_evidence_ += gain;
    path_.record({set_.columns()[i], action, gain, log_evidence_, n_vectors_});
  }

  /// The solution reached, evaluated afresh and with Algorithm 1's variances re-estimated.
  Solution settle() {
    Solution solution;
    solution.capped = capped_;
    solution.noise = noise_;
    Indices in;
    for (Index i = 0; i < set_.size(); ++i) {
      if (variances_[i] > 0) in.push_back(i);
    }
    solution.active = pick(set_.columns(), in);
    solution.alpha = pick(variances_, in).cwiseInverse();
    const bool learns = noise_[0].coupling() == Coupling::separate && !noise_[0].known();
    for (const auto rule : {&VarianceUpdate::fixed_point, &VarianceUpdate::monotone}) {
      for (Index g = 0; g < groups() && learns; ++g) {
        const double variance = VarianceUpdate(group(g), noise_[g]).*rule;
        if (variance > 0) solution.noise[g].set(Matrix::Constant(1, 1, variance));
      }
      evaluate(workers_, set_, solution);
      if (!learns || solution.log_evidence > log_evidence_ - most_error) break;
    }
    return solution;
  }

  Workers& workers_;
  WorkingSet& set_;
  Path& path_;
  Index max_vectors_;
  double tolerance_;
  double share_;

  NoiseModel noise_;
  std::vector<Tableau> tableaux_;
  Vector variances_;  // 1/α for each basis in the set.
  Index n_vectors_ = 0;
  double log_evidence_ = 0;
  int sweeps_ = 0;
  bool stale_ = false;
  bool capped_ = false;

  std::optional<Scores> scores_;
  Vector merits_;
  Vector least_s_;
  Index lead_ = 0;  // Its ridges are the lowest.
  Matrix row_;
};

}  // namespace mrvr::detail
