// The Gaussian processes against textbook formulas, and their derivatives against differences.
#include "gp_problem.hpp"
#include "mrvr/detail/data/gp_rows.hpp"
#include "mrvr/detail/gp/maximize.hpp"

namespace mrvr::test {
namespace {

template <class Gp>
void check_gradient(SmallGp& small, const typename Gp::Problem& problem) {
  const Matrix expected = central_differences(small.at.packed().theta, [&](const Vector& theta) {
    Hyperparameters moved = small.at;
    moved.unpack(theta);
    return Matrix::Constant(1, 1, Gp(small.workers, problem, moved).log_posterior());
  });
  CHECK_CLOSE(Gp(small.workers, problem, small.at).gradient(), dense::transposed(expected), 1e-6);
}

/// The mean over the outputs.
double log_marginal_likelihood(SmallGp& small) {
  const double log_prior = -0.5 * small.at.packed().theta.squaredNorm();
  return (small.exact().log_posterior() - log_prior) / small.problem.independent_outputs;
}

TEST(exact_gp_has_the_likelihood_of_a_flat_mean_and_the_best_signal_variances) {
  SmallGp small(KernelType::matern52);
  const dense::Inverse c = dense::invert(small.covariance());
  const Matrix& targets = small.problem.targets;
  const Matrix squares = dense::inner(targets, dense::times(c.matrix, targets));
  const double freedom = SmallGp::rows - 1;
  const Eigen::Array2d own = squares.diagonal() / freedom;
  const double log_variance = 2 * std::log(own.sqrt().mean());
  const double expected =
      -0.5 * (freedom * (log_variance + log_two_pi + 1) + c.log_det - std::log(SmallGp::flat));
  CHECK_CLOSE(log_marginal_likelihood(small), expected, 1e-6);
}

TEST(exact_gp_learns_as_much_from_pseudo_replicates_as_from_one_of_them) {
  const Waves waves(8, 1, 1);
  const Indices twice{0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7};
  const TargetSettings targets;
  Workers workers;
  const auto gradient_on = [&](const Indices& which) {
    const Dataset data = dataset_of(pick_rows(waves.x, which), pick_rows(waves.y, which), which);
    const GpProblem problem = GpRows(workers, data, targets).problem(range(data.size()));
    const Coordinates coordinates{scaling(1), data.x};
    return ExactGp(workers, problem, Hyperparameters::isotropic({}, coordinates)).gradient();
  };
  CHECK_CLOSE(gradient_on(twice), gradient_on(range(8)), 1e-6);
}

TEST(exact_gp_gives_the_errors_of_refits_without_each_group) {
  SmallGp small(KernelType::rbf);
  const Matrix errors = small.exact().residuals(small.problem.noise.groups).errors;
  const Matrix c = small.covariance();
  for (const Indices& group : small.problem.noise.groups) {
    const Matrix expected = dense::held_out_errors(c, small.problem.targets, group);
    CHECK_CLOSE(pick_rows(errors, group), expected, 1e-4);
    // The second output is small, so it is checked in its own size too.
    CHECK_CLOSE(pick(errors, group, {1}), pick_cols(expected, {1}), 1e-4);
  }
}

TEST(exact_gp_has_the_gradient_of_its_central_differences) {
  for (const KernelType kernel :
       {KernelType::rbf, KernelType::matern12, KernelType::matern32, KernelType::matern52}) {
    for (const bool known : {false, true}) {
      const Case label(text("kernel ", static_cast<int>(kernel), ", known noise ", known));
      SmallGp small(kernel, known);
      check_gradient<ExactGp>(small, small.problem);
    }
  }
}

TEST(exact_gp_with_missing_values_has_the_likelihood_of_each_output_on_its_own_rows) {
  SmallGp small(KernelType::matern52, true);
  small.lose_values();
  const double noise_ratio = small.at.noise.fixed(small.problem.noise).value;
  const Matrix c = small.covariance() / noise_ratio;
  double expected = 0;
  for (const auto& [outputs, rows] : small.problem.patterns) {
    expected += dense::log_density(pick(small.problem.targets, rows, outputs), pick(c, rows, rows),
                                   Matrix::Ones(1, 1)) +
                0.5 * (log_two_pi + std::log(SmallGp::flat / noise_ratio));
  }
  CHECK_CLOSE(log_marginal_likelihood(small), expected / 2, 1e-5);
}

TEST(sparse_gp_on_all_rows_is_the_exact_one) {
  SmallGp small(KernelType::matern32);
  const SparseProblem problem = small.sparse(SmallGp::rows);
  const Vector& variances = problem.noise.variances;
  ExactGp exact = small.exact();
  const SparseGp sparse(small.workers, problem, small.at);
  const double log_noises = 0.5 * problem.independent_outputs * variances.array().log().sum();
  CHECK_CLOSE(sparse.log_posterior() - log_noises, exact.log_posterior(), 1e-8);
  CHECK_CLOSE(sparse.gradient(), exact.gradient(), 1e-6);
  CHECK_CLOSE(Matrix(variances.cwiseSqrt().asDiagonal() * sparse.residuals().errors),
              exact.residuals(problem.left_out.sets).errors, 1e-6);
  CHECK_CLOSE(sparse.held_out_squares(), exact.held_out_squares(), 1e-6);
}

TEST(sparse_gp_predicts_a_validation_row_as_if_it_were_left_out) {
  constexpr Index last = SmallGp::rows - 1;
  SmallGp small(KernelType::rbf);
  SparseProblem problem = small.sparse(6);
  const Matrix left_out = SparseGp(small.workers, problem, small.at).residuals().errors.row(last) *
                          std::sqrt(problem.noise.variances[last]);
  GpProblem validation;
  validation.positions = {last};
  validation.targets = rows_of(problem.targets, last, 1);
  validation.noise.variances.setOnes(1);
  problem.positions = range(last);
  problem.set_targets(rows_of(problem.targets, 0, last));
  problem.noise.variances.conservativeResize(last);
  const SparseGp gp(small.workers, problem, small.at);
  CHECK_CLOSE(gp.residuals(validation, small.coordinates).errors, left_out, 1e-8);
}

TEST(sparse_gp_has_the_gradient_of_its_central_differences) {
  for (const KernelType kernel : {KernelType::rbf, KernelType::matern12, KernelType::matern52}) {
    SmallGp small(kernel);
    small.problem.has_mean = kernel != KernelType::matern52;
    check_gradient<SparseGp>(small, small.sparse(6));
  }
}

TEST(sparse_gp_has_the_gradient_of_its_central_differences_in_free_inducing_points) {
  constexpr Index m = 4;
  for (const KernelType kernel : {KernelType::rbf, KernelType::matern12}) {
    SmallGp small(kernel);
    small.problem.set_targets(stacked_rows(Matrix::Constant(m, 2, missing),
                                           rows_of(small.problem.targets, m, SmallGp::rows - m)));
    const SparseProblem problem = small.sparse(m);
    const Hyperparameters at = Hyperparameters::isotropic(small.spec.kernel(), small.coordinates);
    const Matrix gradient = SparseGp(small.workers, problem, at).gradients().second;
    const Matrix start = rows_of(small.coordinates.points, 0, m);
    const Matrix expected = central_differences(start.reshaped(), [&](const Vector& points) {
      small.coordinates.points.topRows(m) = points.reshaped(m, start.cols());
      return Matrix::Constant(1, 1, SparseGp(small.workers, problem, at).log_posterior());
    });
    CHECK_CLOSE(gradient, expected.reshaped(m, start.cols()), 1e-6);
  }
}

TEST(gps_with_missing_values_have_the_gradients_of_their_central_differences) {
  for (const bool known : {true, false}) {
    SmallGp small(KernelType::rbf, known);
    small.lose_values();
    check_gradient<ExactGp>(small, small.problem);
    if (!known) check_gradient<SparseGp>(small, small.sparse(6));
  }
}

struct ManyRows {
  explicit ManyRows(Index rows) {
    const Waves waves(rows, 2, 1);
    coordinates = {scaling(2), waves.x / 4};
    problem.set_targets(waves.y);
    problem.noise.variances.setOnes(rows);
    problem.left_out.sets = singletons(rows);
    problem.n_inducing = 20;
    at = Hyperparameters::isotropic(spec.kernel(), coordinates);
    at.noise.set_log_own(-5);
  }

  Workers workers;
  dense::KernelSpec spec{KernelType::matern32};
  Coordinates coordinates;
  SparseProblem problem;
  Hyperparameters at;
};

/// What the error of the gradient would cost at a maximum, in nats.
template <class Gp>
double cost_of_probes() {
  ManyRows many(300);
  many.problem.noise.variances[0] = 1e-6;  // It rules out floats, which spoil the differences.
  Monitor monitor;
  many.at = maximize<Gp>(many.workers, many.problem, many.at, {10}, monitor);
  const auto gradient_at = [&](const Vector& at) -> Matrix {
    return dense::transposed(central_differences(at, [&](const Vector& theta) {
      Hyperparameters moved = many.at;
      moved.unpack(theta);
      return Matrix::Constant(1, 1, Gp(many.workers, many.problem, moved).log_posterior());
    }));
  };
  const Vector theta = many.at.packed().theta;
  const Matrix gradient = gradient_at(theta);
  Matrix curvature(theta.size(), theta.size());
  for (Index k = 0; k < theta.size(); ++k)
    curvature.col(k) = 1e3 * (gradient - gradient_at(theta + 1e-3 * Vector::Unit(theta.size(), k)));
  const Matrix error = Gp(many.workers, many.problem, many.at).gradient() - gradient;
  return 0.5 * dense::inner(error, dense::times(dense::invert(curvature).matrix, error))(0, 0);
}

TEST(probes_hardly_move_the_maximum) {
  for (const double cost : {cost_of_probes<ExactGp>(), cost_of_probes<SparseGp>()}) {
    CHECK(cost > 1e-6);
    CHECK_AT_MOST(cost, 0.2);
  }
}

TEST(gps_in_single_precision_have_the_likelihood_to_a_hundredth_of_a_nat) {
  ManyRows many(260);
  const Matrix& points = many.coordinates.points;
  const Matrix k = dense::kernel(many.spec, points, points);
  const Matrix inducing = k.leftCols(many.problem.n_inducing);
  const Matrix among = dense::invert(inducing.topRows(inducing.cols())).matrix;
  const auto log_posterior = [&](Matrix c) {
    c.array() += SmallGp::flat;
    c.diagonal().array() += many.at.noise.typical();
    const dense::Inverse inverse = dense::invert(c);
    const Matrix& t = many.problem.targets;
    const double freedom = real(t.rows() - 1);
    const double variance = dense::inner(t, dense::times(inverse.matrix, t))(0, 0) / freedom;
    return many.at.log_prior() - 0.5 * (freedom * (std::log(variance) + log_two_pi + 1) +
                                        inverse.log_det - std::log(SmallGp::flat));
  };
  const double exact = ExactGp(many.workers, many.problem, many.at).log_posterior();
  CHECK_AT_MOST(std::abs(exact - log_posterior(k)), 0.01);
  const double sparse = SparseGp(many.workers, many.problem, many.at).log_posterior();
  const Matrix nystrom = dense::times(inducing, dense::times(among, dense::transposed(inducing)));
  CHECK_AT_MOST(std::abs(sparse - log_posterior(nystrom)), 0.01);
}

TEST(maximum_is_where_no_parameter_gains_much) {
  SmallGp small(KernelType::rbf);
  Monitor monitor;
  const Estimate top = maximize<ExactGp>(small.workers, small.problem, {small.at}, {50}, monitor);
  CHECK(top.log_posterior > small.exact().log_posterior() + 1);
  const auto [theta, prior_sds] = top.packed();
  for (Index k = 0; k < theta.size(); ++k) {
    for (const double change : {0.2, -0.2}) {
      small.at.unpack(theta + change / prior_sds[k] * Vector::Unit(theta.size(), k));
      CHECK_AT_MOST(small.exact().log_posterior(), top.log_posterior + 0.2);
    }
  }
}

TEST(laplace_hessian_solves_alike_through_either_side) {
  Workers workers;
  for (const Index rows : {3, 9}) {
    const Matrix transposed = Random(1).normal(5, rows);
    const dense::Inverse h = dense::invert(dense::covariance(transposed, Vector::Ones(rows), 1));
    const LaplaceHessian hessian(workers, transposed);
    const Vector g = Random(2).normal(5, 1);
    CHECK_CLOSE(hessian.solve(g), dense::times(h.matrix, g), 1e-10);
    CHECK_CLOSE(hessian.half_log_det(), h.log_det / 2, 1e-10);
    CHECK_CLOSE(hessian.effective_parameters(), 5 - h.matrix.trace(), 1e-10);
  }
}

}  // namespace
}  // namespace mrvr::test
