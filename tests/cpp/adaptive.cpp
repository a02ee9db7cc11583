// Options::adapt, and the pieces that only it uses.
#include "dense_kernel.hpp"
#include "kept_models.hpp"
#include "mrvr/mrvr.hpp"
#include "problems.hpp"

namespace mrvr::test {
namespace {

/// Each of two outputs follows one input of its own.
struct Crossed {
  Crossed()
      : x(Random(1).normal(30, 2)), y(x.array().sin() + 0.01 * Random(2).normal(30, 2).array()) {
    options.adapt = true;
  }
  Matrix x;
  Matrix y;
  Options options;
};

TEST(adaptive_fit_has_a_part_for_each_unlike_output) {
  const Crossed data;
  const Model model = mrvr::fit(data.x, data.y, data.options);
  const std::vector<Model> parts = model.parts();
  CHECK(parts.size() == 2 && model.outputs() == range(2));
  CHECK_THROWS(std::logic_error, "parts", model.weights());
  CHECK_THROWS(std::logic_error, "parts", model.kernel());
  for (const Index p : range(2)) {
    const Model& part = parts[p];
    CHECK(part.outputs() == Indices{p} && part.parts().size() == 1);
    CHECK(part.length_scale()[p] < part.length_scale()[1 - p]);
    CHECK_SAME(part.centres(), part.relevance_vectors());
    CHECK_SAME(part.predict(data.x), Matrix(model.predict(data.x).col(p)));
  }
  CHECK(model.n_iter() == parts[0].n_iter() + parts[1].n_iter());

  Workers workers(3);
  const ModelState threaded = detail::fit(workers, data.x, data.y, data.options);
  CHECK_SAME(predict_std(workers, threaded, data.x, {}).second, model.predict_std(data.x).std);
}

TEST(adaptive_fit_under_a_budget_moves_its_centre_to_the_top_of_a_bump) {
  constexpr double gap = 0.4;  // Between the top and every row.
  const Matrix top = Matrix::Constant(1, 2, 0.3);
  Matrix x = Random(1).normal(60, 2);
  for (auto row : x.rowwise()) row += top + gap * row.normalized();
  Options options;
  options.adapt = true;
  options.kernel = KernelType::matern52;
  options.max_vectors = 1;
  const Model model = mrvr::fit(x, dense::kernel({KernelType::matern52}, x, top), options);

  CHECK_AT_MOST((model.centres() - top).norm(), gap / 10);
  CHECK_SAME(model.relevance_vectors(), pick_rows(x, model.relevance_indices()));
}

TEST(part_of_a_loaded_model_outlives_the_whole) {
  const Model part = load(kept_path("version2-parts")).parts()[1];
  const Matrix x = Matrix::Zero(1, part.n_inputs());
  CHECK_SAME(part.predict(x),
             pick_cols(load(kept_path("version2-parts")).predict(x), part.outputs()));
}

TEST(symmetric_root_gives_its_covariance_in_either_form) {
  Workers workers;
  const Covariance factored{{}, Vector::LinSpaced(5, 0.1, 2), Random(1).normal(2, 5)};
  for (const Covariance& covariance : {factored, Covariance::of(factored.matrix()),
                                       Covariance{{}, factored.diagonal, Matrix(0, 5)}}) {
    const Matrix root = SymmetricRoot(workers, covariance).of(Matrix::Identity(5, 5));
    CHECK_CLOSE(dense::inner(root, root), covariance.matrix(), 1e-12);
  }
}

TEST(loo_scorer_has_the_errors_of_refits_without_each_row) {
  constexpr Index rows = 12;
  constexpr double noise_ratio = 0.1;
  const Waves data(rows, 2, 2);
  const dense::KernelSpec spec{KernelType::matern32};
  const Matrix c = dense::kernel(spec, data.x, data.x) + noise_ratio * Matrix::Identity(rows, rows);
  const Matrix y = data.y.col(1) / column_moments(data.y).deviation[1];
  double expected = 0;
  for (const Index i : range(rows)) expected += dense::held_out_errors(c, y, {i}).squaredNorm();

  Workers workers;
  Settings settings;
  settings.targets.intercept = settings.targets.centre = false;
  const Selection selection{{spec.kernel().with(scaling(2)), {noise_ratio}}};
  const LooScorer scorer(workers, dataset_of(data.x, data.y), settings);
  CHECK_CLOSE(scorer.squares(selection, {1}).sum(), expected, 1e-8);
}

TEST(parts_that_disagree_with_their_whole_are_damaged) {
  const ModelState original = decode(read_bytes(kept_path("version2-parts")));
  void (*const spoilers[])(ModelState&) = {
      [](ModelState& m) { m.expansions.push_back(m.expansions[0]); },
      [](ModelState& m) { m.expansions.resize(1); },
      [](ModelState& m) { m.expansions[0].places = m.expansions[1].places; },
      [](ModelState& m) { m.expansions[0].places.clear(); },
      [](ModelState& m) { m.expansions[1].places.back() = 99; },
      [](ModelState& m) { m.expansions[1].weights(0, 0) = infinity; },
      [](ModelState& m) { m.expansions[0].noise_function.low.resize(0); },
      [](ModelState& m) { m.expansions[0].noise_function.high[0] = 1e3; },
      [](ModelState& m) { m.expansions[0].noise_function.weights.conservativeResize(1, 1); },
      [](ModelState& m) {
        m.expansions[0].noise_function.basis.kernel.map = scaling(m.n_inputs() + 1);
      },
  };
  for (const auto& spoil : spoilers) {
    const Case label(text("spoiler ", &spoil - spoilers));
    ModelState model = original;
    spoil(model);
    // The whole stays as it was.
    Writer payload;
    const auto write = [&](const Expansion& one) {
      expansion_layout(payload, one, format_version);
    };
    write(whole_as_expansion(original));
    payload.list(model.expansions, write);
    CHECK_THROWS(std::invalid_argument, "damaged", decode(sealed(payload.bytes())));
  }
}

}  // namespace
}  // namespace mrvr::test
