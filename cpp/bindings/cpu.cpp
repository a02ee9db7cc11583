// The module _cpu: which builds of the inner loops this machine can run.
//
// It uses Python's C API alone, so that it compiles in a moment and runs on any processor.
#include <Python.h>

#include <cstdint>

#ifdef MRVR_X86_BUILDS
#ifdef _MSC_VER
#include <intrin.h>
#else
#include <cpuid.h>
#endif
#endif

namespace {

enum class InstructionSet { baseline, avx2, avx512 };

#ifdef MRVR_X86_BUILDS

struct Registers {
  std::uint32_t eax, ebx, ecx, edx;
};

Registers cpuid(int leaf) {
#ifdef _MSC_VER
  int r[4];
  __cpuidex(r, leaf, 0);
  return {std::uint32_t(r[0]), std::uint32_t(r[1]), std::uint32_t(r[2]), std::uint32_t(r[3])};
#else
  Registers r{};
  __cpuid_count(leaf, 0, r.eax, r.ebx, r.ecx, r.edx);
  return r;
#endif
}

/// XCR0: the registers that the operating system saves when it switches threads.
std::uint32_t saved_registers() {
#ifdef _MSC_VER
  return static_cast<std::uint32_t>(_xgetbv(0));
#else
  std::uint32_t low = 0;
  __asm__ volatile("xgetbv" : "=a"(low) : "c"(0) : "edx");
  return low;
#endif
}

template <int... Bits>
bool has_bits(std::uint32_t value) {
  return (((value >> Bits) & 1U) && ...);
}

/// Covers all that the flags in this folder's CMakeLists.txt let a compiler emit.
InstructionSet widest_supported() {
  // FMA, OSXSAVE and AVX. Without OSXSAVE, reading XCR0 is itself an illegal instruction.
  if (cpuid(0).eax < 7 || !has_bits<12, 27, 28>(cpuid(1).ecx)) return InstructionSet::baseline;
  const std::uint32_t features = cpuid(7).ebx;
  const std::uint32_t saved = saved_registers();
  // BMI1, AVX2 and BMI2; the XMM and YMM registers.
  if (!has_bits<3, 5, 8>(features) || !has_bits<1, 2>(saved)) return InstructionSet::baseline;
  // AVX-512 F, DQ, CD, BW and VL; the mask and ZMM registers.
  if (!has_bits<16, 17, 28, 30, 31>(features) || !has_bits<5, 6, 7>(saved)) {
    return InstructionSet::avx2;
  }
  return InstructionSet::avx512;
}

#else

InstructionSet widest_supported() { return InstructionSet::baseline; }

#endif

PyObject* supported(PyObject* /*module*/, PyObject* /*arguments*/) {
  const InstructionSet widest = widest_supported();
  if (widest == InstructionSet::avx512) return Py_BuildValue("(sss)", "baseline", "avx2", "avx512");
  if (widest == InstructionSet::avx2) return Py_BuildValue("(ss)", "baseline", "avx2");
  return Py_BuildValue("(s)", "baseline");
}

PyMethodDef methods[] = {{"supported", supported, METH_NOARGS, nullptr}, {}};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__cpu() { return PyModuleDef_Init(&definition); }
