// The cores and the memory that this process may use.
#pragma once

#include <atomic>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <thread>

#include "mrvr/detail/base/control_groups.hpp"

#if defined(__linux__)
#include <sched.h>
#endif
#if defined(__unix__) || defined(__APPLE__)
#include <sys/resource.h>
#include <unistd.h>
#endif

namespace mrvr::detail {

/// Bytes that can still be allocated: the least of what the machine, the container and the
/// address-space limit leave. Infinite where the system does not say.
inline double available_memory() {
  double bytes = 1024 * read_number("/proc/meminfo", infinity, "MemAvailable:");
  bytes = std::min(bytes, ControlGroups().free_memory());
#if defined(__unix__) || defined(__APPLE__)
  bytes = std::min(bytes, real(sysconf(_SC_PHYS_PAGES)) * real(sysconf(_SC_PAGESIZE)));
  for (const auto& [resource, usage] :
       {std::pair{RLIMIT_AS, "VmSize:"}, {RLIMIT_DATA, "VmData:"}}) {
    rlimit limit{};
    if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) continue;
    const double used = 1024 * read_number("/proc/self/status", 0, usage);
    bytes = std::min(bytes, static_cast<double>(limit.rlim_cur) - used);
  }
#endif
  return std::max(bytes, 0.0);
}

/// Reading it takes as long as a small prediction, so it is read once a second at most.
inline double core_quota() {
  using Clock = std::chrono::steady_clock;
  static std::atomic<double> quota{infinity};
  static std::atomic<Clock::rep> expiry{std::numeric_limits<Clock::rep>::min()};
  const Clock::duration now = Clock::now().time_since_epoch();
  if (now.count() >= expiry) {
    quota = ControlGroups().cores();
    expiry = (now + std::chrono::seconds(1)).count();
  }
  return quota;
}

/// The cores in this process's affinity mask and container quota, capped by OMP_NUM_THREADS.
inline int usable_cores() {
  double cores = std::thread::hardware_concurrency();
#if defined(__linux__)
  cpu_set_t mask;
  if (sched_getaffinity(0, sizeof mask, &mask) == 0) cores = CPU_COUNT(&mask);
  cores = std::min(cores, std::ceil(core_quota()));
#endif
  if (const char* setting = std::getenv("OMP_NUM_THREADS")) {
    const double cap = real(std::strtol(setting, nullptr, 10));  // The first, if it is a list.
    if (cap >= 1) cores = std::min(cores, cap);
  }
  return std::max(1, static_cast<int>(cores));
}

}  // namespace mrvr::detail
