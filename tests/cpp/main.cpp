// Usage: mrvr_tests [part of a test's name]
#include <chrono>
#include <cstdio>

#include "harness.hpp"

int main(int argc, char** argv) {
  using Clock = std::chrono::steady_clock;
  int ran = 0;
  int failed = 0;
  for (const mrvr::test::Test& test : mrvr::test::all_tests) {
    if (argc > 1 && std::strstr(test.name, argv[1]) == nullptr) continue;
    std::printf("%-70s", test.name);
    std::fflush(stdout);  // A sanitizer's report then follows the name.
    const auto start = Clock::now();
    std::string failure;
    try {
      test.run();
    } catch (const mrvr::test::Failure& error) {
      failure = error.message;
    } catch (const std::exception& error) {
      failure = std::string("unexpected exception: ") + error.what();
    }
    ++ran;
    if (failure.empty()) {
      std::printf("ok %5.1f s\n", std::chrono::duration<double>(Clock::now() - start).count());
    } else {
      ++failed;
      std::printf("FAILED\n  %s\n", failure.c_str());
    }
  }
  std::printf("%d of %d tests passed\n", ran - failed, ran);
  return ran > 0 && failed == 0 ? 0 : 1;
}
