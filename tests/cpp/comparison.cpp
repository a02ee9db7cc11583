// Held-out errors, and the comparison of two models by them.
#include "mrvr/detail/gp/residuals.hpp"
#include "problems.hpp"

namespace mrvr::test {
namespace {

TEST(squares_of_residuals_are_weighted_and_pass_over_missing_values) {
  const Residuals residuals{Matrix{{1, -2}, {missing, 3}}, Vector{{1, 0.5}}};
  CHECK_SAME(residuals.squares(), Matrix{{1, 4}, {0, 4.5}});
  CHECK_CLOSE(mean_log_sse(residuals.squares()), std::log(8.5) / 2, 1e-15);
}

TEST(whichever_model_bears_the_burden_needs_two_percent_less_error) {
  const Matrix squares = Random(1).normal(200, 1).cwiseAbs2();
  const auto wins = [&](double error, Burden burden) {
    return better(error * error * squares, squares, burden);
  };
  CHECK(wins(0.97, Burden::on_the_trial) && !wins(0.99, Burden::on_the_trial));
  CHECK(wins(0.99, Burden::none) && !wins(1, Burden::none));
  CHECK(wins(1.01, Burden::on_the_best) && !wins(1.03, Burden::on_the_best));
}

TEST(comparison_seldom_prefers_an_equal_model_and_mostly_a_better_one) {
  constexpr Index rows = 60;
  constexpr int trials = 400;
  Random random(1);
  int of_equal = 0;
  int of_better = 0;
  for (int trial = 0; trial < trials; ++trial) {
    const Matrix so_far = random.normal(rows, 1).cwiseAbs2();
    const Matrix other = random.normal(rows, 1).cwiseAbs2();
    of_equal += better(other, so_far, Burden::on_the_trial) ? 1 : 0;
    of_better += better(other / 4, so_far, Burden::on_the_trial) ? 1 : 0;
  }
  // Two standard errors are passed by chance in 2.3% of cases. Half the error is 4.6 of them.
  CHECK(of_equal > trials / 200 && of_equal < trials / 20);
  CHECK(of_better > 97 * trials / 100);
}

TEST(comparison_counts_a_set_as_one_piece_of_evidence) {
  constexpr Index rows = 40;
  const Matrix so_far = Matrix::Ones(rows, 1);
  Matrix squares = so_far;
  squares.topRows(rows / 2) *= 0.5;
  const Partition halves{range(rows / 2), range(rows / 2, rows / 2)};
  CHECK(better(squares, so_far, Burden::on_the_trial));
  CHECK(!better(sums_by(halves, squares), sums_by(halves, so_far), Burden::on_the_trial));
}

TEST(comparison_does_not_trade_a_hard_output_for_an_easy_one) {
  const Matrix so_far = Random(1).normal(50, 2).cwiseAbs2() * Eigen::Vector2d(1, 1e-6).asDiagonal();
  CHECK(!better(so_far * Eigen::Vector2d(1.2, 1e-4).asDiagonal(), so_far, Burden::none));
  CHECK(better(so_far * Eigen::Vector2d(0.5, 4).asDiagonal(), so_far, Burden::on_the_trial));
}

TEST(comparison_is_not_decided_by_one_set_with_a_large_error) {
  Matrix so_far = Matrix::Ones(100, 1);
  Matrix trial = 2 * so_far;
  so_far(0) = 400;
  CHECK(trial.sum() < so_far.sum() && !better(trial, so_far, Burden::none));
}

}  // namespace
}  // namespace mrvr::test
