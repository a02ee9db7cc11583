// Python's arrays and exceptions as the core's, and back.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>
#include <pybind11/stl/filesystem.h>

#include <filesystem>

#include "mrvr/detail/base/types.hpp"
#include "mrvr/table.hpp"

namespace bindings {

namespace py = pybind11;
using mrvr::Index;
using mrvr::detail::Matrix;

/// A view of the array, which must outlive it.
inline mrvr::Table table(const py::array& array) {
  const auto view = [&](const auto* data) {
    const auto size = static_cast<py::ssize_t>(sizeof *data);
    return mrvr::Table(data, array.shape(0), array.shape(1), array.strides(0) / size,
                       array.strides(1) / size);
  };
  if (array.ndim() == 2 && py::isinstance<py::array_t<double>>(array)) {
    return view(static_cast<const double*>(array.data()));
  }
  if (array.ndim() == 2 && py::isinstance<py::array_t<float>>(array)) {
    return view(static_cast<const float*>(array.data()));
  }
  throw py::type_error("expected a two-dimensional array of float32 or float64");
}

/// The matrix's numbers, in their order in memory, as a C-ordered array that owns them.
inline py::array_t<double> reshaped(Matrix values, const std::vector<Index>& shape) {
  auto owned = std::make_unique<Matrix>(std::move(values));
  const double* data = owned->data();
  const py::capsule owner(owned.release(),
                          [](void* matrix) { delete static_cast<Matrix*>(matrix); });
  return py::array_t<double>(shape, data, owner);
}

inline void translate_exception(
    std::exception_ptr error) {  // NOLINT(performance-unnecessary-value-param)
  try {
    if (error) std::rethrow_exception(error);
  } catch (const std::length_error& too_large) {
    PyErr_SetString(PyExc_MemoryError, too_large.what());
  } catch (const std::bad_alloc&) {
    PyErr_SetString(PyExc_MemoryError, "out of memory; lower max_candidates or max_vectors");
  } catch (const std::filesystem::filesystem_error& failure) {
    const std::error_condition cause = failure.code().default_error_condition();
    const py::object path = py::module_::import("os").attr("fspath")(failure.path1());
    PyErr_SetObject(PyExc_OSError, py::make_tuple(cause.value(), cause.message(), path).ptr());
  }
}

}  // namespace bindings
