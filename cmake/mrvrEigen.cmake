# A program must hold only one Eigen, so that of the surrounding project wins over the pinned copy,
# whether the project finds it before mrvr or after. The private target mrvr::eigen is the winner.
cmake_policy(PUSH)
cmake_policy(VERSION 3.21...4.1)

function(mrvr_yield_to_eigen)
  get_target_property(yielded mrvr::eigen INTERFACE_LINK_LIBRARIES)
  if(yielded)
    return()
  endif()
  # An imported target is visible only from the folder that found it.
  get_property(packages GLOBAL PROPERTY PACKAGES_FOUND)
  if(NOT TARGET Eigen3::Eigen AND "Eigen3" IN_LIST packages)
    find_package(Eigen3 QUIET)
  endif()
  get_target_property(pinned mrvr::eigen INTERFACE_INCLUDE_DIRECTORIES)
  if(TARGET Eigen3::Eigen AND NOT (pinned AND Eigen3_VERSION AND Eigen3_VERSION VERSION_LESS 3.4))
    set_property(TARGET mrvr::eigen PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
    target_link_libraries(mrvr::eigen INTERFACE Eigen3::Eigen)
  endif()
endfunction()

# `pinned` is the folder of mrvr's own copy. It may be empty if Eigen3::Eigen exists.
function(mrvr_share_eigen pinned)
  if(NOT TARGET mrvr::eigen)
    add_library(mrvr::eigen INTERFACE IMPORTED GLOBAL)
    set_property(TARGET mrvr::eigen PROPERTY INTERFACE_INCLUDE_DIRECTORIES ${pinned})
  endif()
  mrvr_yield_to_eigen()
  cmake_language(DEFER CALL mrvr_yield_to_eigen)
  cmake_language(DEFER DIRECTORY "${CMAKE_SOURCE_DIR}" CALL mrvr_yield_to_eigen)
endfunction()

cmake_policy(POP)
