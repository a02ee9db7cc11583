// Many bases in the model at once, thinned by fixed-point updates of all their α together.
//
// A smooth kernel explains the data through differences of similar bases. None of those need be
// worth adding alone, so a search that adds one at a time may never find them.
#pragma once

#include "mrvr/detail/search/fast/merit.hpp"

namespace mrvr::detail {

struct Thinning {
  int iterations;
  double least_determined;  ///< A basis goes if its γ is below this and its α is rising.
};

/// Close twins divide one γ among them, so that a bold threshold can take all of them at once. It
/// suits only a caller that can go back.
inline constexpr double cautious = 0.05;
inline constexpr double bold = 0.3;

class Crowd {
 public:
  /// Starts from all the bases in the set. Algorithm 1 would need a posterior for each output,
  /// and borrows one for each panel here.
  Crowd(Workers& workers, WorkingSet& set, const NoiseModel& noise)
      : workers_(workers),
        set_(set),
        original_(noise),
        width_(real(noise.back().first() + noise.back().width())),
        noise_(shared(noise, set.design())) {
    for (Index i = 0; i < set.size(); ++i) {
      if (set.norms()[i] > 0) in_.push_back(i);
    }
  }

  /// Gives every basis the same ridge relative to its norm, or to its entry in a `pattern` for the
  /// set, near the best such. Coming from a low ridge finds the maximum at which the bases work
  /// together.
  void tie_ridges(const Vector& pattern = {}) {
    Vector units = pick(set_.norms(), in_);
    const Vector least = least_ridge_share * units;
    if (pattern.size() > 0) {
      const Vector own = pick(pattern, in_);
      units = std::exp(units.cwiseQuotient(own).array().log().mean()) * own;
    }
    double share = 1e-8;
    for (int iteration = 0; iteration < 8; ++iteration) {
      ridge_ = (share * units).cwiseMax(least);
      update_posterior();
      const double next = width_ * determined_.sum() / units.dot(misfits_);
      const double old = std::exchange(share, std::clamp(next, 1e2 * least_ridge_share, 1e2));
      if (!(share > 2 * old || share < 0.5 * old)) break;
    }
  }

  /// Keeps the ridges of a solution's bases, and gives the others `looseness` times their median.
  void surround(const Solution& solution, double looseness) {
    const Indices members = set_.positions(solution.active);
    const Vector ridges = typical_ridge_factor(solution.noise) * solution.alpha;
    const Vector shares = ridges.cwiseQuotient(pick(set_.norms(), members));
    const double median = members.empty() ? 1e-3 : quantile({shares.begin(), shares.end()}, 0.5);
    Vector all = std::max(looseness * median, least_ridge_share) * set_.norms();
    for (Index k = 0; k < count(members); ++k) all[members[k]] = ridges[k];
    ridge_ = pick(all, in_);
  }

  /// Repeats αᵢ ← Vγᵢ/(μᵢΩ⁻¹μᵢᵀ), drops the bases whose γ is fading, and evaluates the rest.
  Solution thin(Index max_vectors, Thinning thinning) {
    const auto [iterations, least_determined] = thinning;
    for (int iteration = 0; iteration < iterations || count(in_) > max_vectors; ++iteration) {
      if (in_.empty()) break;
      update_posterior();
      Indices kept;
      for (Index k = 0; k < count(in_); ++k) {
        const double ridge = width_ * determined_[k] / misfits_[k];
        if (!(ridge < infinity) || (determined_[k] < least_determined && ridge > ridge_[k]))
          continue;
        ridge_[k] = std::max(ridge, least_ridge_share * set_.norms()[in_[k]]);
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
    for (GroupNoise& group : solution.noise) {
      const GroupNoise& learned = noise_[set_.design().panel_of(group.first())];
      if (group.known()) continue;
      group.set(learned.covariance().middleRows(group.first() - learned.first(), group.width()));
    }
    solution.alpha = ridge_ / typical_ridge_factor(solution.noise);
    evaluate(workers_, set_, solution);
    return solution;
  }

 private:
  static NoiseModel shared(const NoiseModel& noise, const Design& design) {
    if (count(noise) == 1 && noise[0].coupling() != Coupling::separate) return noise;
    const Vector variances = stacked_covariance(noise);
    Vector floor(count(noise));
    for (Index g = 0; g < count(noise); ++g) floor[g] = noise[g].floor()[0];
    NoiseModel shared;
    for (Index first = 0, width = 0; first < count(noise); first += width) {
      width = design.panels.empty() ? count(noise) : count(design.panels[count(shared)].outputs);
      shared.emplace_back(Coupling::uncorrelated, first, noise[first].rows(),
                          floor.segment(first, width), variances.segment(first, width),
                          noise[0].known());
    }
    return shared;
  }

  void update_posterior() {
    set_.sharpen_for(in_, ridge_);
    determined_.setZero(count(in_));
    misfits_.setZero(count(in_));
    for (GroupNoise& noise : noise_) {
      workers_.checkpoint();
      const Elimination parts = set_.eliminate(in_, ridge_, {}, noise);
      noise.fit(parts.scatter);
      determined_.array() +=
          real(noise.width()) / width_ *
          (1 - ridge_.array() * inverse_diagonal(workers_, parts.factor).array());
      misfits_ += noise.misfits(parts.weights());
    }
  }

  Workers& workers_;
  WorkingSet& set_;
  const NoiseModel& original_;
  double width_;  // V
  NoiseModel noise_;
  Indices in_;
  Vector ridge_;
  Vector determined_;  // γ, as a mean over the outputs
  Vector misfits_;     // μΩ⁻¹μᵀ
};

}  // namespace mrvr::detail
