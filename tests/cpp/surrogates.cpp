// Gradients, the joint covariance and fits from a start, through the public interface.
#include "kept_models.hpp"
#include "mrvr/mrvr.hpp"
#include "problems.hpp"

namespace mrvr::test {
namespace {

TEST(gradients_agree_with_central_differences) {
  constexpr double step = 1e-5;
  const Waves data(25, 2, 3);
  const Matrix points = 4 * Random(3).normal(6, 2);
  for (const KernelType kernel : {KernelType::matern52, KernelType::thin_plate, KernelType::poly}) {
    Options options;
    options.kernel = kernel;
    options.noise = kernel == KernelType::poly ? Noise::diagonal : Noise::full;
    options.length_scale = {2, 3};
    options.whiten = options.calibrate = true;
    const Model model = mrvr::fit(data.x, data.y, options);
    const std::vector<Matrix> of_mean = model.gradient(points);
    const std::vector<Matrix> of_std = model.gradient_std(points, false);
    CHECK(count(of_mean) == 6 && of_mean[0].rows() == 3 && of_mean[0].cols() == 2);
    for (const Index u : range(2)) {
      const RowVector shift = step * RowVector::Unit(2, u);
      const Prediction up = model.predict_std(points.rowwise() + shift, false);
      const Prediction down = model.predict_std(points.rowwise() - shift, false);
      const auto column_of = [&](const std::vector<Matrix>& gradients) {
        Matrix column(6, 3);
        for (const Index i : range(6)) column.row(i) = gradients[i].col(u).transpose();
        return column;
      };
      CHECK_CLOSE(column_of(of_mean), (up.mean - down.mean) / (2 * step), 1e-5);
      CHECK_CLOSE(column_of(of_std), (up.std - down.std) / (2 * step), 1e-5);
    }
  }
}

TEST(exact_outputs_are_met_at_their_runs) {
  Waves data(20, 2, 3);
  data.y(3, 0) = missing;
  Options options;
  options.noise_cov = Eigen::Vector3d(0, 0.01, 0);
  options.missing = Missing::skip;
  const auto [mean, deviation] = mrvr::fit(data.x, data.y, options).predict_std(data.x);
  const Matrix misses = zero_filled(mean - data.y).cwiseAbs();
  CHECK(pick_cols(misses, {0, 2}).maxCoeff() < 1e-4 && misses.col(1).maxCoeff() > 1e-2);
  CHECK(deviation.col(2).maxCoeff() < 1e-3 && deviation(3, 0) > 1e-3);
}

TEST(joint_covariance_has_the_variances_of_predict_std) {
  for (const char* name : {"version2-holes", "version2-parts", "version2-wide"}) {
    const Model model = load(kept_path(name));
    const Matrix points = Random(1).normal(100, model.n_inputs());
    const std::vector<Matrix> covariances = model.predict_joint_cov(points);
    const Matrix deviations = model.predict_std(points).std;
    CHECK(count(covariances) == model.n_outputs());
    for (const Index v : range(model.n_outputs())) {
      CHECK_CLOSE(covariances[v].diagonal(), deviations.col(v).cwiseAbs2(), 1e-9);
      CHECK_SAME(covariances[v], Matrix(covariances[v].transpose()));
    }
    CHECK(model.predict_joint_cov(Matrix(0, model.n_inputs()))[0].size() == 0);
    CHECK(model.gradient_std(points).back().allFinite());
  }
}

TEST(fit_from_a_start_keeps_its_metric_and_refuses_other_inputs) {
  const Waves data(110, 1, 2);
  for (const Noise noise : {Noise::full, Noise::diagonal}) {
    Options options;
    options.noise = noise;
    if (noise == Noise::diagonal) options.length_scale = {2};
    const Model start = mrvr::fit(data.x.topRows(100), data.y.topRows(100), options);
    const Model model = mrvr::fit(data.x, data.y, options, start);
    CHECK_SAME(model.length_scale(), start.length_scale());
    CHECK_SAME(model.relevance_vectors(), pick_rows(data.x, model.relevance_indices()));
    CHECK_AT_MOST((model.predict(data.x) - data.y).norm(),
                  1.02 * (start.predict(data.x) - data.y).norm());
    CHECK_THROWS(std::invalid_argument, "start has 1 input,",
                 mrvr::fit(data.y, data.y, options, start));
  }
}

}  // namespace
}  // namespace mrvr::test
