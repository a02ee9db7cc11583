// The noise of rows, and the choice of those to learn from and to leave out.
#include "gp_problem.hpp"
#include "mrvr/detail/data/folds.hpp"
#include "mrvr/detail/data/gp_rows.hpp"
#include "mrvr/detail/data/group_whitening.hpp"

namespace mrvr::test {
namespace {

/// Rows 0, 1 and 2 are the first group, and so on.
Indices in_threes(Index rows) {
  Indices labels = range(rows);
  for (Index& label : labels) label /= 3;
  return labels;
}

Index count_labels(const Indices& labels, const Indices& rows) {
  return count(ascending_and_distinct(pick(labels, rows)));
}

TEST(noise_that_is_added_to_a_kernel_is_the_one_that_whitening_removes) {
  constexpr Index rows = 7;
  const NoiseComponents shares{0.3, 0.7};
  const RowNoise noise{Vector::LinSpaced(rows, 0.5, 3), {5, 2, 5, 9, 2, 5, 7}};
  Matrix expected(rows, rows);
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < rows; ++j)
      expected(i, j) =
          (noise.labels[i] == noise.labels[j] ? 0.7 : 0) + (i == j ? 0.3 / noise.weights[i] : 0);
  }
  RelativeNoise relative = RelativeNoise::of(noise.weights, 1);
  relative.groups = noise.groups();
  Matrix c = Matrix::Zero(rows, rows);
  relative.add_to(c, shares, 0);
  CHECK_CLOSE(c, expected, 1e-15);
  CHECK_CLOSE(noise.variances(shares), expected.diagonal(), 1e-15);

  Workers workers;
  const GroupWhitening groups(noise, Random(1).normal(rows, 1), shares);
  const Matrix w = groups.whiten(workers, Matrix::Identity(rows, rows));
  CHECK_CLOSE(dense::times(w, dense::times(expected, dense::transposed(w))),
              Matrix::Identity(rows, rows), 1e-14);
  CHECK_CLOSE(groups.log_precision(), -dense::invert(expected).log_det, 1e-14);
}

TEST(each_leading_part_of_the_order_is_a_fair_sample_of_sorted_rows) {
  constexpr Index rows = 1500;
  Dataset data = dataset_of(Vector::LinSpaced(rows, 0, 1), Random(1).normal(rows, 1));
  const Indices order = data.order();
  CHECK(ascending_and_distinct(order) == range(rows));
  const Indices first = data.head(250).rows;
  CHECK(first == ascending_and_distinct(head(order, 250)));
  Index widest = std::max(first.front(), rows - first.back());
  for (Index k = 1; k < count(first); ++k) widest = std::max(widest, first[k] - first[k - 1]);
  CHECK(widest < rows / 20);

  const TargetSettings targets;
  Workers workers;
  CHECK(GpRows(workers, data, targets).for_exact_process() == head(order, 1200));
  data.seed = 1;
  CHECK(data.order() != order);
}

TEST(the_order_gives_a_rare_output_all_its_values_early) {
  constexpr Index rows = 600;
  Waves waves(rows, 1, 2);
  for (Index i = 0; i < rows; ++i) {
    if (i % 60 != 7) waves.y(i, 1) = missing;
  }
  CHECK(count_measured(dataset_of(waves.x, waves.y).head(40).y)[1] == 10);
}

TEST(processes_see_a_copied_row_and_a_measurement_once) {
  const Waves waves(30, 2, 1);
  const TargetSettings targets;
  Workers workers;
  const Dataset copied = dataset_of(stacked_rows(waves.x, waves.x * (1 + 1e-7)),
                                    stacked_rows(waves.y, waves.y * (1 + 1e-7)));
  Indices originals = GpRows(workers, copied, targets).order();
  for (Index& row : originals) row %= 30;
  CHECK(count(originals) == 30 && ascending_and_distinct(originals) == range(30));

  const Indices labels = in_threes(30);
  const Dataset repeated = dataset_of(waves.x, pick_rows(waves.y, labels), labels);
  const GpRows rows(workers, repeated, targets);
  for (const Indices& once : {rows.measurements(), rows.independent()})
    CHECK(count(once) == 10 && count_labels(labels, once) == 10);
  const GpProblem problem = rows.problem(rows.order());
  CHECK_SAME(problem.noise.variances, Vector::Constant(30, 3));
  CHECK_CLOSE(problem.values(), 10, 1e-14);
  CHECK(count(problem.left_out.sets) == 10);
}

TEST(coin_flips_agree_by_chance_and_a_value_that_is_written_twice_does_not) {
  constexpr Index rows = 240;
  const Matrix x = pick_rows(Random(1).normal(rows / 3, 1), in_threes(rows));
  const Matrix flips = Random(2).signs(rows, 1);
  CHECK(agrees_by_chance(dataset_of(x, flips)));
  CHECK(!agrees_by_chance(dataset_of(x, pick_rows(flips, in_threes(rows)))));
}

TEST(folds_never_part_a_group_or_rows_with_the_same_x) {
  const Waves waves(30, 1, 1);
  const Indices labels = in_threes(30);
  for (const Dataset& data :
       {dataset_of(waves.x, waves.y, labels), dataset_of(pick_rows(waves.x, labels), waves.y)}) {
    Random random(1);
    Indices tested;
    for (const auto& [train, test] : make_folds(data, 4, 30, random)) {
      CHECK(count(train) + count(test) == 30 &&
            count_labels(labels, train) + count_labels(labels, test) == 10);
      tested.insert(tested.end(), test.begin(), test.end());
    }
    CHECK(count(tested) == 30 && ascending_and_distinct(tested) == range(30));
  }
}

TEST(tight_clusters_are_left_out_together_and_scattered_rows_alone) {
  constexpr Index rows = 45;
  Workers workers;
  for (const Index inputs : {3, 20}) {
    const Case label(text(inputs, " inputs"));
    const Matrix scattered = Random(1).normal(rows, inputs);
    const Matrix x = pick_rows(scattered, in_threes(rows)) + 1e-3 * Random(2).normal(rows, inputs);
    CHECK(members_by_label(tight_clusters(workers, x)) == members_by_label(in_threes(rows)));
    CHECK(count(members_by_label(tight_clusters(workers, scattered))) == rows);
  }
}

TEST(a_grid_stays_one_without_a_run_or_with_one_more) {
  Matrix x(121, 2);
  for (Index i = 0; i < x.rows(); ++i) x.row(i) << real(i % 11), std::floor(real(i) / 11);
  CHECK(chance_between_levels(x) == 1 && chance_between_levels(stacked_rows(x, x)) == 1);
  CHECK(chance_between_levels(rows_of(x, 1, 120)) > 0.7);
  CHECK(chance_between_levels(stacked_rows(x, Matrix::Constant(1, 2, 0.5))) > 0.7);
  CHECK(chance_between_levels(pick_rows(x, Random(1).subset(121, 95))) < 0.001);
  CHECK(chance_between_levels(Random(1).normal(50, 2)) == 0);
}

TEST(only_levels_that_lie_between_others_are_left_out) {
  Matrix x(8, 2);
  x << 3, 5, 1, 5, 2, 5, 0, 5, 3, 7, 1, 7, 2, 7, 0, 7;
  Workers workers;
  CHECK(LeftOutSets::of(workers, x, singletons(8), false, 1).levels ==
        std::vector<Partition>{{{1, 5}, {2, 6}}});
}

TEST(a_row_off_the_lines_is_left_out_with_the_nearest_level) {
  Matrix x(11, 1);
  x << 0, 0, 1, 1, 2, 2, 3, 3, 1.4, 1.6, 2.7;
  CHECK(inner_levels(x, 0) == Partition{{2, 3, 8}, {4, 5, 9}});
}

}  // namespace
}  // namespace mrvr::test
