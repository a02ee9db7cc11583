// A small problem for the Gaussian processes, with its covariance by the textbook's formulas.
#pragma once

#include "dense_kernel.hpp"
#include "mrvr/detail/gp/exact.hpp"
#include "mrvr/detail/gp/sparse.hpp"
#include "problems.hpp"

namespace mrvr::test {

/// Weighted rows in groups of one to three, and a full metric with every parameter off its mean.
struct SmallGp {
  static constexpr Index rows = 15;
  static constexpr double flat = 1e7;  ///< So large a variance stands for the mean's flat prior.

  explicit SmallGp(KernelType type, bool noise_is_known = false) : spec{type} {
    Waves waves(rows, 3, 2);
    coordinates = {scaling(3), waves.x / 4};
    if (!noise_is_known) waves.y.col(1) /= 30;  // So that the kind of mean over outputs matters.
    problem.set_targets(waves.y);
    problem.independent_outputs = 1.5;
    problem.noise_is_known = noise_is_known;
    problem.noise.variances.resize(rows);
    for (Index i = 0; i < rows; ++i) problem.noise.variances[i] = 0.5 + real(i % 4);
    problem.noise.groups = {{0, 7}, {1, 2, 14}, {3}, {4, 5}, {6}, {8, 9, 10}, {11}, {12, 13}};
    problem.left_out.sets = problem.noise.groups;
    at = Hyperparameters::isotropic(spec.kernel(), coordinates)
             .with_enlarged_metric()
             .with_enlarged_metric();
    at.unpack(Random(1).normal(at.packed().size(), 1) / 5.0);
  }

  SmallGp(const SmallGp&) = delete;
  SmallGp& operator=(const SmallGp&) = delete;

  void lose_values() {
    Matrix targets = problem.targets;
    for (const Index i : {1, 4, 5, 11}) targets(i, 0) = missing;
    for (const Index i : {0, 4, 9}) targets(i, 1) = missing;
    problem.set_targets(targets);
  }

  /// Drops the groups, and makes the first rows the inducing points.
  SparseProblem sparse(Index n_inducing) {
    problem.left_out.sets = problem.noise.groups = singletons(rows);
    return {problem, n_inducing};
  }

  [[nodiscard]] ExactGp exact() { return {workers, problem, at}; }

  /// C, plus the mean's variance.
  [[nodiscard]] Matrix covariance() {
    const Matrix points = at.fixed_kernel().map(workers, coordinates.points);
    const NoiseComponents ratios = at.noise.ratios(problem.noise);
    Matrix c = dense::kernel(spec, points, points) + Matrix::Constant(rows, rows, flat);
    for (const Indices& group : problem.noise.groups) {
      for (const Index i : group) {
        c(i, i) += ratios.own * problem.noise.variances[i];
        for (const Index j : group) c(i, j) += ratios.shared;
      }
    }
    return c;
  }

  Workers workers;
  dense::KernelSpec spec;
  Coordinates coordinates;
  GpProblem problem;
  Hyperparameters at;
};

/// Of a function of a vector that gives a matrix: a column for each entry of the vector.
inline Matrix central_differences(const Vector& at,
                                  const std::function<Matrix(const Vector&)>& function) {
  constexpr double step = 1e-5;
  Matrix columns(function(at).size(), at.size());
  for (Index k = 0; k < at.size(); ++k) {
    const Vector change = step * Vector::Unit(at.size(), k);
    const Matrix difference = function(at + change) - function(at - change);
    columns.col(k) = Eigen::Map<const Vector>(difference.data(), difference.size()) / (2 * step);
  }
  return columns;
}

}  // namespace mrvr::test
