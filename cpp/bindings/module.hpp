// What the files of the module _core share. They are several so that they compile at once.
#pragma once

#include "conversions.hpp"
#include "interpreter.hpp"

namespace bindings {

namespace core = mrvr::detail;
using core::ModelState;
using core::Vector;
using State = std::pair<py::bytes, py::object>;  // With a callable kernel's function, or None.

struct Options : mrvr::Options {
  bool flat_output = false;
  std::map<Index, std::map<double, std::string>> level_names;  // By input and number.
};

inline py::object owning_its_kernel(ModelState model) {
  const py::object kernel = to_python(model.first().kernel().function());
  py::object result = py::cast(std::move(model));
  result.attr("_kernel") = kernel;
  return result;
}

void bind_fit(py::module_& module);

}  // namespace bindings
