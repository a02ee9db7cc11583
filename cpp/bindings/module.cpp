// The module _core, which _core.pyi describes, with its Options and Model.
#include "module.hpp"

#include "mrvr/detail/linalg/instruction_sets.hpp"
#include "mrvr/detail/model/draws.hpp"
#include "mrvr/detail/model/export/c_source.hpp"
#include "mrvr/detail/model/gradient.hpp"
#include "mrvr/detail/model/io/files.hpp"
#include "mrvr/detail/model/io/report.hpp"
#include "mrvr/detail/model/joint_cov.hpp"
#include "mrvr/detail/model/novelty.hpp"
#include "mrvr/detail/model/output_cov.hpp"

namespace bindings {
namespace {

using core::NewRowNoise;

void bind_options(py::module_& module) {
  py::enum_<mrvr::Noise>(module, "Noise", py::module_local())
      .value("full", mrvr::Noise::full)
      .value("diagonal", mrvr::Noise::diagonal);
  py::enum_<mrvr::Search>(module, "Search", py::module_local())
      .value("auto", mrvr::Search::automatic)
      .value("paper", mrvr::Search::paper);
  py::enum_<mrvr::Missing>(module, "Missing", py::module_local())
      .value("refuse", mrvr::Missing::raise)
      .value("skip", mrvr::Missing::skip)
      .value("impute", mrvr::Missing::impute);
  py::enum_<mrvr::Precision>(module, "Precision", py::module_local())
      .value("float64", mrvr::Precision::float64)
      .value("float32", mrvr::Precision::float32);
  py::enum_<mrvr::Kernel> kernels(module, "Kernel", py::module_local());
  for (std::size_t i = 0; i < core::kernel_names.size(); ++i) {
    kernels.value(core::kernel_names[i], static_cast<mrvr::Kernel>(i));
  }

  py::class_<Options>(module, "Options", py::module_local(), py::dynamic_attr())
      .def(py::init<>())
      .def_readwrite("noise", &Options::noise)
      .def_readwrite("kernel", &Options::kernel)
      .def_readwrite("degree", &Options::degree)
      .def_readwrite("coef0", &Options::coef0)
      .def_readwrite("length_scale", &Options::length_scale)
      .def_readwrite("whiten", &Options::whiten)
      .def_readwrite("calibrate", &Options::calibrate)
      .def_readwrite("search", &Options::search)
      .def_readwrite("normalize_y", &Options::normalize_y)
      .def_readwrite("fit_intercept", &Options::fit_intercept)
      .def_readwrite("noise_cov", &Options::noise_cov)
      .def_readwrite("sample_weight", &Options::sample_weight)
      .def_readwrite("groups", &Options::groups)
      .def_readwrite("missing", &Options::missing)
      .def_readwrite("robust", &Options::robust)
      .def_readwrite("adapt", &Options::adapt)
      .def_readwrite("adapt_all", &Options::adapt_all)
      .def_readwrite("categorical", &Options::categorical)
      .def_readwrite("periodic", &Options::periodic)
      .def_readwrite("output_range", &Options::output_range)
      .def_readwrite("spectra", &Options::spectra)
      .def_readwrite("precision", &Options::precision)
      .def_readwrite("level_names", &Options::level_names)
      .def_readwrite("max_vectors", &Options::max_vectors)
      .def_readwrite("max_candidates", &Options::max_candidates)
      .def_readwrite("max_iter", &Options::max_iter)
      .def_readwrite("tol", &Options::tol)
      .def_readwrite("n_threads", &Options::n_threads)
      .def_readwrite("random_state", &Options::random_state)
      .def_readwrite("input_names", &Options::input_names)
      .def_readwrite("output_names", &Options::output_names)
      .def_readwrite("flat_output", &Options::flat_output)
      .def_property(
          "kernel_function", [](const Options& self) { return to_python(self.kernel_function); },
          [](py::handle self, py::handle function) {
            self.cast<Options&>().kernel_function = borrowed<mrvr::KernelFunction>(function);
            self.attr("_kernel") = function;
          })
      .def_property(
          "callback", [](const Options& self) { return to_python(self.callback); },
          [](py::handle self, py::handle function) {
            self.cast<Options&>().callback = borrowed<decltype(Options::callback)>(function);
            self.attr("_callback") = function;
          });
}

py::list history_of(const ModelState& model) {
  constexpr std::array<const char*, 5> actions{"remove", "reestimate", "add", "swap", "restart"};
  py::list steps;
  for (const mrvr::Step& step : model.first().history) {
    steps.append(py::make_tuple(step.basis, actions[static_cast<int>(step.action) + 1], step.gain,
                                step.log_evidence, step.n_vectors));
  }
  return steps;
}

py::dict levels_of(const ModelState& model) {
  py::dict all;
  model.preprocessing.encoding.for_each_input([&](Index u, const core::EncodedInput& input, Index) {
    py::list levels;
    for (Index k = 0; k < input.n_numbered(); ++k)
      levels.append(py::make_tuple(input.names.empty() ? "" : input.names[k], input.levels[k]));
    if (input.is_category()) all[py::int_(u)] = levels;
  });
  return all;
}

void bind_attributes(py::class_<ModelState>& type) {
  // One signature for all, which compiles several times sooner than one for each.
  using Model = const ModelState&;
  const auto attribute = [&](const char* name, py::object (*get)(Model)) {
    type.def_property_readonly(name, get);
  };
  static constexpr auto copy = [](const auto& value) -> py::object {
    return py::cast(value, py::return_value_policy::copy);
  };
  attribute("n_inputs", [](Model m) { return copy(m.n_inputs()); });
  attribute("n_outputs", [](Model m) { return copy(m.n_outputs()); });
  attribute("kernel", [](Model m) { return py::cast(core::kernel_name(m.first())); });
  attribute("noise", [](Model m) { return copy(m.first().noise); });
  attribute("relevance_indices", [](Model m) { return copy(m.first().basis.sources); });
  attribute("relevance_vectors", [](Model m) { return copy(m.relevance_vectors()); });
  attribute("centres", [](Model m) { return copy(m.centres()); });
  attribute("outputs", [](Model m) { return copy(m.outputs()); });
  attribute("n_parts", [](Model m) { return copy(m.expansions.size()); });
  attribute("is_plain", [](Model m) { return copy(m.is_plain()); });
  attribute("has_novelty", [](Model m) { return copy(!m.novelty.empty()); });
  attribute("spectra", [](Model m) { return copy(m.record().spectra); });
  attribute("imputes", [](Model m) { return copy(m.preprocessing.encoding.imputes()); });
  attribute("levels", [](Model m) -> py::object { return levels_of(m); });
  attribute("weights", [](Model m) { return copy(m.first().weights); });
  attribute("alpha", [](Model m) { return copy(m.first().alpha); });
  attribute("intercept", [](Model m) { return copy(m.intercept()); });
  attribute("intercept_alpha", [](Model m) { return copy(m.first().bias_alpha); });
  attribute("noise_cov", [](Model m) { return py::cast(m.covariances().noise.matrix()); });
  attribute("noise_std", [](Model m) { return copy(m.noise_std()); });
  attribute("validated_rmse", [](Model m) { return copy(m.record().validated_rmse); });
  attribute("outliers", [](Model m) { return copy(m.record().outliers); });
  attribute("length_scale", [](Model m) { return copy(m.first().map().length_scale()); });
  attribute("projection", [](Model m) { return copy(m.first().map().projection()); });
  attribute("coef", [](Model m) { return copy(m.coef()); });
  attribute("log_evidence", [](Model m) { return copy(m.record().log_evidence); });
  attribute("n_iter", [](Model m) { return copy(m.n_iter()); });
  attribute("converged",
            [](Model m) { return copy(m.record().status == mrvr::Status::converged); });
  attribute("history", [](Model m) -> py::object { return history_of(m); });
  attribute("input_names", [](Model m) { return copy(m.record().input_names); });
  attribute("output_names", [](Model m) { return copy(m.record().output_names); });
  attribute("flat_output", [](Model m) { return copy(m.record().flat_output); });
  attribute("convergence_warning", [](Model m) { return copy(core::convergence_warning(m)); });
  attribute("warnings", [](Model m) { return copy(core::warnings_of(m)); });
}

/// Calls predict(workers, model, points, arguments...) without the GIL.
template <class Predict, class... Arguments>
auto run(Predict predict, const ModelState& model, const py::array& x, Arguments... arguments) {
  const mrvr::Table points = table(x);
  return released(model.first().kernel().type(), model.n_threads,
                  [&](Workers& workers) { return predict(workers, model, points, arguments...); });
}

void bind_model(py::module_& module) {
  using Model = const ModelState&;
  py::class_<ModelState> type(module, "Model", py::module_local(), py::dynamic_attr());
  bind_attributes(type);
  type.def("report", [](Model m) { return core::Report(m).str(); })
      .def("predict", [](Model m, const py::array& x) { return run(core::predict_mean, m, x); })
      .def("predict_std",
           [](Model m, const py::array& x, bool noise, const Vector& weights) {
             return run(core::predict_std, m, x, NewRowNoise{noise, weights});
           })
      .def("predict_interval",
           [](Model m, const py::array& x, double level, bool noise, const Vector& weights) {
             return run(core::predict_interval, m, x, level, NewRowNoise{noise, weights});
           })
      .def("predict_cov",
           [](Model m, const py::array& x, bool noise, const Vector& weights) {
             Matrix covariances = run(core::predict_cov, m, x, NewRowNoise{noise, weights});
             return reshaped(std::move(covariances), {x.shape(0), m.n_outputs(), m.n_outputs()});
           })
      .def("predict_joint_cov",
           [](Model m, const py::array& x, bool noise, const Vector& weights) {
             Matrix covariances = run(core::predict_joint_cov, m, x, NewRowNoise{noise, weights});
             return reshaped(std::move(covariances), {m.n_outputs(), x.shape(0), x.shape(0)});
           })
      .def("gradient",
           [](Model m, const py::array& x, bool of_std, bool noise) {
             Matrix gradients = run(core::gradient, m, x,
                                    of_std ? std::optional(NewRowNoise{noise, {}}) : std::nullopt);
             return reshaped(std::move(gradients), {x.shape(0), m.n_outputs(), m.n_inputs()});
           })
      .def("sample",
           [](Model m, const py::array& x, Index n_samples, std::uint64_t seed, bool noise,
              const Vector& weights) {
             Matrix draws = run(core::draw, m, x, n_samples, seed, NewRowNoise{noise, weights});
             return reshaped(std::move(draws), {n_samples, x.shape(0), m.n_outputs()});
           })
      .def("novelty", [](Model m, const py::array& x) { return run(core::novelty, m, x); })
      .def("part", &ModelState::part)
      .def("save", core::save_model)
      .def("export_c", core::export_model)
      .def("__getstate__", [](Model m) {
        return State(core::encode(m), to_python(m.first().kernel().function()));
      });
  module.def("load", core::load_model);
  module.def("restore", [](const State& state) {
    return owning_its_kernel(
        core::decode(std::string_view(state.first), borrowed<mrvr::KernelFunction>(state.second)));
  });
}

}  // namespace
}  // namespace bindings

PYBIND11_MODULE(_core, module) {
  pybind11::register_local_exception_translator(bindings::translate_exception);
  module.attr("instruction_set") = mrvr::detail::choose_loops();
  module.attr("supported_instruction_sets") = mrvr::detail::supported_instruction_sets();
  module.def("choose_instruction_set", mrvr::detail::choose_instruction_set);
  bindings::bind_options(module);
  bindings::bind_model(module);
  bindings::bind_fit(module);
}
