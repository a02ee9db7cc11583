// The proposals of adapt="all" that warp the inputs, as term_starts.hpp has those for terms.
#pragma once

#include "mrvr/detail/select/forms/term_starts.hpp"

namespace mrvr::detail {

/// The columns of x with enough values to show a warp. One could put each of a grid's few levels
/// just where the others predict it, and so hide all error between them.
inline Indices warpable_inputs(const Matrix& x, bool is_grid) {
  constexpr Index least_levels = 16;  // Two for each sigmoid.
  return indices_where(x.cols(), [&](Index u) {
    return count(distinct_rows(x.col(u))) >= (is_grid ? least_levels : 3);
  });
}

/// With these further sigmoids, to be learned on the points x. A trend and a period stay unwarped.
inline Hyperparameters with_sigmoids(Hyperparameters at, const Matrix& x,
                                     const std::vector<Warp::Prior>& priors) {
  constexpr double logit_sd = 1.5;
  InputMap& map = at.kernel.map;
  if (!map.has<Warp>()) {
    map = map.after(Warp::identity(x.cols()), indices_where(count(map.paths()), [&](Index t) {
                      return at.kernel.terms[t].is<Local>() && !map.has<Periodic>(t);
                    }));
  }
  map = map.with<Warp>([&](Warp& warp) {
    for (const Warp::Prior& prior : priors) warp.add(x, prior, logit_sd);
  });
  return at;
}

/// For each input, two logarithms from each end of its range, and steps at some quantiles.
inline Starts warp_starts(const Hyperparameters& at, const GpProblem& problem,
                          const Indices& inputs) {
  constexpr double logit = -2;
  constexpr int n_steps = 4;
  const Matrix x = problem.points_in(*at.coordinates);
  std::vector<Warp::Prior> priors;
  for (const Index u : inputs) {
    const Vector values = pick_rows(x.col(u), distinct_rows(x.col(u)));
    const auto [low, high] = std::pair(values.minCoeff(), values.maxCoeff());
    const auto add = [&](bool is_bounded, double centre, double width) {
      priors.push_back(
          {{u, is_bounded, centre, std::max(width, 1e-6 * (high - low))}, logit, false});
    };
    const double near = 0.05 * (high - low);
    add(false, low, std::min(quantile(values, 0.05 + 1 / real(values.size())) - low, near));
    add(false, high, near);
    for (const double end : {low, high}) add(false, end, 0.3 * (high - low));
    const auto knot = [&](int k) { return quantile(values, 0.02 + 0.96 * k / (n_steps + 1)); };
    for (int k = 1; k <= n_steps && values.size() > n_steps; ++k)
      add(true, knot(k), (knot(k + 1) - knot(k - 1)) / 2);
  }
  if (priors.empty()) return {};
  return {with_sigmoids(with_ard(at), x, priors)};
}

/// The stretch of one input in which held-out errors stand out most, by the likelihood ratio for a
/// variance of their own. Each row of x has one of the `squares`. Its width is 0 if there is none.
inline Sigmoid worst_stretch(const Matrix& x, const Indices& inputs, const Vector& squares) {
  const Index n = x.rows();
  const Vector shares = squares / squares.sum();
  Sigmoid worst{0, false, 0, 0};
  double highest = 0;
  for (const Index u : inputs) {
    Indices order = range(n);
    sort_by_falling(-x.col(u), order);
    Vector sums = Vector::Zero(n + 1);
    for (Index k = 0; k < n; ++k) sums[k + 1] = sums[k] + shares[order[k]];
    for (Index size = 4; 4 * size <= n; size *= 2) {
      const double expected = real(size) / real(n);
      for (Index k = 0; k + size <= n; ++k) {
        const double share = std::min(sums[k + size] - sums[k], 1 - 1e-9);
        const double width = (x(order[k + size - 1], u) - x(order[k], u)) / 2;
        if (!(share > expected && width > 1e-6)) continue;
        const double ratio = -expected * std::log(share / expected) -
                             (1 - expected) * std::log((1 - share) / (1 - expected));
        if (ratio <= highest) continue;
        highest = ratio;
        worst = {u, false, 0, width};
        for (Index i = k; i < k + size; ++i)
          worst.centre += x(order[i], u) * shares[order[i]] / share;
      }
    }
  }
  return worst;
}

/// A sigmoid whose place and width are learned too, for a jump or a flare.
inline Starts stretch_starts(const Estimate& at, const GpProblem& problem, const Indices& inputs) {
  const Matrix x = problem.points_in(*at.coordinates);
  Indices rows;
  for (const Indices& set : problem.left_out.sets) rows.push_back(set[0]);
  const Sigmoid worst = worst_stretch(pick_rows(x, rows), inputs, at.squares.rowwise().sum());
  if (worst.width == 0) return {};
  Starts starts;
  for (const bool is_bounded : {false, true}) {
    for (const double share : {0.5, 0.1}) {
      const Sigmoid sigmoid{worst.input, is_bounded, worst.centre, share * worst.width};
      for (const double logit : {-1.5, 1.0})
        starts.push_back(with_sigmoids(with_ard(at), x, {{sigmoid, logit, true}}));
    }
  }
  return at_widths(starts, {0, -1.5});
}

}  // namespace mrvr::detail
