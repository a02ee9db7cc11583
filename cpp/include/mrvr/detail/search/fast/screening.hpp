// Scores all P candidates in one pass over Φ, whose cost does not grow with M.
//
// q = φᵀC⁻¹T is exact, from the residuals. s = φᵀC⁻¹φ is the mean square of φᵀz over random
// vectors z whose covariance is C⁻¹. The estimate only ranks: the working set is scored exactly.
#pragma once

#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/basis/passes.hpp"
#include "mrvr/detail/search/path.hpp"
#include "mrvr/detail/search/working_set.hpp"

namespace mrvr::detail {

class Screening {
 public:
  Screening(Workers& workers, const Design& design, const Matrix& targets, double cache_bytes)
      : workers_(workers), design_(design), targets_(targets), cache_bytes_(cache_bytes) {}

  /// Changes to double precision for good. From then on several threads may score at once.
  void sharpen() {
    if (exact_) return;
    rough_.reset();
    exact_.emplace(workers_, design_, cache_bytes_);
  }

  /// θ, up to a factor, for each column in a slice of Φ, from about so many draws. The set must
  /// hold just the solution's bases.
  Vector score(const WorkingSet& set, const Solution& solution, Slice slice, Index n_draws,
               Random& random) {
    const NoiseModel& noise = solution.noise;
    if (!design_.panels.empty())
      n_draws = 4 + n_draws / count(design_.panels);  // Each has its own.
    const Matrix draws = make_draws(design_.rows() + set.size(), n_draws, random);
    const Indices anchor_of = choose_anchors(noise);
    Indices first{0};  // Each group has its targets, and then an anchor has its draws.
    for (Index g = 0; g < count(noise); ++g) {
      first.push_back(first[g] + noise[g].width() + (anchor_of[g] == g ? draws.cols() : 0));
    }

    Matrix probes(draws.rows(), first.back());
    for (Index g = 0; g < count(noise); ++g) {
      const Index width = noise[g].width();
      auto own = probes.middleCols(first[g], first[g + 1] - first[g]);
      own.topLeftCorner(design_.rows(), width) =
          noise[g].whiten(targets_.middleCols(noise[g].first(), width));
      own.bottomLeftCorner(set.size(), width).setZero();
      if (anchor_of[g] == g) own.rightCols(draws.cols()) = draws;
      remove_model(set, solution, g, own);
    }

    const Matrix projections = project(probes.topRows(design_.rows()), slice, set.is_precise());
    Vector theta = Vector::Zero(design_.cols());
    for (Index anchor = 0; anchor < count(noise); ++anchor) {
      if (anchor_of[anchor] != anchor) continue;
      const Vector s =
          squared_row_norms(projections.middleCols(first[anchor + 1] - draws.cols(), draws.cols()));
      for (Index g = 0; g < count(noise); ++g) {
        if (anchor_of[g] != anchor) continue;
        theta += squared_row_norms(projections.middleCols(first[g], noise[g].width()))
                     .cwiseQuotient(s.cwiseMax(1e-290));
      }
    }
    return (theta.array() >= 0).select(theta, 0);
  }

 private:
  /// With the outputs, they fill whole registers. A small problem can afford the exact s.
  [[nodiscard]] Matrix make_draws(Index rows, Index wanted, Random& random) const {
    if (rows <= 80 && rows * rows * design_.cols() < 3'000'000) return Matrix::Identity(rows, rows);
    const Index outputs = targets_.cols();
    return random.signs(rows, 8 * blocks_of(8, outputs + std::min<Index>(wanted, 56)) - outputs);
  }

  /// Groups of similar κ have similar s, and share the probes of one of them: at most three in all.
  /// With holes, those of one panel do.
  [[nodiscard]] Indices choose_anchors(const NoiseModel& noise) const {
    Indices anchor_of;
    for (const Panel& panel : design_.panels)
      anchor_of.resize(panel.outputs.back() + 1, panel.outputs[0]);
    if (!anchor_of.empty()) return anchor_of;
    Vector factors(count(noise));
    for (Index g = 0; g < count(noise); ++g) factors[g] = noise[g].ridge_factor();
    Indices order = range(count(noise));
    sort_by_falling(factors, order);
    const double span = std::max(16.0, 1.01 * std::cbrt(factors.maxCoeff() / factors.minCoeff()));
    anchor_of.resize(order.size());
    for (Index first = 0, end = 0; first < count(order); first = end) {
      while (end < count(order) && span * factors[order[end]] >= factors[order[first]]) ++end;
      for (Index k = first; k < end; ++k) anchor_of[order[k]] = order[(first + end) / 2];
    }
    return anchor_of;
  }

  /// Projects out the columns of [Φ; √κA]. A second sweep removes the rounding of the first.
  void remove_model(const WorkingSet& set, const Solution& solution, Index g, MatrixRef stacked) {
    const Vector root_ridge = (solution.noise[g].ridge_factor() * solution.alpha).cwiseSqrt();
    auto top = stacked.topRows(design_.rows());
    auto bottom = stacked.bottomRows(set.size());
    const auto clear_holes = [&] {
      if (design_.panels.empty()) return;
      const Indices& rows = design_.panels[design_.panel_of(g)].rows;
      const Matrix kept = pick_rows(top, rows);
      top.setZero();
      put(top, rows, range(top.cols()), kept);
    };
    clear_holes();
    for (int sweep = 0; sweep < (set.is_precise() ? 2 : 1); ++sweep) {
      Matrix weights = (root_ridge.asDiagonal() * bottom).transpose();
      add_product(workers_, weights, 1, Form::atb, top, set.values());
      divide(workers_, weights, solution.factors[g]);
      divide(workers_, weights, solution.factors[g], true);
      add_product(workers_, top, -1, Form::abt, set.values(), weights);
      clear_holes();
      bottom -= root_ridge.asDiagonal() * weights.transpose();
    }
  }

  /// Single precision resolves as much as the working set's inner products do.
  Matrix project(const ConstRef& probes, Slice slice, bool precise) {
    if (!exact_ && !precise && design_.suits_single_precision()) {
      if (!rough_) rough_.emplace(workers_, design_, cache_bytes_);
      return rough_->project(workers_, probes, slice);
    }
    sharpen();
    return exact_->project(workers_, probes, slice);
  }

  Workers& workers_;
  const Design& design_;
  const Matrix& targets_;
  double cache_bytes_;
  std::optional<Passes<float>> rough_;
  std::optional<Passes<double>> exact_;
};

}  // namespace mrvr::detail
