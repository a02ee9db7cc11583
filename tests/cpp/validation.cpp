// The proposals of hyperparameters, and their checks on rows that are left out.
#include "gp_problem.hpp"
#include "mrvr/detail/calibrate/cross_validation.hpp"
#include "mrvr/detail/select/sparse_fit.hpp"

namespace mrvr::test {
namespace {

/// Of a process with these fixed hyperparameters and a constant mean, by the oracle.
double test_error(const Hyperparameters& at, const Waves& train, const Waves& test) {
  Workers serial;
  const Index n = train.x.rows();
  const Matrix points = at.kernel.map(serial, stacked_rows(train.x, test.x));
  Matrix c = dense::kernel({}, points, points).array() + 1e4;
  c.diagonal().array() += at.noise.value;
  const Indices rows = range(test.x.rows(), n);
  return test.error(dense::prediction(c, stacked_rows(train.y, test.y), rows, rows));
}

TEST(held_out_squares_are_those_of_refits_with_capped_weights) {
  SmallGp small(KernelType::rbf);
  const Matrix c = small.covariance();
  const auto squares_without = [&](const Indices& set) {
    const Vector weights = pick(small.problem.noise.variances, set).cwiseMax(1.0).cwiseInverse();
    return Matrix(weights.asDiagonal() *
                  dense::held_out_errors(c, small.problem.targets, set).cwiseAbs2());
  };
  const Partition& sets = small.problem.left_out.sets;
  Matrix expected(count(sets), 2);
  for (Index g = 0; g < count(sets); ++g)
    expected.row(g) = squares_without(sets[g]).colwise().sum();
  CHECK_CLOSE(small.exact().held_out_squares(), expected, 1e-5);

  // Rows 3 and 6 are sets of their own, and here also the middle one of three levels.
  small.problem.left_out.levels = {{{3, 6}}};
  small.problem.left_out.level_share = 0.1;
  const Matrix further = squares_without({3, 6}) - pick_rows(expected, {2, 4});
  CHECK(further.maxCoeff() > 0);
  put_rows(expected, {2, 4}, pick_rows(expected, {2, 4}) + 0.3 * further.cwiseMax(0.0));
  CHECK_CLOSE(small.exact().held_out_squares(), expected, 1e-5);
}

TEST(a_trial_with_lower_evidence_must_be_clearly_better) {
  Monitor monitor;
  const auto wins = [&](double lead, double error) {
    const Estimate best{{}, 0, 0, 0, Matrix::Ones(10, 1)};
    const Estimate trial{{}, 1, lead, 0, Matrix::Constant(10, 1, error * error)};
    return with_proposals(best, {{[&](const Estimate&) { return trial; }}}, monitor).log_posterior >
           0;
  };
  CHECK(wins(-5, 0.9) && !wins(-5, 0.99));
  CHECK(wins(0, 0.99) && !wins(0, 1.01));
  CHECK(wins(5, 1.01) && !wins(5, 1.1));
  CHECK(!wins(-infinity, 0.5));
}

TEST(steps_mend_a_kernel_that_is_too_wide_and_leave_a_good_one) {
  const Waves train(40, 1, 1);
  const Waves test(40, 1, 1, 2);
  const Coordinates coordinates{scaling(1), train.x};
  GpProblem problem;
  problem.set_targets(train.y);
  problem.noise = {Vector::Ones(40), 1, singletons(40)};
  problem.left_out.sets = singletons(40);
  Workers workers;
  Monitor monitor;
  ExactObjective objective(workers, problem, monitor);
  const auto errors_from = [&](double length_scale) {
    Estimate start{Hyperparameters::isotropic({}, coordinates), 0, 0};
    start.set_log_inverse_scale(-std::log(length_scale));
    start.noise.set_log_own(std::log(0.01));
    const auto error = [&](const Hyperparameters& at) {
      return test_error({at.fixed_kernel(), at.noise.fixed(problem.noise)}, train, test);
    };
    const Estimate best = with_steps(objective.evaluated(start), objective, {-0.25, 0},
                                     Burden::on_the_trial, monitor);
    return std::pair(error(start), error(best));
  };
  const auto [wide, mended] = errors_from(6);
  CHECK_AT_MOST(mended, 0.25 * wide);
  const auto [good, kept] = errors_from(2);
  CHECK(kept == good);
}

TEST(main_effects_are_the_shares_of_the_inputs_that_matter) {
  const Matrix x = Random(1).normal(200, 12);
  const Matrix y = 2 * x.col(3).array() + x.col(8).array().square() / std::sqrt(2) +
                   0.1 * Random(2).normal(200, 1).array();
  Workers workers;
  Vector expected = Vector::Zero(12);
  put(expected, {3, 8}, Vector{{0.8, 0.2}});
  CHECK_CLOSE(main_effects(workers, x, y), expected, 0.1);
}

TEST(cross_validation_has_the_errors_of_fits_without_each_fold) {
  const Waves waves(24, 1, 2);
  Dataset data = dataset_of(waves.x, waves.y);
  data.noise.weights = Vector::LinSpaced(24, 0.5, 2);
  Workers workers;
  Random random(1);
  const std::vector<Fold> folds = make_folds(data, 3, 24, random);
  const Hyperparameters at{{scaling(1, 2)}};
  const SearchSettings search = search_settings({}, 24, 24).quick();
  const RvmResiduals held_out = cross_validate(workers, data, folds, at, {}, search);
  CHECK(ascending_and_distinct(held_out.rows) == range(24));

  Index first = 0;
  for (const auto& [train, test] : folds) {
    const Expansion fit = fit_rvm(workers, data.subset(train), at, {}, search).expansion;
    const Matrix phi =
        dense::with_constant(dense::kernel({}, pick_rows(data.x, test) / 2, fit.basis.centres));
    const Matrix errors = pick_rows(data.y, test) -
                          dense::times(phi, stacked_rows(fit.bias.transpose(), fit.weights));
    const Matrix roots = dense::diagonal(pick(data.noise.weights, test).cwiseSqrt());
    CHECK_CLOSE(rows_of(held_out.errors, first, count(test)), dense::times(roots, errors), 1e-9);
    const Matrix features = dense::times(roots, dense::times(phi, fit.uncertainties[0].factor));
    CHECK_CLOSE(pick(held_out.leverage, range(count(test), first), {1}),
                squared_row_norms(features), 1e-9);
    first += count(test);
  }
}

TEST(sparse_objective_finds_an_irrelevant_input_and_validates_on_other_rows) {
  const Waves train(130, 2, 1);
  const Dataset data = dataset_of(train.x, train.y);
  const Coordinates coordinates{scaling(2), train.x};
  const TargetSettings targets;
  Workers workers;
  Monitor monitor;
  const GpRows rows(workers, data, targets);
  const InducingGuide guide{{5, 6}, Vector::Ones(130)};
  SparseObjective objective(workers, rows, {}, {range(110), {}, 30, 6}, guide, monitor);
  const Estimate start = objective.maximized(Hyperparameters::isotropic({}, coordinates));
  const Estimate best = with_proposals(start, {larger_metric(objective, MetricKind::ard)}, monitor);
  const Hyperparameters fixed{best.fixed_kernel(), {best.noise.typical()}};
  const Vector& scales = fixed.kernel.map.length_scale();
  CHECK_AT_MOST(5 * scales[0], scales[1]);
  CHECK_AT_MOST(test_error(fixed, train, Waves(30, 2, 1, 2)), Waves::noise_sd / 2);

  SparseObjective deciding(workers, rows, {}, {range(110), range(20, 110), 30},
                           objective.guide(best), monitor);
  const Matrix squares = deciding.evaluated(best).squares;
  const Matrix noise =
      rows_of(train.y - train.truth, 110, 20) / column_moments(train.y).deviation[0];
  CHECK_CLOSE(squares.cwiseSqrt(), noise.cwiseAbs(), 0.35);
}

}  // namespace
}  // namespace mrvr::test
