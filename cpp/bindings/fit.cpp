// The fits of the module _core.
#include "mrvr/detail/fit/fit.hpp"

#include "module.hpp"
#include "mrvr/detail/model/format.hpp"

namespace bindings {
namespace {

struct Plan {
  core::Plan plan;
  Options options;
};

py::object fit(const py::array& x, const py::array& y, const Options& options,
               const ModelState* start) {
  const mrvr::Table inputs = table(x);
  const mrvr::Table outputs = table(y);
  ModelState model = released(options.kernel, options.n_threads, [&](Workers& workers) {
    return core::fit(workers, inputs, outputs, options, start);
  });
  model.flat_output = options.flat_output;
  return owning_its_kernel(std::move(model));
}

std::unique_ptr<Plan> make_plan(const py::array& x, const py::array& y, const core::Indices& rows,
                                Index n_rows, const Options& options) {
  const mrvr::Table inputs = table(x);
  const mrvr::Table outputs = table(y);
  core::check_shapes(inputs, outputs, options.sample_weight);
  const core::Limits limits =
      core::check_job({n_rows, inputs.cols(), outputs.cols()}, options, false);
  core::require(core::count(rows) == inputs.rows() && !rows.empty(),
                "each sampled row needs its number");
  return released(options.kernel, options.n_threads, [&](Workers& workers) {
    core::Sample sample = core::read_sample(inputs, outputs, options.sample_weight, options,
                                            core::range(inputs.rows()));
    sample.rows = rows;
    core::check_sample(sample, options);
    return std::make_unique<Plan>(
        Plan{{workers, std::move(sample), n_rows, options, limits}, options});
  });
}

/// As tuples, which Dask can measure and send.
using TallyParts =
    std::pair<std::vector<std::tuple<Matrix, Matrix, double, double, double>>, core::Indices>;

TallyParts to_parts(core::Tally tally) {
  TallyParts parts;
  parts.second = std::move(tally.outliers);
  for (core::Sums& sums : tally.sums) {
    parts.first.emplace_back(std::move(sums.products), std::move(sums.extremes), sums.rows,
                             sums.log_weights, sums.swamping);
  }
  return parts;
}

core::Tally from_parts(TallyParts parts) {
  core::Tally tally{{}, std::move(parts.second)};
  for (auto& sums : parts.first) {
    tally.sums.push_back(
        std::apply([](auto&... part) { return core::Sums{std::move(part)...}; }, sums));
  }
  return tally;
}

TallyParts add_sums(TallyParts left, TallyParts right) {
  return released(mrvr::Kernel::precomputed, 1, [&](Workers& workers) {
    core::Tally tally = from_parts(std::move(left));
    tally.add(workers, from_parts(std::move(right)));
    return to_parts(std::move(tally));
  });
}

std::optional<State> summary_state(const Plan& self) {
  const std::optional<core::Summarizer>& summarizer = self.plan.summarizer();
  if (!summarizer) return std::nullopt;
  core::Writer writer;
  core::Summarizer::layout(writer, *summarizer);
  return State(writer.bytes(), to_python(summarizer->basis.kernel.function));
}

TallyParts summarize(const State& state, const py::array& x, const py::array& y,
                     const Vector& weights, Index first_row, int n_threads) {
  core::Summarizer summarizer;
  core::Reader reader{std::string_view(state.first)};
  core::Summarizer::layout(reader, summarizer);
  summarizer.basis.kernel.function = borrowed<mrvr::KernelFunction>(state.second);
  const mrvr::Table inputs = table(x);
  const mrvr::Table outputs = table(y);
  core::check_shapes(inputs, outputs, weights);
  core::require(
      inputs.cols() == summarizer.metric.offset.size() && outputs.cols() == summarizer.shift.size(),
      "a block of X or Y has another number of columns than the rest");
  return released(summarizer.basis.kernel.type, n_threads, [&](Workers& workers) {
    core::Tally tally = summarizer.summarize(workers, inputs, outputs, weights);
    for (Index& row : tally.outliers) row += first_row;
    return to_parts(std::move(tally));
  });
}

py::object finish(Plan& self, const std::optional<TallyParts>& parts) {
  const auto sums = parts ? std::optional(from_parts(*parts)) : std::nullopt;
  ModelState model = released(self.options.kernel, self.options.n_threads,
                              [&](Workers& workers) { return self.plan.finish(workers, sums); });
  model.flat_output = self.options.flat_output;
  return owning_its_kernel(std::move(model));
}

}  // namespace

void bind_fit(py::module_& module) {
  module.def("fit", fit);
  module.def("check_weights", core::check_weights);
  module.def("check_finite", [](const py::array& values, const std::string& name, Index first_row,
                                std::optional<mrvr::Missing> missing) {
    Workers serial;
    core::check_finite(serial, table(values), name, first_row, missing);
  });
  module.def("take_census", [](const py::array& y, const Vector& weights) {
    Workers serial;
    core::check_one_weight_each(table(y), weights);
    core::Census census = core::take_census(serial, table(y), weights);
    return std::pair(std::move(census.weights), std::move(census.counts));
  });
  module.def("check_counts", [](const core::Indices& counts, const Options& options) {
    core::check_counts(counts, options);
  });
  module.def("strides_for", core::strides_for);
  module.def("with_rare_rows",
             [](const core::Indices& sampled, const py::array& y, const Vector& weights,
                const core::Indices& strides, const core::Indices& before) {
               return core::with_rare_rows(sampled, table(y), weights, strides, before);
             });
  module.def("sample_ranks", [](Index rows, Index inputs, Index outputs, const Options& options) {
    const core::Limits limits = core::check_job({rows, inputs, outputs}, options, false);
    return core::sample_ranks(rows, limits, options);
  });
  module.def("summarize", summarize);
  module.def("add_sums", add_sums);
  py::class_<Plan>(module, "Plan", py::module_local())
      .def(py::init(&make_plan), py::keep_alive<1, 6>())  // The options, for their functions.
      .def("summary_state", summary_state)
      .def("finish", finish);
}

}  // namespace bindings
