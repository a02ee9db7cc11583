# A program must hold only one Eigen, so that of the surrounding project wins over the pinned copy,
# whether the project finds it before mrvr or after. The private target mrvr::eigen is the winner.
cmake_policy(PUSH)
cmake_policy(VERSION 3.21...4.1)

# Takes the Eigen of the current folder, or else one that any folder has found.
function(mrvr_yield_to_eigen)
  get_property(packages GLOBAL PROPERTY PACKAGES_FOUND)
  if(NOT TARGET Eigen3::Eigen AND "Eigen3" IN_LIST packages)
    find_package(Eigen3 QUIET)
  endif()
  # Old find modules spell their variables in capitals, and may define no target.
  get_target_property(has_one mrvr::eigen INTERFACE_INCLUDE_DIRECTORIES)
  foreach(version IN ITEMS ${Eigen3_VERSION} ${EIGEN3_VERSION})
    if(has_one AND version VERSION_LESS 3.4)
      return()
    endif()
  endforeach()
  if(NOT TARGET Eigen3::Eigen)
    if("Eigen3" IN_LIST packages AND EIGEN3_INCLUDE_DIR)
      set_property(TARGET mrvr::eigen PROPERTY INTERFACE_INCLUDE_DIRECTORIES ${EIGEN3_INCLUDE_DIR})
    endif()
    return()
  endif()

  # Other folders cannot link to a target that one folder imported, so that is copied.
  get_target_property(imported Eigen3::Eigen IMPORTED)
  get_target_property(global Eigen3::Eigen IMPORTED_GLOBAL)
  foreach(kind IN ITEMS INCLUDE_DIRECTORIES COMPILE_DEFINITIONS COMPILE_OPTIONS LINK_LIBRARIES)
    set(values "")
    if(imported AND NOT global)
      get_property(values TARGET Eigen3::Eigen PROPERTY INTERFACE_${kind})
    elseif(kind STREQUAL "LINK_LIBRARIES")
      set(values Eigen3::Eigen)
    endif()
    set_property(TARGET mrvr::eigen PROPERTY INTERFACE_${kind} ${values})
  endforeach()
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
