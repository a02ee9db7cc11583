# Installs the headers, the library, the pinned Eigen and the files behind find_package(mrvr).
include(CMakePackageConfigHelpers)

# The rules exist in any case, because a parent can export a target that links to ours only if ours
# is exported too.
set(when "")
if(NOT MRVR_INSTALL)
  set(when COMPONENT mrvr EXCLUDE_FROM_ALL)
endif()

set(config_dir "${CMAKE_INSTALL_DATADIR}/cmake/mrvr")
# Off the usual include path, so that it cannot shadow another Eigen.
set(eigen_dir "${CMAKE_INSTALL_INCLUDEDIR}/mrvr/extern")

install(DIRECTORY cpp/include/mrvr TYPE INCLUDE ${when})
install(FILES LICENSE DESTINATION "${CMAKE_INSTALL_DATADIR}/doc/mrvr" ${when})
set(has_eigen FALSE)
if(MRVR_EIGEN_INCLUDE)
  set(has_eigen TRUE)
  install(DIRECTORY "${MRVR_EIGEN_INCLUDE}/Eigen" DESTINATION "${eigen_dir}" ${when})
  install(FILES extern/eigen/NOTICE DESTINATION "${eigen_dir}" ${when})
endif()

install(TARGETS mrvr EXPORT mrvrTargets ${when})
set(any_architecture ARCH_INDEPENDENT)
if(MRVR_COMPILED)
  install(TARGETS mrvr_compiled EXPORT mrvrTargets ARCHIVE ${when})
  set(any_architecture "")
endif()
install(EXPORT mrvrTargets NAMESPACE mrvr:: DESTINATION "${config_dir}" ${when})
# The same for a parent's export(), which only needs to learn the names of our targets.
export(EXPORT mrvrTargets NAMESPACE mrvr:: FILE "${PROJECT_BINARY_DIR}/mrvrBuildTargets.cmake")

configure_package_config_file(cmake/mrvrConfig.cmake.in mrvrConfig.cmake
  INSTALL_DESTINATION "${config_dir}" PATH_VARS eigen_dir)
# Every release runs the programs of all earlier ones.
write_basic_package_version_file(mrvrConfigVersion.cmake
  COMPATIBILITY AnyNewerVersion ${any_architecture})
install(FILES cmake/mrvrEigen.cmake "${PROJECT_BINARY_DIR}/mrvrConfig.cmake"
  "${PROJECT_BINARY_DIR}/mrvrConfigVersion.cmake" DESTINATION "${config_dir}" ${when})
