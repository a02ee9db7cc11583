// Categories, angles, holes and ranges: their parts beside dense formulas, and the public
// interface.
#include "dense.hpp"
#include "kept_models.hpp"
#include "mrvr/mrvr.hpp"

namespace mrvr::test {
namespace {

TEST(an_output_warp_has_its_inverse_and_its_slope) {
  for (const auto& [below, above] : {std::pair(0.1, infinity), {infinity, 0.2}, {0.1, 0.2}}) {
    const OutputWarp warp{-1, 3, below, above, 2, 5};
    for (const double y : {-0.99, 0.5, 2.9}) {
      CHECK_CLOSE(warp.inverse(warp(y)), y, 1e-12);
      CHECK_CLOSE(warp.slope(y), (warp(y + 1e-6) - warp(y - 1e-6)) / 2e-6, 1e-6);
      CHECK_CLOSE(warp.inverse_slope(warp(y)) * warp.slope(y), 1.0, 1e-9);
    }
    CHECK(warp.inverse(-1e300) == -1 && warp.inverse(1e300) == 3);
  }
}

TEST(a_factor_model_fills_holes_as_its_dense_covariance_does) {
  const FactorModel model{Vector::Zero(5), Vector::Ones(5), Random(1).normal(2, 5),
                          Vector::LinSpaced(5, 0.1, 1)};
  const Matrix c = dense::inner(model.loadings, model.loadings) + dense::diagonal(model.uniqueness);
  const Indices holes{1, 4};
  const Indices others{0, 2, 3};
  const Matrix gains =
      dense::times(pick(c, holes, others), dense::invert(pick(c, others, others)).matrix);
  Matrix x = Random(2).normal(1, 5);
  const Matrix mean = dense::times(gains, pick_cols(x, others).transpose());
  const Matrix covariance = pick(c, holes, holes) - dense::times(gains, pick(c, others, holes));
  put_cols(x, holes, Matrix::Constant(1, 2, missing));
  const Matrix variances = model.fill(x);
  CHECK_CLOSE(Matrix(pick_cols(x, holes).transpose()), mean, 1e-10);
  CHECK_CLOSE(Matrix(pick_cols(variances, holes).transpose()), Matrix(covariance.diagonal()),
              1e-10);
}

TEST(a_mixed_model_gives_each_row_the_intercept_of_the_others) {
  constexpr Index rows = 24;
  Indices levels = range(rows);
  Vector residuals = 0.3 * Random(3).normal(rows, 1);
  for (Index i = 0; i < rows; ++i) residuals[i] += std::cos(real(levels[i] %= 7));
  const Partition groups = singletons(rows);
  const MixedModel model(residuals, Vector::Zero(rows), Vector::Ones(rows), groups, {{levels, 7}});
  Matrix c = model.noise() * Matrix::Identity(rows, rows);
  for (const Indices& own : members_by_label(levels))
    put(c, own, own, pick(c, own, own).array() + model.factors()[0].prior_variance);
  const Matrix precision = dense::invert(c).matrix;
  const Vector errors = dense::times(precision, residuals).cwiseQuotient(precision.diagonal());
  CHECK_CLOSE(Matrix(residuals - model.means().matrix()), Matrix(errors), 1e-10);
  CHECK_CLOSE(Matrix(model.variances() + model.noise()),
              Matrix(precision.diagonal().cwiseInverse()), 1e-10);
}

TEST(a_table_with_every_kind_of_column) {
  constexpr Index rows = 30;
  Matrix x(rows, 2);
  Matrix y(rows, 1);
  for (Index i = 0; i < rows; ++i) {
    x.row(i) << real(10 * (i % 3)), real(47 * i);
    y(i) = std::exp(real(i % 3 == 1 ? 1 : 0) + std::sin(two_pi * x(i, 1) / 360));
  }
  Options options;
  options.categorical = {0};
  options.periodic = {{1, 360}};
  options.output_range = {{0, infinity}};
  x(4, 1) = missing;
  CHECK_THROWS(std::invalid_argument, "impute", mrvr::fit(x, y, options));
  options.missing = Missing::impute;
  const Model model = mrvr::fit(x, y, options);
  CHECK(model.levels(0).at("20") == 20 && model.levels(1).empty());
  CHECK_THROWS(std::invalid_argument, "input", model.levels(2));
  CHECK_THROWS(std::logic_error, "a category", model.weights());

  const Prediction at = model.predict_std(Matrix{{10, 90 - 720}, {10, missing}, {5, 90}});
  CHECK_CLOSE(at.mean(0), std::exp(2.0), 0.02);
  CHECK_AT_MOST(5 * at.std(0), at.std.bottomRows(2).minCoeff());
}

TEST(the_levels_of_a_model_from_python_have_their_names) {
  CHECK(mrvr::load(kept_path("version3-columns")).levels(2).at("tin") == 2);
}

}  // namespace
}  // namespace mrvr::test
