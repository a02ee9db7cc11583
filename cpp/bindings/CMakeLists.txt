# The core, its inner loops again for each wider instruction set, and _cpu, which says which of
# those can run.
#
# They are never linked together: objects compiled with different flags would share Eigen's weak
# symbols, and a baseline call could land in AVX-512 code.

find_package(pybind11 3.0 CONFIG REQUIRED)

# fit.cpp takes as long as all the rest together. They take turns, so that it has a core to itself.
set_property(GLOBAL APPEND PROPERTY JOB_POOLS mrvr_in_turn=1)

function(mrvr_set_flags name)
  target_compile_features(${name} PRIVATE cxx_std_17)
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON
    CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON INTERPROCEDURAL_OPTIMIZATION OFF)
  # The core allocates what the wider loops sum, and the order of their sums follows its alignment.
  target_compile_definitions(${name} PRIVATE EIGEN_MAX_ALIGN_BYTES=64)
  mrvr_enable_warnings(${name})
endfunction()

function(mrvr_add_module name)
  Python_add_library(${name} MODULE WITH_SOABI ${ARGN})
  mrvr_set_flags(${name})
  set_target_properties(${name} PROPERTIES JOB_POOL_COMPILE mrvr_in_turn)
  if(SKBUILD)
    install(TARGETS ${name} LIBRARY DESTINATION mrvr)
  endif()
endfunction()

# Further arguments are compiler flags. widest_supported() in cpu.cpp must check what they allow.
function(mrvr_add_loops instruction_set)
  set(name _loops_${instruction_set})
  mrvr_add_module(${name} loops.cpp)
  target_link_libraries(${name} PRIVATE mrvr::mrvr)
  target_compile_definitions(${name} PRIVATE MRVR_INIT_FUNCTION=PyInit_${name})
  target_compile_options(${name} PRIVATE ${ARGN})
endfunction()

mrvr_add_module(_cpu cpu.cpp)
add_library(_core_fit OBJECT fit.cpp)
mrvr_set_flags(_core_fit)
mrvr_add_module(_core module.cpp search.cpp $<TARGET_OBJECTS:_core_fit>)
foreach(name _core _core_fit)
  target_link_libraries(${name} PRIVATE mrvr::mrvr pybind11::headers Python::Module)
  if(NOT MSVC)
    # In place of CMake's -O3, which would lengthen the long compilations.
    target_compile_options(${name} PRIVATE $<$<CONFIG:Release>:-O2>)
  endif()
endforeach()

# Ask the compiler, since CMAKE_SYSTEM_PROCESSOR names the host in macOS and Windows cross builds.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #if !defined(__x86_64__) && !defined(_M_X64)
  #error
  #endif
  int main() {}" MRVR_X86_BUILDS)

if(MRVR_X86_BUILDS)
  target_compile_definitions(_cpu PRIVATE MRVR_X86_BUILDS)
  if(MSVC)
    mrvr_add_loops(avx2 /arch:AVX2)
    mrvr_add_loops(avx512 /arch:AVX512)
  else()
    mrvr_add_loops(avx2 -mavx2 -mfma)
    mrvr_add_loops(avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl -mavx512bw
      # gcc 12 warns about its own AVX-512 intrinsics.
      $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized> $<$<CXX_COMPILER_ID:GNU>:-Wno-uninitialized>)
  endif()
endif()
