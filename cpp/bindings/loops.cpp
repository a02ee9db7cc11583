// The modules _loops_avx2 and _loops_avx512: the core's inner loops for one instruction set.
#include "mrvr/detail/loops/loops.hpp"

#include <Python.h>

namespace {

PyObject* table(PyObject* /*module*/, PyObject* /*arguments*/) {
  return PyCapsule_New(&mrvr::detail::loops, "mrvr.loops", nullptr);
}

PyMethodDef methods[] = {{"table", table, METH_NOARGS, nullptr}, {}};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_loops", nullptr, 0, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC MRVR_INIT_FUNCTION() { return PyModuleDef_Init(&definition); }
