# Installs the headers, the pinned Eigen and the files behind find_package(mrvr).
include(CMakePackageConfigHelpers)

set(config_dir "${CMAKE_INSTALL_DATADIR}/cmake/mrvr")
# Off the usual include path, so that it cannot shadow another Eigen.
set(eigen_dir "${CMAKE_INSTALL_INCLUDEDIR}/mrvr/extern")

install(DIRECTORY cpp/include/mrvr TYPE INCLUDE)
install(FILES LICENSE TYPE DOC)
if(MRVR_EIGEN_INCLUDE)
  install(DIRECTORY "${MRVR_EIGEN_INCLUDE}/Eigen" DESTINATION "${eigen_dir}")
  install(FILES extern/eigen/NOTICE DESTINATION "${eigen_dir}")
endif()

install(TARGETS mrvr EXPORT mrvrTargets)
install(EXPORT mrvrTargets NAMESPACE mrvr:: DESTINATION "${config_dir}")
configure_package_config_file(cmake/mrvrConfig.cmake.in mrvrConfig.cmake
  INSTALL_DESTINATION "${config_dir}" PATH_VARS eigen_dir)
write_basic_package_version_file(mrvrConfigVersion.cmake
  COMPATIBILITY SameMinorVersion ARCH_INDEPENDENT)
install(FILES "${PROJECT_BINARY_DIR}/mrvrConfig.cmake" "${PROJECT_BINARY_DIR}/mrvrConfigVersion.cmake"
  DESTINATION "${config_dir}")
