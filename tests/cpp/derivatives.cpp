// Every stage of the input map with every term: their derivatives against central differences, and
// their layouts. A new stage or term needs an example in one of the lists here.
#include <set>

#include "gp_problem.hpp"
#include "mrvr/detail/base/archive.hpp"

namespace mrvr::test {
namespace {

constexpr Index map_inputs = 3;

/// They keep the number of inputs, and may follow any stage.
std::vector<InputMap::Stage> linear_stages(Index inputs) {
  Scale tied = Scale::learned(inputs);  // By two groupings, which overlap.
  tied.add({range(inputs), 0.5});
  Indices pairs = range(inputs);
  for (Index& group : pairs) group /= 2;
  tied.add({pairs, 1});
  return {Scale::learned(inputs), Scale::learned(Eigen::ArrayXd::Zero(inputs), 1),
          Project::learned(inputs), tied};
}

Warp example_warp() {
  const Matrix x = Random(2).normal(20, map_inputs);
  Warp warp = Warp::identity(map_inputs);
  warp.add(x, {{0, false, -1, 0.5}, -1, false}, 2);
  warp.add(x, {{2, true, 0.2, 0.7}, 0, true}, 2);
  warp.add(x, {{0, false, 0.3, 0.4}, 1, true}, 1);
  warp.add(x, {{2, true, -0.5, 1}, -1, false}, 1);
  return warp;
}

std::vector<InputMap::Stage> first_stages() {
  std::vector<InputMap::Stage> stages = linear_stages(map_inputs);
  const FilterBank bank{map_inputs, {{false, 1, Vector{{0.5, -1}}}, {true, 2, Vector{{1, 0.3}}}}};
  stages.insert(stages.end(), {example_warp(), bank, Periodic::learned(map_inputs, 1, 2.5, 4)});
  return stages;
}

std::vector<Term> built_in_terms() {
  std::vector<Term> terms{Term(Rbf()), Term(ThinPlate()), Term(Linear()),
                          Term(Polynomial{{}, 1, 0.5}), Term(Polynomial{{}, 3, 0.5})};
  for (const int order : {0, 1, 2})
    terms.insert(terms.end(), {Term(Matern{{}, order}), Term(ProductMatern{{}, {}, order})});
  return terms;
}

/// Each stage alone and before each linear one, with each term. Then each Local term on either side
/// of a sum, with a shared warp, a trend and a period.
std::vector<Kernel> learned_kernels() {
  std::vector<Kernel> kernels;
  for (const Term& term : built_in_terms()) {
    for (const InputMap::Stage& first : first_stages()) {
      const InputMap alone({first});
      kernels.push_back({alone, {term}});
      for (const InputMap::Stage& second : linear_stages(alone.n_outputs())) {
        if (!term.is<ProductMatern>() || !std::holds_alternative<Project>(second))
          kernels.push_back({alone.then(second), {term}});
      }
    }
    if (!term.is<Local>()) continue;
    const InputMap::Stage ard = linear_stages(map_inputs)[1];
    Kernel sum{InputMap({example_warp(), ard}), {term}};
    sum = sum.plus(term, sum.map.beside({ard}, {0}), -1);
    sum = sum.plus(Term(Linear()), sum.map.beside({}), 0.5);
    kernels.push_back(sum.plus(
        Term(), sum.map.beside({first_stages().back(), linear_stages(map_inputs + 2)[1]}), 0));
  }
  for (Kernel& kernel : kernels) {
    const Vector theta = kernel.parameters().theta;
    kernel.set_theta(theta + Random(1).normal(theta.size(), 1) / 5.0);
  }
  return kernels;
}

Kernel fixed(const InputMap& before, const Kernel& learned) {
  return {folded(before, learned.map), learned.terms, learned.amplitudes};
}

std::string label_of(const Kernel& kernel) {
  return text("kernel ", static_cast<int>(kernel.type()), kernel.is<ProductMatern>() ? "p" : "",
              " of ", kernel.terms.size(), ", ", kernel.parameters().size(), " parameters");
}

/// By the oracle, for points before the map.
Matrix values_of(const Kernel& kernel, const Matrix& x, const Matrix& centres) {
  Workers serial;
  Matrix sum = Matrix::Zero(x.rows(), centres.rows());
  for (Index t = 0, first = 0; t < count(kernel.terms); ++t) {
    const Term& term = kernel.terms[t];
    dense::KernelSpec spec{term.type()};
    term.if_it_is<Polynomial>(
        [&](const Polynomial& own) { spec = {own.type(), own.degree, own.coef0}; });
    const Matrix z = kernel.map.path(t)(serial, x);
    const Index width = term.is<ProductMatern>() ? 1 : z.cols();
    Matrix own = Matrix::Constant(sum.rows(), sum.cols(), kernel.amplitudes[t]);
    for (Index u = 0; u < z.cols(); u += width, first += width) {
      own = own.cwiseProduct(dense::kernel(spec, pick_cols(z, range(width, u)),
                                           pick_cols(centres, range(width, first))));
    }
    sum += own;
  }
  return sum;
}

TEST(examples_cover_every_stage_and_term) {
  std::set<std::size_t> stages;
  for (const InputMap::Stage& stage : first_stages()) stages.insert(stage.index());
  CHECK(stages.size() == std::variant_size_v<InputMap::Stage>);
  std::set<const std::type_info*> forms{&typeid(Precomputed), &typeid(Callable)};
  for (const Term& term : built_in_terms())
    term.if_it_is<BuiltIn>([&](const auto& form) { forms.insert(&typeid(form)); });
  CHECK(forms.size() == std::variant_size_v<Term::Form>);
}

TEST(every_kernel_has_the_gradient_in_x_of_its_central_differences) {
  Workers workers;
  Random random(1);
  const Matrix x = random.normal(2, map_inputs);
  const Matrix a = random.normal(2, 3);  // L = Σ a ∘ K
  for (const Kernel& learned : learned_kernels()) {
    const Case label(label_of(learned));
    const Kernel kernel = fixed(scaling(map_inputs, 2), learned);
    const Matrix centres = Random(2).normal(3, kernel.map.n_outputs()) / 2;
    const auto objective = [&](const Matrix& points, const Matrix& others) {
      return Matrix::Constant(1, 1, values_of(kernel, points, others).cwiseProduct(a).sum());
    };
    const MappedPoints mapped(workers, kernel.map, x);
    Matrix values(2, 3);
    kernel.evaluate(mapped.points(), centres, values);
    CHECK_CLOSE(values, values_of(kernel, x, centres), 1e-13);
    const KernelGradient gradient(workers, kernel, mapped.points(), centres);
    const Matrix in_x = central_differences(x.reshaped(), [&](const Vector& moved) {
      return objective(moved.reshaped(2, map_inputs), centres);
    });
    CHECK_CLOSE(mapped.pull_back(gradient.in_points(a)), in_x.reshaped(2, map_inputs), 1e-7);
    const Matrix in_centres = central_differences(centres.reshaped(), [&](const Vector& moved) {
      return objective(x, moved.reshaped(3, centres.cols()));
    });
    CHECK_CLOSE(Matrix(gradient.in_points_and_centres(a).bottomRows(3)),
                in_centres.reshaped(3, centres.cols()), 1e-7);
  }
}

TEST(every_local_kernel_has_the_derivatives_in_its_parameters_of_its_central_differences) {
  constexpr Index rows = 4;
  Workers workers;
  Random random(1);
  const Matrix x = random.normal(rows, map_inputs) / 2;
  const Vector alpha = random.normal(rows, 1);
  const Matrix s = random_covariance(random, rows);  // L = ½ Σ S ∘ K
  for (const Kernel& kernel : learned_kernels()) {
    if (!kernel.is<Local>()) continue;
    const Case label(label_of(kernel));
    const Parameters parameters = kernel.parameters();
    const auto matrix_at = [&](const Vector& values) {
      Kernel moved = kernel;
      moved.set_theta(values.cwiseQuotient(parameters.prior_sds));
      return values_of(moved, x, moved.map(workers, x));
    };
    const Vector values = parameters.theta.cwiseProduct(parameters.prior_sds);
    KernelMatrix matrix(workers, kernel, x);
    CHECK_CLOSE(dense::lower(matrix.values()), dense::lower(matrix_at(values)), 1e-13);
    const Matrix changes = central_differences(values, matrix_at);
    CHECK_CLOSE(matrix.gradient(s), dense::inner(changes, s.reshaped() / 2), 1e-7);
    Matrix products(rows, values.size());
    for (Index k = 0; k < values.size(); ++k)
      products.col(k) = dense::times(changes.col(k).reshaped(rows, rows), alpha);
    CHECK_CLOSE(matrix.jvp(alpha), products, 1e-7);

    // As a sparse process takes them, between points and centres.
    const MappedPoints mapped(workers, kernel.map, x);
    const KernelGradient between(workers, kernel, mapped.points(), mapped.points());
    CHECK_CLOSE(between.jvp(mapped, alpha), products, 1e-7);
    CHECK_CLOSE(joined(mapped.parameter_gradient(between.in_points(s)), between.in_logits(s) / 2),
                matrix.gradient(s), 1e-12);
  }
}

TEST(every_isotropic_term_keeps_the_digits_of_its_difference_from_one) {
  for (const Term& term : built_in_terms()) {
    term.if_it_is<Isotropic>([&](const auto& form) {
      for (const double r : {5e-3, 1e-3}) {
        Eigen::ArrayXd x = Eigen::ArrayXd::Constant(1, r * r);
        form.value_minus_one(x);
        CHECK_CLOSE(x[0] / (dense::kernel_value({form.type()}, r, 0) - 1), 1, 1e-9);
      }
    });
  }
}

TEST(every_kernel_stays_the_same_when_it_is_folded_written_and_read) {
  Workers workers;
  const Matrix x = Random(1).normal(6, map_inputs);
  const InputMap standard = standardizing_map(x);
  for (const InputMap& before : {standard, whitened(workers, standard, x)}) {
    for (const Kernel& learned : learned_kernels()) {
      const Case label(label_of(learned));
      const Kernel kernel = fixed(before, learned);
      const Matrix points = kernel.map(workers, x);
      CHECK(kernel.parameters().size() == 0);
      CHECK_CLOSE(points, learned.map(workers, before(workers, x)), 1e-13);

      Writer writer;
      Kernel::layout(writer, kernel);
      Reader reader(writer.bytes());
      Kernel again;
      Kernel::layout(reader, again);
      CHECK(reader.at_end() && again.map.is_valid(map_inputs) &&
            !again.map.is_valid(map_inputs + 1));
      CHECK_SAME(values_of(again, x, points), values_of(kernel, x, points));
    }
  }
}

}  // namespace
}  // namespace mrvr::test
