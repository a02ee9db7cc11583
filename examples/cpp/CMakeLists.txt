# A project of its own. Install mrvr to a prefix, then:
#   cmake -S . -B build -DCMAKE_PREFIX_PATH=<prefix> && cmake --build build
cmake_minimum_required(VERSION 3.21)
project(mrvr_examples LANGUAGES CXX)

# Eigen is many times slower without optimisation.
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(mrvr 0.1 REQUIRED)

# Installed with -DMRVR_COMPILED=ON, it compiles in seconds. Otherwise it is header-only.
set(library mrvr::mrvr)
if(TARGET mrvr::compiled)
  set(library mrvr::compiled)
endif()

foreach(example fit_and_predict predict_saved)
  add_executable(${example} ${example}.cpp)
  target_link_libraries(${example} PRIVATE ${library})
endforeach()
