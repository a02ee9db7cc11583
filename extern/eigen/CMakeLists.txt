# Unpacks the pinned Eigen into include/ and sets MRVR_EIGEN_INCLUDE for the parent folder.
#
# The first of these that is at hand supplies the headers:
#   1. include/, from an earlier run or from the source distribution
#   2. the Python package cmeel-eigen, if it is installed
#   3. the archive named by MRVR_EIGEN_ARCHIVE
#   4. the wheel of cmeel-eigen, which pip downloads
# If none is, the variable stays empty, and the system's Eigen is used from then on.

set(eigen_version 3.4.1)
set(wheel_sha256 0ccd7b73fe8a72e2729784253c982e75d1790e0a8c71f302eb5a1fb1dd3a8a90)
set(headers_sha256 4fd6cd435f0861914c4edad1adfc83ea5282a21473bba1391e5cbfa8635d4ade)

set(MRVR_EIGEN_ARCHIVE "" CACHE FILEPATH "A wheel or archive of Eigen ${eigen_version}, for offline builds")
set(scratch "${CMAKE_CURRENT_BINARY_DIR}/scratch")

# The checksum of the names and contents of all files in <folder>/Eigen.
function(mrvr_hash_headers folder result)
  file(GLOB_RECURSE names RELATIVE "${folder}" "${folder}/Eigen/*")
  list(FILTER names EXCLUDE REGEX "/\\.") # File managers leave hidden files behind.
  list(SORT names)
  set(listing "")
  foreach(name IN LISTS names)
    file(SHA256 "${folder}/${name}" hash)
    string(APPEND listing "${hash}  ${name}\n")
  endforeach()
  string(SHA256 hash "${listing}")
  set(${result} ${hash} PARENT_SCOPE)
endfunction()

function(mrvr_installed_eigen result)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
            "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file(''))"
    OUTPUT_VARIABLE packages OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  file(TO_CMAKE_PATH "${packages}/cmeel.prefix/include/eigen3" folder)
  mrvr_hash_headers("${folder}" hash)
  if(hash STREQUAL headers_sha256)
    set(${result} "${folder}" PARENT_SCOPE)
  endif()
endfunction()

function(mrvr_download_eigen result)
  message(STATUS "Downloading Eigen ${eigen_version} with pip")
  file(WRITE "${scratch}/pin.txt" "cmeel-eigen==${eigen_version} --hash=sha256:${wheel_sha256}\n")
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -m pip download --quiet --no-deps --only-binary=:all:
            --require-hashes --requirement pin.txt
    WORKING_DIRECTORY "${scratch}" RESULT_VARIABLE failed ERROR_VARIABLE errors)
  if(failed)
    find_package(Eigen3 CONFIG QUIET)
    if(NOT Eigen3_FOUND)
      message(FATAL_ERROR
        "Could not download Eigen with Python and pip, nor find it. Install Eigen 3.4 or later, "
        "set Eigen3_DIR, or set MRVR_EIGEN_ARCHIVE to the wheel of cmeel-eigen ${eigen_version}."
        "\n${errors}")
    endif()
    message(STATUS "Could not download Eigen; using version ${Eigen3_VERSION} from ${Eigen3_DIR}")
    set(MRVR_SYSTEM_EIGEN ON CACHE BOOL "The pinned Eigen could not be had" FORCE)
    return()
  endif()
  file(GLOB wheel "${scratch}/*.whl")
  set(${result} "${wheel}" PARENT_SCOPE)
endfunction()

function(mrvr_extract_eigen archive result)
  file(ARCHIVE_EXTRACT INPUT "${archive}" DESTINATION "${scratch}/archive")
  file(GLOB_RECURSE marker "${scratch}/archive/signature_of_eigen3_matrix_library")
  get_filename_component(folder "${marker}" DIRECTORY)
  mrvr_hash_headers("${folder}" hash)
  if(NOT hash STREQUAL headers_sha256)
    message(FATAL_ERROR "${archive} does not hold the headers of Eigen ${eigen_version}")
  endif()
  set(${result} "${folder}" PARENT_SCOPE)
endfunction()

function(mrvr_unpack_eigen destination)
  file(REMOVE_RECURSE "${scratch}")
  set(source "")
  mrvr_installed_eigen(source)
  if(NOT source)
    set(archive "${MRVR_EIGEN_ARCHIVE}")
    if(NOT archive)
      mrvr_download_eigen(archive)
    endif()
    if(NOT archive)
      return()
    endif()
    mrvr_extract_eigen("${archive}" source)
  endif()
  file(REMOVE_RECURSE "${destination}/Eigen")
  file(COPY "${source}/Eigen" DESTINATION "${destination}")
  file(REMOVE_RECURSE "${scratch}")
endfunction()

# Several builds may configure this tree at once. One that cannot write here keeps its own copy.
set(include_dir "${CMAKE_CURRENT_SOURCE_DIR}/include")
execute_process(COMMAND "${CMAKE_COMMAND}" -E touch "${include_dir}.lock"
                RESULT_VARIABLE read_only ERROR_QUIET)
if(NOT read_only)
  file(LOCK "${include_dir}.lock" GUARD FILE)
endif()

mrvr_hash_headers("${include_dir}" hash)
if(read_only AND NOT hash STREQUAL headers_sha256)
  set(include_dir "${CMAKE_CURRENT_BINARY_DIR}/include")
  mrvr_hash_headers("${include_dir}" hash)
endif()
if(NOT hash STREQUAL headers_sha256)
  if(NOT Python_EXECUTABLE)
    find_program(Python_EXECUTABLE NAMES python3 python NO_CACHE)
  endif()
  mrvr_unpack_eigen("${include_dir}")
  mrvr_hash_headers("${include_dir}" hash)
endif()

if(hash STREQUAL headers_sha256)
  set(MRVR_EIGEN_INCLUDE "${include_dir}" PARENT_SCOPE)
endif()
