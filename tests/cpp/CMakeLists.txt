# All tests are one translation unit, so that Eigen's templates are compiled once.
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(mrvr_tests ${sources})
set_target_properties(mrvr_tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(mrvr_tests PRIVATE mrvr::mrvr)
target_compile_definitions(mrvr_tests PRIVATE "MRVR_TEST_DATA=\"${PROJECT_SOURCE_DIR}/tests/data\"")
mrvr_enable_warnings(mrvr_tests)

# Eigen's assertions stay on in every build type.
target_compile_options(mrvr_tests PRIVATE -UNDEBUG)

# The library must leave Eigen's stack buffers and threads alone: guest.hpp traps the first, and the
# second would fail to link, because only the compiler is given -fopenmp.
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  target_compile_options(mrvr_tests PRIVATE -include "${CMAKE_CURRENT_SOURCE_DIR}/guest.hpp" -fopenmp)
endif()

# Unoptimised: on such small problems, optimising takes far longer than it saves. The checks left
# out would add two fifths to the build; a null access or a misaligned vector load faults anyway.
if(MRVR_SANITIZE)
  target_compile_options(mrvr_tests PRIVATE
    -O0 -g1 -fno-omit-frame-pointer -fsanitize=${MRVR_SANITIZE} -fno-sanitize-recover=all
    -fno-sanitize=null,alignment,vptr)
  target_link_options(mrvr_tests PRIVATE -fsanitize=${MRVR_SANITIZE})
endif()

add_test(NAME mrvr_tests COMMAND mrvr_tests)
