// Scores all P candidates in one pass over Φ, whose cost does not grow with M.
//
// q = φᵀC⁻¹T is exact, from the residuals. s = φᵀC⁻¹φ is the mean square of φᵀz over random
// vectors z whose covariance is C⁻¹. The estimate only ranks: the working set is scored exactly.
#pragma once

#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/search/path.hpp"
#include "mrvr/detail/search/working_set.hpp"

namespace mrvr::detail {

class Screening {
 public:
  Screening(Workers& workers, const Design& design, const Matrix& targets, double cache_bytes)
      : workers_(workers), design_(design), targets_(targets), cache_bytes_(cache_bytes) {}

  /// θ per output for each column of Φ. The set must hold just the solution's bases.
  Vector score(const WorkingSet& set, const Solution& solution, Random& random) {
    const Index rows = design_.rows();
    const Index outputs = targets_.cols();
    const Index stacked_rows = rows + set.size();
    const Index wanted = std::min<Index>(24 + 2 * outputs, 64);
    const Matrix draws = stacked_rows <= 2 * wanted
                             ? Matrix(Matrix::Identity(stacked_rows, stacked_rows))
                             : Matrix(random.signs(stacked_rows, wanted) / std::sqrt(real(wanted)));
    const Indices anchor_of = choose_anchors(solution.noise);
    Indices first_probe(anchor_of.size());
    Index width = outputs;
    for (Index g = 0; g < count(anchor_of); ++g) {
      if (anchor_of[g] == g) first_probe[g] = std::exchange(width, width + draws.cols());
    }

    Matrix probes(rows, width);
    for (Index g = 0; g < count(anchor_of); ++g) {
      const GroupNoise& noise = solution.noise[g];
      Matrix stacked =
          Matrix::Zero(stacked_rows, noise.width() + (anchor_of[g] == g ? draws.cols() : 0));
      const Index n_draws = stacked.cols() - noise.width();
      stacked.topLeftCorner(rows, noise.width()) =
          noise.whiten(targets_.middleCols(noise.first(), noise.width()));
      stacked.rightCols(n_draws) = draws.leftCols(n_draws);
      remove_model(set, solution, g, stacked);
      probes.middleCols(noise.first(), noise.width()) = stacked.topLeftCorner(rows, noise.width());
      probes.middleCols(first_probe[g], n_draws) = stacked.topRightCorner(rows, n_draws);
    }

    const Matrix projections = project(probes, set.needs_precision());
    Vector theta = Vector::Zero(design_.cols());
    for (Index anchor = 0; anchor < count(anchor_of); ++anchor) {
      if (anchor_of[anchor] != anchor) continue;
      const Vector s = squared_row_norms(projections.middleCols(first_probe[anchor], draws.cols()));
      for (Index g = 0; g < count(anchor_of); ++g) {
        if (anchor_of[g] != anchor) continue;
        const GroupNoise& noise = solution.noise[g];
        theta += squared_row_norms(projections.middleCols(noise.first(), noise.width()))
                     .cwiseQuotient(s.cwiseMax(1e-290));
      }
    }
    return theta / real(outputs);
  }

 private:
  /// Groups of similar κ have similar s, and share the probes of one of them: at most three in all.
  static Indices choose_anchors(const NoiseModel& noise) {
    Vector factors(count(noise));
    for (Index g = 0; g < count(noise); ++g) factors[g] = noise[g].ridge_factor();
    Indices order = range(count(noise));
    sort_by_falling(factors, order);
    const double span = std::max(16.0, 1.01 * std::cbrt(factors.maxCoeff() / factors.minCoeff()));
    Indices anchor_of(order.size());
    for (Index first = 0, end = 0; first < count(order); first = end) {
      while (end < count(order) && span * factors[order[end]] >= factors[order[first]]) ++end;
      for (Index k = first; k < end; ++k) anchor_of[order[k]] = order[(first + end) / 2];
    }
    return anchor_of;
  }

  /// Projects out the columns of [Φ; √κA]. A second sweep removes the rounding of the first.
  void remove_model(const WorkingSet& set, const Solution& solution, Index g, Matrix& stacked) {
    const Vector root_ridge = (solution.noise[g].ridge_factor() * solution.alpha).cwiseSqrt();
    auto top = stacked.topRows(design_.rows());
    auto bottom = stacked.bottomRows(set.size());
    for (int sweep = 0; sweep < (set.is_precise() ? 2 : 1); ++sweep) {
      Matrix weights = (root_ridge.asDiagonal() * bottom).transpose();
      add_product(workers_, weights, 1, Form::atb, top, set.values());
      divide(workers_, weights, solution.factors[g]);
      divide(workers_, weights, solution.factors[g], true);
      add_product(workers_, top, -1, Form::abt, set.values(), weights);
      bottom -= root_ridge.asDiagonal() * weights.transpose();
    }
  }

  /// Single precision resolves as much as the working set's inner products do.
  Matrix project(const Matrix& probes, bool precise) {
    if (!exact_ && !precise && design_.suits_single_precision()) {
      if (!rough_) rough_.emplace(design_, cache_bytes_);
      return rough_->project(workers_, probes);
    }
    if (!exact_) {
      rough_.reset();
      exact_.emplace(design_, cache_bytes_);
    }
    return exact_->project(workers_, probes);
  }

  Workers& workers_;
  const Design& design_;
  const Matrix& targets_;
  double cache_bytes_;
  std::optional<Passes<float>> rough_;
  std::optional<Passes<double>> exact_;
};

}  // namespace mrvr::detail
