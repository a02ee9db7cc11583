cmake_minimum_required(VERSION 3.21...4.1)
project(mrvr VERSION 0.2.0 DESCRIPTION "Multi-output relevance vector regression" LANGUAGES CXX)

option(MRVR_COMPILED "Also build mrvr::compiled, the same interface as a static library" OFF)
option(MRVR_SYSTEM_EIGEN "Use the Eigen that find_package finds, and not the pinned one" OFF)
option(MRVR_INSTALL "Install mrvr with the rest of the project" ${PROJECT_IS_TOP_LEVEL})
option(MRVR_PYTHON "Build the Python extension module" OFF)
option(MRVR_TESTS "Build the C++ tests" OFF)
option(MRVR_WERROR "Treat warnings in mrvr's own sources as errors" OFF)
set(MRVR_SANITIZE "" CACHE STRING "Sanitizers for the C++ tests: address,undefined or thread")

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()

include(GNUInstallDirs)
find_package(Threads REQUIRED)
if(MRVR_PYTHON)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
endif()

set(MRVR_EIGEN_INCLUDE "")
if(NOT TARGET Eigen3::Eigen AND NOT MRVR_SYSTEM_EIGEN)
  add_subdirectory(extern/eigen)
endif()
if(NOT TARGET Eigen3::Eigen AND NOT MRVR_EIGEN_INCLUDE)
  find_package(Eigen3 CONFIG REQUIRED)
endif()
include(cmake/mrvrEigen.cmake)
mrvr_share_eigen("${MRVR_EIGEN_INCLUDE}")

add_library(mrvr INTERFACE)
add_library(mrvr::mrvr ALIAS mrvr)
target_include_directories(mrvr INTERFACE
  "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>"
  "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
target_compile_features(mrvr INTERFACE cxx_std_17)
target_link_libraries(mrvr INTERFACE Threads::Threads "$<BUILD_INTERFACE:mrvr::eigen>")

# On Windows, GCC spills AVX registers to addresses that it has not aligned. The assembler that
# comes with GCC 12 can make those moves unaligned.
set(mingw "$<AND:$<PLATFORM_ID:Windows>,$<COMPILE_LANG_AND_ID:CXX,GNU>>")
set(since_12 "$<VERSION_GREATER_EQUAL:$<CXX_COMPILER_VERSION>,12>")
target_compile_options(mrvr INTERFACE
  "$<$<COMPILE_LANG_AND_ID:CXX,MSVC>:/bigobj;/utf-8>"
  "$<${mingw}:-Wa$<COMMA>-mbig-obj>"
  "$<$<AND:${mingw},${since_12}>:-Wa$<COMMA>-muse-unaligned-vector-move>")

include(cmake/warnings.cmake)
if(MRVR_COMPILED OR MRVR_PYTHON)
  add_subdirectory(cpp/src)
endif()
if(MRVR_PYTHON)
  add_subdirectory(cpp/bindings)
endif()
if(MRVR_TESTS)
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
if(NOT (SKBUILD AND MRVR_PYTHON))
  include(cmake/install.cmake)
endif()
