// The fits of the module _core.
#include "mrvr/detail/fit/fit.hpp"

#include "module.hpp"
#include "mrvr/detail/base/archive.hpp"

namespace bindings {
namespace {

py::object finished(ModelState model, const Options& options) {
  model.record().flat_output = options.flat_output;
  for (const auto& [u, names] : options.level_names) {
    core::EncodedInput& input = model.preprocessing.encoding.inputs.at(u);
    input.names.resize(input.n_numbered());
    for (const auto& [number, name] : names) {
      if (!input.is_new_level(number)) input.names[input.level_of(number)] = name;
    }
  }
  return owning_its_kernel(std::move(model));
}

py::object fit(const py::array& x, const py::array& y, const Options& options,
               const ModelState* start) {
  const mrvr::Table inputs = table(x);
  const mrvr::Table outputs = table(y);
  const auto work = [&](Workers& workers) {
    return core::fit(workers, inputs, outputs, options, start);
  };
  return finished(released(options.kernel, options.n_threads, work), options);
}

/// A GramByOutput as tuples, which Dask can measure and send.
using Sums =
    std::pair<std::vector<std::tuple<Matrix, Matrix, double, double, double>>, core::Indices>;

Sums to_tuples(core::GramByOutput all) {
  Sums sums;
  sums.second = std::move(all.outliers);
  for (core::Gram& gram : all.sums) {
    sums.first.emplace_back(std::move(gram.products), std::move(gram.large), gram.rows,
                            gram.log_weights, gram.n_dominant);
  }
  return sums;
}

core::GramByOutput from_tuples(Sums sums) {
  core::GramByOutput all{{}, std::move(sums.second)};
  for (auto& gram : sums.first) {
    all.sums.push_back(
        std::apply([](auto&... field) { return core::Gram{std::move(field)...}; }, gram));
  }
  return all;
}

Sums add_sums(Sums left, Sums right) {
  return released(mrvr::Kernel::precomputed, 1, [&](Workers& workers) {
    core::GramByOutput all = from_tuples(std::move(left));
    all.add(workers, from_tuples(std::move(right)));
    return to_tuples(std::move(all));
  });
}

/// Runs the RowPass that is in `state` on one block.
Sums sum_block(const State& state, const py::array& x, const py::array& y, const Vector& weights,
               Index first_row, int n_threads) {
  core::RowPass pass;
  core::Reader reader{std::string_view(state.first)};
  core::RowPass::layout(reader, pass);
  core::Kernel& kernel = pass.accumulator.basis.kernel;
  kernel.restore(borrowed<mrvr::KernelFunction>(state.second));

  const mrvr::Table inputs = table(x);
  const mrvr::Table outputs = table(y);
  core::check_shapes(inputs, outputs, weights);
  core::require(inputs.cols() == pass.n_inputs() && outputs.cols() == pass.view.n_columns,
                "a block of X or Y has another number of columns than the rest");
  return released(kernel.type(), n_threads, [&](Workers& workers) {
    core::GramByOutput all =
        pass.over(workers, inputs, outputs, weights, {}, [](Index) { return false; });
    for (Index& row : all.outliers) row += first_row;
    return to_tuples(std::move(all));
  });
}

/// Rows that two Python functions fetch and sum. Its own functions run within `released`.
class RemoteRows final : public core::RowSource {
 public:
  RemoteRows(core::Shape shape, core::Indices counts, py::handle fetch, py::handle sum)
      : shape_(shape), counts_(std::move(counts)), fetch_{fetch}, sum_{sum} {}

  [[nodiscard]] core::Shape shape() const override { return shape_; }
  [[nodiscard]] const core::Indices& counts() const override { return counts_; }

  [[nodiscard]] core::Dataset read(const core::Indices& ranks) const override {
    const Released::Held gil;
    const auto [rows, x, y, weights] =
        fetch_.call(py::make_tuple(ranks))
            .cast<std::tuple<core::Indices, py::array, py::array, Vector>>();
    core::check_shapes(table(x), table(y), weights);
    core::require(core::count(rows) == x.shape(0) && !rows.empty(),
                  "each sampled row needs its number");
    return {core::read_all(table(x)), core::read_all(table(y)), rows,
            core::RowNoise::of(x.shape(0), weights)};
  }

  std::optional<core::GramByOutput> sum(Workers& /*workers*/, const core::RowPass& pass,
                                        core::Monitor& monitor) const override {
    const auto stops_at = [&](Index done) {
      return monitor.report({mrvr::Stage::accumulate, done, shape_.rows, 0, 0});
    };
    if (stops_at(0)) return std::nullopt;
    core::GramByOutput all = summed(pass);
    if (stops_at(shape_.rows)) return std::nullopt;
    return all;
  }

 private:
  [[nodiscard]] core::GramByOutput summed(const core::RowPass& pass) const {
    core::Writer writer;
    core::RowPass::layout(writer, pass);
    const Released::Held gil;
    const State state(writer.bytes(), to_python(pass.accumulator.basis.kernel.function()));
    return from_tuples(sum_.call(py::make_tuple(state)).cast<Sums>());
  }

  core::Shape shape_;
  core::Indices counts_;
  Function fetch_;
  Function sum_;
};

py::object fit_remote(Index rows, Index inputs, Index outputs, const core::Indices& counts,
                      const Options& options, py::handle fetch, py::handle sum) {
  core::check_row_count(rows, false);
  const core::Settings settings = core::resolve(options, inputs, outputs);
  const RemoteRows source({rows, inputs, outputs}, counts, fetch, sum);
  const core::Budget budget(source.shape(), settings, false);
  const auto work = [&](Workers& workers) {
    core::Monitor monitor(options.callback);
    return core::fit_rows(workers, source, settings, budget, nullptr, monitor).model;
  };
  return finished(released(options.kernel, options.n_threads, work), options);
}

}  // namespace

void bind_fit(py::module_& module) {
  module.def("fit", fit);
  module.def("fit_remote", fit_remote);
  module.def("sum_block", sum_block);
  module.def("add_sums", add_sums);
  module.def("check_fit", [](const py::array& x, const py::array& y, const Options& options) {
    Workers serial;
    const core::CheckedFit checked(serial, table(x), table(y), options);
  });
  module.def("check_weights", core::check_weights);
  module.def("check_finite", [](const py::array& values, const std::string& name, Index first_row,
                                std::optional<mrvr::Missing> missing) {
    Workers serial;
    core::check_finite(serial, table(values), name, first_row, missing);
  });
  module.def("check_ranges", [](const py::array& y, std::vector<std::pair<double, double>> ranges,
                                const std::vector<std::string>& names, Index first_row) {
    mrvr::Options options;
    options.output_range = std::move(ranges);
    core::check_ranges(table(y), core::output_ranges(options, table(y).cols()), names, first_row);
  });
  module.def("measured_counts", [](const py::array& y, const Vector& weights) {
    Workers serial;
    core::check_one_weight_each(table(y), weights);
    core::MeasuredCounts found = core::measured_counts(serial, table(y), weights);
    return std::pair(std::move(found.weights), std::move(found.counts));
  });
  module.def("check_counts", core::check_counts);
  module.def("oversampling_steps", core::oversampling_steps);
  module.def("with_rare_rows",
             [](const core::Indices& sampled, const py::array& y, const Vector& weights,
                const core::Indices& steps, const core::Indices& before) {
               return core::with_rare_rows(sampled, table(y), weights, steps, before);
             });
}

}  // namespace bindings
