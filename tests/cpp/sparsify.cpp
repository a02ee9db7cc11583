// The sparse model's pieces against least squares done afresh.
#include "dense_kernel.hpp"
#include "mrvr/detail/calibrate/extrapolation.hpp"
#include "mrvr/detail/gp/nystrom_ridge.hpp"
#include "mrvr/detail/sparsify/backward_elimination.hpp"
#include "mrvr/detail/sparsify/swap_search.hpp"
#include "problems.hpp"

namespace mrvr::test {
namespace {

/// The weights that minimise ‖T − Aw‖² + wᵀPw.
Matrix penalised_weights(const Matrix& a, const Matrix& targets, const Matrix& penalty) {
  return dense::times(dense::invert(dense::inner(a, a) + penalty).matrix, dense::inner(a, targets));
}

double residual_squares(const Matrix& a, const Matrix& targets) {
  const Matrix weights = penalised_weights(a, targets, Matrix::Zero(a.cols(), a.cols()));
  return (targets - dense::times(a, weights)).squaredNorm();
}

TEST(backward_elimination_removes_the_column_that_is_missed_least) {
  constexpr Index size = 9;
  Random random(1);
  const Matrix a = dense::upper(random.normal(size, size)) + 3 * Matrix::Identity(size, size);
  const Matrix targets = random.normal(size, 2);
  Workers workers;
  const Ranking ranking = backward_elimination(workers, a, targets, 1);

  Indices left = range(size);
  while (count(left) > 1) {
    std::pair<double, Index> cheapest{infinity, 0};
    for (Index k = 1; k < count(left); ++k) {
      Indices rest = left;
      rest.erase(rest.begin() + k);
      cheapest = std::min(cheapest, {residual_squares(pick_cols(a, rest), targets), k});
    }
    const Index last = count(left) - 1;
    CHECK(ranking.order[last] == left[cheapest.second]);
    CHECK_CLOSE(ranking.gains.tail(size - last).sum(), cheapest.first, 1e-9);
    left.erase(left.begin() + cheapest.second);
  }
}

TEST(swaps_find_the_columns_that_made_the_targets) {
  const LinearProblem linear(30, 12, NoiseStructure::uncorrelated);
  const Matrix targets = dense::times(pick_cols(linear.phi, {0, 5, 7, 10}), Matrix::Ones(4, 2));
  Workers workers;
  StepLog history(100);
  history.record({3, Action::add, 0, 0, 3});
  const Indices chosen =
      SwapSearch(workers, linear.design, targets, history).improve({0, 1, 2, 3}, 0.01, 10);
  CHECK(chosen == Indices{0, 5, 7, 10});
}

TEST(nystrom_ridge_gives_the_errors_and_leverages_of_refits) {
  constexpr double ridge = 0.05;
  const Waves data(14, 1, 2);
  const Basis basis{{}, range(3), rows_of(data.x, 0, 3)};
  const Matrix phi = dense::with_constant(dense::kernel({}, data.x, basis.centres));
  Matrix penalty = Matrix::Zero(4, 4);
  penalty.bottomRightCorner(3, 3) = ridge * dense::kernel({}, basis.centres, basis.centres);
  Workers workers;
  const Matrix kernel_chol = inducing_chol(workers, basis.kernel, basis.centres);
  const Design design{basis, data.x, {}, Vector::Ones(data.x.rows())};
  const MixedMatrix features = nystrom_features(workers, design, range(4), kernel_chol);
  const NystromRidge posterior(workers, features, kernel_chol, ridge, data.y);
  const Matrix chol = posterior.weight_chol();
  CHECK_CLOSE(dense::inner(chol, chol), dense::inner(phi, phi) + penalty, 1e-10);

  // A single row, a small group, and one with more rows than there are features.
  const std::vector<Indices> groups{{0}, {1, 2}, {3, 4, 5, 6, 7}, {8}, {9, 10, 11}, {12, 13}};
  const Residuals left_out = posterior.at(features, data.y).left_out(workers, groups);
  for (const Indices& group : groups) {
    Matrix rest = phi;
    for (const Index i : group) rest.row(i).setZero();
    const Matrix own = pick_rows(phi, group);
    const Matrix predicted = dense::times(own, penalised_weights(rest, data.y, penalty));
    CHECK_CLOSE(pick_rows(left_out.errors, group), pick_rows(data.y, group) - predicted, 1e-8);
    const Matrix sigma = dense::invert(dense::inner(rest, rest) + penalty).matrix;
    const Matrix leverages = dense::times(own, dense::times(sigma, dense::transposed(own)));
    CHECK_CLOSE(pick_rows(left_out.leverage, group), leverages.diagonal(), 1e-8);
  }
}

TEST(variance_points_bring_the_residual_variance_below_the_tolerance) {
  const Matrix points = Waves(30, 1, 1).x;
  const Basis basis{{scaling(1)}, range(2), rows_of(points, 0, 2)};
  Workers workers;
  const double jitter = Floors().error_bar_jitter;
  const Indices chosen = choose_variance_points(workers, basis, points, 2e-3, 20, jitter);
  CHECK(count(chosen) > 2 && count(chosen) < 20);
  CHECK(choose_variance_points(workers, basis, points, 2e-3, 2, jitter) == pick(chosen, range(2)));
  const NystromResidual residual =
      NystromResidual::of(workers, basis, pick_rows(points, chosen), jitter);
  const Remainder left = residual.at(points, basis, dense::kernel({}, points, basis.centres));
  CHECK_AT_MOST(left.variance.maxCoeff(), 1e-3);

  const Matrix centres = dense::transposed(
      dense::beside(dense::transposed(basis.centres), dense::transposed(residual.variance_points)));
  const Matrix k = dense::kernel({}, centres, points);
  Matrix between = dense::kernel({}, centres, centres);
  between.diagonal().array() += jitter;
  const Matrix spanned = dense::inner(k, dense::times(dense::invert(between).matrix, k));
  CHECK_CLOSE(Vector::Ones(30) - left.variance, spanned.diagonal(), 1e-9);
}

TEST(each_output_counts_alike_in_the_importance_of_a_row) {
  Matrix errors(3, 2);
  errors << 1, 300, 2, missing, -2, 400;
  // The mean squares are 3 and 125,000.
  const Vector expected{{(1 / 3.0 + 0.72) / 2, 4 / 3.0, (4 / 3.0 + 1.28) / 2}};
  CHECK_CLOSE(importance_by_error(errors), Vector(0.1 + expected.array()), 1e-14);
}

TEST(factored_covariance_has_the_density_of_its_matrix) {
  Random random(1);
  const Covariance factored{{}, random.normal(6, 1).cwiseAbs2(), random.normal(2, 6)};
  const Matrix whole =
      dense::inner(factored.factor, factored.factor) + dense::diagonal(factored.diagonal);
  CHECK_CLOSE(factored.matrix(), whole, 1e-14);
  const Matrix errors = random.normal(4, 6);
  const double expected = dense::log_density(errors, Matrix::Identity(4, 4), whole);
  Workers workers;
  CHECK_CLOSE(factored.log_density(workers, errors, 4), expected, 1e-9);
  CHECK_CLOSE(Covariance::of(whole).log_density(workers, errors, 4), expected, 1e-9);
}

}  // namespace
}  // namespace mrvr::test
