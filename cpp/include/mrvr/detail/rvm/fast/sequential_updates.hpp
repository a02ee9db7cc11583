// Sequential steps inside a working set, until none is worth taking: Tipping and Faul (2003), "Fast
// marginal likelihood maximisation for sparse Bayesian models", as extended in the paper's sections
// 3.3 and 4.3.
#pragma once

#include "mrvr/detail/rvm/fast/moves.hpp"

namespace mrvr::detail {

class SequentialUpdates {
 public:
  /// Takes no step that gains less than `tolerance`, or than `share` of the first step.
  SequentialUpdates(Workers& workers, WorkingSet& set, StepLog& history, Index max_vectors,
                    double tolerance, double share = 0)
      : workers_(workers),
        set_(set),
        history_(history),
        max_vectors_(max_vectors),
        tolerance_(tolerance),
        share_(share) {}

  /// From an evaluated solution whose bases are in the set, to another.
  Solution maximize(Solution solution) {
    for (int rebuild = 0; rebuild < most_rebuilds; ++rebuild) {
      const Index length = count(history_.steps());
      moves_.emplace(workers_, set_, solution, max_vectors_);
      const bool finished = take_steps();
      if (finished && count(history_.steps()) == length && !learns_variances()) {
        solution.capped = capped_;
        break;
      }
      Solution reached = settle();
      if (!(reached.log_evidence > log_evidence_ - most_error)) {
        // Rounding misled the steps, so their record is void. Their end may still be good.
        history_.rewind(length);
        if (!(penalised_evidence(reached) > penalised_evidence(solution) &&
              reached.log_evidence > solution.log_evidence))
          break;
        history_.record_restart(solution, reached);
      }
      const bool gained = penalised_evidence(reached) > penalised_evidence(solution) + tolerance_;
      solution = std::move(reached);
      if (finished || history_.ended() || (rebuild > 0 && !gained)) break;
    }
    return solution;
  }

 private:
  // On nearly noise-free data, ever smaller refinements keep gaining nats. These bound one call,
  // and the next round takes over.
  static constexpr int most_rebuilds = 30;
  static constexpr int most_sweeps = 16;
  /// Between updated and fresh evidence, in nats: half of the least gain that is usually recorded.
  static constexpr double most_error = default_tolerance / 2;
  /// Each step adds its rounding, which no diagonal entry need show.
  static constexpr Index most_steps_per_basis = 20;
  /// New variances take a rebuild, which costs about as much as a hundred steps. At the end it is
  /// still worth a few.
  static constexpr double steps_per_rebuild = 100;
  static constexpr double steps_per_last_rebuild = 5;

  /// False if the tableaux need rebuilding before the steps go on.
  bool take_steps() {
    const Index start = count(history_.steps());
    while (!history_.ended()) {
      workers_.checkpoint();
      const double top = score_all();
      tolerance_ = std::max(tolerance_, std::exchange(share_, 0.0) * top);
      const Index taken = count(history_.steps()) - start;
      if (taken > 0 && (moves_->has_drifted() || taken > most_steps_per_basis * set_.size()))
        return false;
      const double noise_gain = variance_gain();
      if (noise_gain > steps_per_rebuild * std::max(top, tolerance_)) return false;
      if (!single_steps(top) && !pair_steps()) {
        return !moves_->is_stale() && noise_gain < steps_per_last_rebuild * tolerance_;
      }
    }
    return true;
  }

  /// As Algorithm 1 does. Algorithm 2's noise needs no rebuild.
  [[nodiscard]] bool learns_variances() const {
    const OutputBlockNoise& noise = moves_->noise()[0];
    return noise.structure() == NoiseStructure::separate && !noise.known();
  }

  [[nodiscard]] double variance_gain() const {
    double sum = 0;
    for (Index g = 0; g < count(moves_->noise()) && learns_variances(); ++g) {
      sum += VarianceUpdate(moves_->block(g), moves_->noise()[g]).gain;
    }
    return sum;
  }

  /// Returns the best net gain.
  double score_all() {
    log_evidence_ = moves_->score_all();
    net_gains_.resize(set_.size());
    const Index blocks = count(moves_->noise());
    const double flops = blocks == 1 ? 0 : 2e3 * real(set_.size() * blocks);
    workers_.run_blocks(set_.size(), 32, flops, [&](Index first, Index n) {
      for (Index i = first; i < first + n; ++i) net_gains_[i] = moves_->best_move(i).net_gain;
    });
    capped_ = false;
    for (Index i = 0; i < set_.size(); ++i) {
      if (!moves_->is_barred(i)) continue;
      capped_ = capped_ || net_gains_[i] > tolerance_;
      net_gains_[i] = 0;
    }
    return net_gains_.maxCoeff();
  }

  /// Takes the steps that were near the best when last scored, if they still are. That ends about
  /// as high as taking only the best, with far fewer scorings.
  bool single_steps(double top) {
    const double threshold = std::max(tolerance_, 0.25 * top);
    Indices queue = indices_where(set_.size(), [&](Index i) { return net_gains_[i] > threshold; });
    sort_by_falling(net_gains_, queue);
    bool moved = false;
    for (const Index i : queue) {
      moves_->score(i);
      const Move move = moves_->best_move(i);
      if (move.net_gain <= threshold || moves_->is_barred(i)) continue;
      if (moves_->is_stale() || !history_.may_step()) break;
      const Action action = action_between(moves_->variances()[i], move.variance);
      moves_->apply(i, move.variance);
      record(i, action, move.gain);
      moved = true;
    }
    return moved;
  }

  /// Changes two bases at once. Single steps cannot make these moves, or need thousands to.
  bool pair_steps() {
    if (++sweeps_ > most_sweeps) return false;
    bool moved = false;
    for (const SwapCandidates& candidates : moves_->swap_candidates()) {
      const Index i = candidates.basis;
      moves_->score(i);
      const PairMove pair = moves_->best_pair(candidates);
      if (!(pair.net_gain > tolerance_)) continue;
      moves_->score(pair.partner);
      if (moves_->is_stale() || !history_.may_step()) break;
      const bool adds = moves_->variances()[pair.partner] == 0;
      moves_->apply(i, pair.variance);
      moves_->apply(pair.partner, pair.partner_variance);
      const Action addition = pair.variance == 0 ? Action::swap : Action::add;
      record(adds ? pair.partner : i, adds ? addition : Action::remove, pair.gain);
      moved = true;
    }
    return moved;
  }

  void record(Index i, Action action, double gain) {
    log_evidence_ += gain;
    history_.record({set_.columns()[i], action, gain, log_evidence_, moves_->n_vectors()});
  }

  /// The solution reached, evaluated afresh and with Algorithm 1's variances re-estimated.
  Solution settle() {
    const NoiseModel& noise = moves_->noise();
    Solution solution;
    solution.capped = capped_;
    solution.noise = noise;
    const Indices in =
        indices_where(set_.size(), [&](Index i) { return moves_->variances()[i] > 0; });
    solution.active = pick(set_.columns(), in);
    solution.alpha = pick(moves_->variances(), in).cwiseInverse();
    for (const auto rule : {&VarianceUpdate::fixed_point, &VarianceUpdate::monotone}) {
      for (Index g = 0; g < count(noise) && learns_variances(); ++g) {
        const double variance = VarianceUpdate(moves_->block(g), noise[g]).*rule;
        if (variance > 0) solution.noise[g].set(Vector::Constant(noise[g].width(), variance));
      }
      evaluate(workers_, set_, solution);
      if (!learns_variances() || solution.log_evidence > log_evidence_ - most_error) break;
    }
    return solution;
  }

  Workers& workers_;
  WorkingSet& set_;
  StepLog& history_;
  Index max_vectors_;
  double tolerance_;
  double share_;

  std::optional<Moves> moves_;
  Vector net_gains_;
  double log_evidence_ = 0;
  int sweeps_ = 0;
  bool capped_ = false;
};

}  // namespace mrvr::detail
