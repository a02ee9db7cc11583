// Many bases in the model at once, pruned by fixed-point updates of all their α together: Tipping
// (2001), "Sparse Bayesian learning and the relevance vector machine", with MacKay's updates, as in
// scikit-learn's ARDRegression.
//
// A smooth kernel explains the data through differences of similar bases. None of those need be
// worth adding alone, so a search that adds one at a time may never find them.
#pragma once

#include "mrvr/detail/rvm/fast/penalised_evidence.hpp"

namespace mrvr::detail {

struct Pruning {
  int iterations;
  double least_determined;  ///< A basis goes if its γ is below this and its α is rising.
};

/// Nearly equal bases divide one γ among them, so that a bold threshold can take all of them at
/// once. It suits only a caller that can go back.
inline constexpr double cautious = 0.05;
inline constexpr double bold = 0.3;

class FixedPointArd {
 public:
  /// Starts from all the bases in the set. Algorithm 1 would need a posterior for each output,
  /// and borrows one for each pattern here.
  FixedPointArd(Workers& workers, WorkingSet& set, const NoiseModel& noise)
      : workers_(workers),
        set_(set),
        original_(noise),
        width_(real(n_outputs(noise))),
        noise_(shared(noise, set.design())),
        in_(indices_where(set.size(), [&](Index i) { return set.norms()[i] > 0; })) {}

  /// Gives every basis the same ridge relative to its norm, or to its entry in a `shape` for the
  /// set, near the best such. Coming from a low ridge finds the maximum at which the bases work
  /// together.
  void tie_ridges(const Vector& shape = {}) {
    Vector units = pick(set_.norms(), in_);
    const Vector least = set_.ridge_share * units;
    if (shape.size() > 0) {
      const Vector own = pick(shape, in_);
      units = std::exp(units.cwiseQuotient(own).array().log().mean()) * own;
    }
    double share = 1e-8;
    for (int iteration = 0; iteration < 8; ++iteration) {
      ridge_ = (share * units).cwiseMax(least);
      update_posterior();
      const double next = width_ * determined_.sum() / units.dot(squared_norms_);
      const double old = std::exchange(share, std::clamp(next, 1e2 * set_.ridge_share, 1e2));
      if (!(share > 2 * old || share < 0.5 * old)) break;
    }
  }

  /// Keeps the ridges of a solution's bases, and gives the others `looseness` times their median.
  void add_loosely(const Solution& solution, double looseness) {
    const Indices members = set_.positions(solution.active);
    const Vector ridges = typical_ridge_factor(solution.noise) * solution.alpha;
    const Vector shares = ridges.cwiseQuotient(pick(set_.norms(), members));
    const double typical = members.empty() ? 1e-3 : median(shares);
    Vector all = std::max(looseness * typical, set_.ridge_share) * set_.norms();
    for (Index k = 0; k < count(members); ++k) all[members[k]] = ridges[k];
    ridge_ = pick(all, in_);
  }

  /// Repeats αᵢ ← Vγᵢ/(μᵢΩ⁻¹μᵢᵀ), drops the bases whose γ is fading, and evaluates the rest.
  Solution iterate(Index max_vectors, Pruning pruning) {
    const auto [iterations, least_determined] = pruning;
    for (int iteration = 0; iteration < iterations || count(in_) > max_vectors; ++iteration) {
      if (in_.empty()) break;
      update_posterior();
      Indices kept;
      for (Index k = 0; k < count(in_); ++k) {
        const double ridge = width_ * determined_[k] / squared_norms_[k];
        if (!(ridge < infinity) || (determined_[k] < least_determined && ridge > ridge_[k]))
          continue;
        ridge_[k] = std::max(ridge, set_.ridge_share * set_.norms()[in_[k]]);
        if (determined_[k] > 0) kept.push_back(k);
      }
      if (iteration >= iterations && count(kept) > max_vectors) {
        sort_by_falling(determined_, kept);
        kept.resize(std::max(max_vectors, 3 * count(kept) / 4));
        std::sort(kept.begin(), kept.end());
      }
      in_ = pick(in_, kept);
      ridge_ = pick(ridge_, kept);
    }
    Solution solution;
    solution.active = pick(set_.columns(), in_);
    solution.noise = original_;
    for (OutputBlockNoise& block : solution.noise) {
      const OutputBlockNoise& learned = noise_[set_.design().pattern_of(block.first())];
      if (block.known()) continue;
      block.set(learned.covariance().middleRows(block.first() - learned.first(), block.width()));
    }
    solution.alpha = ridge_ / typical_ridge_factor(solution.noise);
    evaluate(workers_, set_, solution);
    return solution;
  }

 private:
  static NoiseModel shared(const NoiseModel& noise, const Design& design) {
    if (count(noise) == 1 && noise[0].structure() != NoiseStructure::separate) return noise;
    const Vector variances = stacked_covariance(noise);
    const Vector floor = stacked_floor(noise);
    NoiseModel shared;
    for (Index first = 0, width = 0; first < floor.size(); first += width) {
      width =
          design.patterns.empty() ? floor.size() : count(design.patterns[count(shared)].outputs);
      shared.emplace_back(NoiseStructure::uncorrelated, first, noise[first].rows(),
                          floor.segment(first, width), variances.segment(first, width),
                          noise[0].known());
    }
    return shared;
  }

  void update_posterior() {
    set_.use_qr_if_needed(in_, ridge_);
    determined_.setZero(count(in_));
    squared_norms_.setZero(count(in_));
    for (OutputBlockNoise& noise : noise_) {
      workers_.checkpoint();
      const Conditioned parts = set_.condition_on(in_, ridge_, {}, noise);
      noise.fit(parts.scatter);
      determined_.array() +=
          real(noise.width()) / width_ *
          (1 - ridge_.array() * inverse_diagonal(workers_, parts.factor).array());
      squared_norms_ += noise.squared_norms(parts.weights());
    }
  }

  Workers& workers_;
  WorkingSet& set_;
  const NoiseModel& original_;
  double width_;  // V
  NoiseModel noise_;
  Indices in_;
  Vector ridge_;
  Vector determined_;     // γ, as a mean over the outputs
  Vector squared_norms_;  // μΩ⁻¹μᵀ
};

}  // namespace mrvr::detail
