cmake_minimum_required(VERSION 3.21...4.1)
project(mrvr VERSION 0.1.0 DESCRIPTION "Multi-output relevance vector regression" LANGUAGES CXX)

option(MRVR_PYTHON "Build the Python extension modules" OFF)
option(MRVR_TESTS "Build the C++ tests" OFF)
option(MRVR_WERROR "Treat warnings in the modules and the tests as errors" OFF)
set(MRVR_SANITIZE "" CACHE STRING "Sanitizers for the C++ tests: address,undefined or thread")

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()

include(GNUInstallDirs)
find_package(Threads REQUIRED)
if(MRVR_PYTHON)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
endif()

add_library(mrvr INTERFACE)
add_library(mrvr::mrvr ALIAS mrvr)
target_include_directories(mrvr INTERFACE
  "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>"
  "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
target_compile_features(mrvr INTERFACE cxx_std_17)
target_compile_options(mrvr INTERFACE "$<$<COMPILE_LANG_AND_ID:CXX,MSVC>:/bigobj;/utf-8>")
target_link_libraries(mrvr INTERFACE Threads::Threads)

# A program must hold only one Eigen, so the parent project's wins.
if(TARGET Eigen3::Eigen)
  target_link_libraries(mrvr INTERFACE "$<BUILD_INTERFACE:Eigen3::Eigen>")
else()
  add_subdirectory(extern/eigen)
  target_include_directories(mrvr SYSTEM INTERFACE "$<BUILD_INTERFACE:${MRVR_EIGEN_INCLUDE}>")
endif()

include(cmake/warnings.cmake)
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
