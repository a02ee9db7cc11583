// A model inside a working set: what each change of one or two of its bases would gain, and the
// change itself. Bases are positions in the set, and λ = 1/α is a basis's prior variance.
#pragma once

#include "mrvr/detail/rvm/fast/penalised_evidence.hpp"
#include "mrvr/detail/rvm/fast/swap_candidates.hpp"

namespace mrvr::detail {

struct Move {
  double variance = 0;
  double gain = 0;
  double net_gain = 0;  ///< The gain, after the price of any basis added or removed.
};

struct PairMove {
  double variance = 0;
  Index partner = 0;
  double partner_variance = 0;
  double gain = 0;
  double net_gain = 0;
};

class Moves {
 public:
  Moves(Workers& workers, WorkingSet& set, const Solution& solution, Index max_vectors)
      : workers_(workers),
        set_(set),
        max_vectors_(max_vectors),
        noise_(solution.noise),
        lead_(least_noisy_block(noise_)),
        tableaux_(noise_.size()),
        variances_(Vector::Zero(set.size())),
        n_vectors_(solution.n_vectors()),
        least_s_(share_of(set.norms(), set.resolution())),
        scores_(noise_, least_s_) {
    const Indices in = set.positions(solution.active);
    for (Index k = 0; k < count(in); ++k) variances_[in[k]] = 1 / solution.alpha[k];
    workers.run(blocks(), real(blocks() * count(in) * set.size() * set.size()), [&](Index g) {
      tableaux_[g].rebuild(workers, set, in, noise_[g].ridge_factor() * solution.alpha, noise_[g]);
    });
  }

  [[nodiscard]] const NoiseModel& noise() const { return noise_; }
  [[nodiscard]] const SparsityQuality& block(Index g) const {
    return tableaux_[g].sparsity_quality();
  }
  [[nodiscard]] const Vector& variances() const { return variances_; }
  [[nodiscard]] Index n_vectors() const { return n_vectors_; }

  /// Whether rounding has shown in a basis that was scored or changed.
  [[nodiscard]] bool is_stale() const { return stale_; }

  /// Or anywhere.
  [[nodiscard]] bool has_drifted() const {
    for (Index g = 0; g < blocks(); ++g) {
      if (tableaux_[g].has_drifted(noise_[g])) return true;
    }
    return stale_;
  }

  /// By max_vectors, if so many others leave.
  [[nodiscard]] bool is_barred(Index i, Index leaving = 0) const {
    return variances_[i] == 0 && n_vectors_ + vectors_in(i) - leaving > max_vectors_;
  }

  /// Refits Algorithm 2's noise, scores every basis, and returns the evidence.
  double score_all() {
    double log_evidence = 0;
    for (Index g = 0; g < blocks(); ++g) {
      noise_[g].fit(block(g).scatter);
      log_evidence += noise_[g].log_evidence(block(g).log_det, block(g).scatter);
      scores_.set(g, block(g), noise_[g]);
    }
    return log_evidence;
  }

  void score(Index i) {
    for (Index g = 0; g < blocks(); ++g) {
      scores_.set(g, i, block(g).diagonal[i], block(g).ridge[i],
                  noise_[g].squared_norm(block(g).targets, i), noise_[g].ridge_factor());
      stale_ = stale_ || tableaux_[g].has_drifted(i);
    }
  }

  /// As last scored.
  [[nodiscard]] Move best_move(Index i) const {
    const BasisFactors basis = scores_.of(i);
    const double current = variances_[i];
    const double best = std::min(best_variance(basis), most_variance(i));
    const double worth = best > 0 ? gain(basis, 0, best) : 0;
    Move move;
    if (worth > basis_price) {
      move = {best, current > 0 ? gain(basis, current, best) : worth, 0};
      move.net_gain = move.gain - (current > 0 ? 0 : basis_price);
    } else if (current > 0) {
      const double held = gain(basis, 0, current);
      move = {0, -held, basis_price - held};
    }
    return std::isfinite(move.net_gain) ? move : Move{};
  }

  [[nodiscard]] std::vector<SwapCandidates> swap_candidates() {
    flush();
    return find_swap_candidates(workers_, tableaux_, noise_, lead_, least_s_);
  }

  /// A basis can leave its work to a similar one in the model, or to a newcomer. Or a newcomer can
  /// join it, both with loose priors, so that their difference becomes a basis. This spoils the
  /// candidates' scores.
  PairMove best_pair(const SwapCandidates& candidates) {
    const Index i = candidates.basis;
    PairMove best;
    const double removal = gain(scores_.of(i), variances_[i], 0);
    const auto consider = [&](double variance, Index j) {
      if (j < 0 || is_barred(j, variance == 0 ? vectors_in(i) : 0)) return;
      const Move move = move_after(i, variance, j);
      if (!(move.variance > 0)) return;
      const double own = variance == 0 ? removal : gain(scores_.of(i), variances_[i], variance);
      const double net_gain = own + (variance == 0 ? basis_price : 0) + move.net_gain;
      if (net_gain > best.net_gain) best = {variance, j, move.variance, own + move.gain, net_gain};
    };
    consider(0, candidates.most_correlated);
    consider(0, candidates.replacement);
    if (const Index partner = candidates.partner; partner >= 0 && variances_[partner] == 0) {
      // The basis must be free to cancel what the newcomer shares with it.
      const double shared =
          tableaux_[lead_].entry(partner, i) * block(lead_).update_for(i, 0).scale;
      const double extra = shared * shared * move_after(i, infinity, partner).variance;
      if (extra > 0) consider(std::min(variances_[i] + extra, most_variance(i)), partner);
    }
    return best;
  }

  void apply(Index i, double variance) {
    n_vectors_ += vectors_in(i) * ((variance > 0 ? 1 : 0) - (variances_[i] > 0 ? 1 : 0));
    variances_[i] = variance;
    const double flops = 400 * real(blocks() * set_.size());
    workers_.run(blocks(), flops,
                 [&](Index g) { tableaux_[g].change(i, noise_[g].ridge_factor() / variance); });
    if (tableaux_[0].is_full()) flush();
    stale_ = stale_ || set_.is_ill_conditioned_for(i, noise_[lead_].ridge_factor() / variance);
  }

 private:
  [[nodiscard]] Index blocks() const { return count(noise_); }
  [[nodiscard]] Index vectors_in(Index i) const { return set_.columns()[i] == 0 ? 0 : 1; }

  [[nodiscard]] double most_variance(Index i) const {
    return noise_[lead_].ridge_factor() / (set_.ridge_share * set_.norms()[i]);
  }

  /// Basis j's best move if basis i had the given variance. That change would add w·ccᵀ to the
  /// tableau (see sparsity_quality.hpp), so with their entry t = cⱼ, row j would have
  ///
  ///     diagonalⱼ + w·t²    and    targetsⱼ + w·t·targetsᵢ.
  Move move_after(Index i, double variance, Index j) {
    for (Index g = 0; g < blocks(); ++g) {
      const SparsityQuality& m = block(g);
      const double entry = tableaux_[g].entry(j, i);
      const double share = m.update_for(i, noise_[g].ridge_factor() / variance).weight * entry;
      double diagonal = m.diagonal[j] + share * entry;
      // For nearly equal bases that sum cancels. A newcomer's s′ is held where it still has digits,
      // and a Σⱼⱼ that has lost them rules the move out.
      if (!m.in_model(j)) diagonal = std::max(diagonal, least_left_of_s * m.diagonal[j]);
      if (m.in_model(j) && !(diagonal < m.diagonal[j] / SweepTableau::most_shrinkage)) return {};
      row_ = m.targets.row(j) + share * m.targets.row(i);
      scores_.set(g, j, diagonal, m.ridge[j], noise_[g].squared_norm(row_, 0),
                  noise_[g].ridge_factor());
    }
    return best_move(j);
  }

  void flush() {
    workers_.run(blocks(), 32 * real(blocks() * set_.size() * set_.size()),
                 [&](Index g) { tableaux_[g].flush(workers_); });
  }

  Workers& workers_;
  WorkingSet& set_;
  Index max_vectors_;
  NoiseModel noise_;
  Index lead_;  // The block whose ridges are the lowest.
  std::vector<SweepTableau> tableaux_;
  Vector variances_;
  Index n_vectors_;
  Vector least_s_;
  Scores scores_;
  Matrix row_;
  bool stale_ = false;
};

}  // namespace mrvr::detail
