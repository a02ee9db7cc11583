# A parent project that takes mrvr in with add_subdirectory.
cmake_minimum_required(VERSION 3.21)
project(parent LANGUAGES CXX)

add_subdirectory(../.. mrvr)

add_executable(parent main.cpp)
target_link_libraries(parent PRIVATE mrvr::mrvr)
