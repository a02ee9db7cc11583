// The cores and the memory that this process may use.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <fstream>
#include <string>
#include <thread>

#include "mrvr/detail/base/types.hpp"

#if defined(__linux__)
#include <sched.h>
#include <sys/mman.h>
#endif
#if defined(__unix__) || defined(__APPLE__)
#include <sys/resource.h>
#include <unistd.h>
#endif

namespace mrvr::detail {

/// The number after `key` in a file of the kernel's, or its first word if there is no key.
inline double read_number(const std::string& path, double fallback, const std::string& key = {}) {
  std::ifstream file(path);
  for (std::string word; !key.empty() && file >> word && word != key;) {
  }
  double value = 0;
  return file >> value ? value : fallback;
}

/// The folders of this process's version 2 control group and of its ancestors.
inline std::vector<std::string> control_groups() {
  const std::string root = "/sys/fs/cgroup";
  std::vector<std::string> folders{root};
  std::ifstream file("/proc/self/cgroup");
  for (std::string line; std::getline(file, line);) {
    if (line.rfind("0::/", 0) != 0) continue;
    for (std::string path = line.substr(3); path.size() > 1; path.resize(path.rfind('/'))) {
      folders.push_back(root + path);
    }
  }
  return folders;
}

/// Bytes left under the limit of the control group in `folder`, of version 2 or 1.
inline double group_headroom(const std::string& folder) {
  // Cached file pages count as used, but the kernel gives them back.
  const double cached = read_number(folder + "/memory.stat", 0, "inactive_file");
  return cached + std::min(read_number(folder + "/memory.max", infinity) -
                               read_number(folder + "/memory.current", 0),
                           read_number(folder + "/memory.limit_in_bytes", infinity) -
                               read_number(folder + "/memory.usage_in_bytes", 0));
}

/// Bytes that can still be allocated: the least of what the machine, the container and the
/// address-space limit leave. Infinite where the system does not say.
inline double available_memory() {
  double bytes = 1024 * read_number("/proc/meminfo", infinity, "MemAvailable:");
  for (const std::string& folder : control_groups()) {
    bytes = std::min(bytes, group_headroom(folder));
  }
  bytes = std::min(bytes, group_headroom("/sys/fs/cgroup/memory"));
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

/// For a large matrix that is yet to be filled. Touching fresh memory a small page at a time can
/// take longer than computing what goes into it.
template <class Dense>
void prefer_huge_pages([[maybe_unused]] Dense& matrix) {
#if defined(__linux__) && defined(MADV_HUGEPAGE)
  constexpr std::size_t page = 1U << 21U;
  auto* bytes = reinterpret_cast<char*>(matrix.data());
  const std::size_t size = matrix.size() * sizeof *matrix.data();
  const std::size_t skipped = -reinterpret_cast<std::uintptr_t>(bytes) % page;
  if (size >= 2 * page) madvise(bytes + skipped, (size - skipped) / page * page, MADV_HUGEPAGE);
#endif
}

/// The cores in this process's affinity mask and container quota, capped by OMP_NUM_THREADS.
inline int usable_cores() {
  double cores = std::thread::hardware_concurrency();
#if defined(__linux__)
  cpu_set_t mask;
  if (sched_getaffinity(0, sizeof mask, &mask) == 0) cores = CPU_COUNT(&mask);
  std::ifstream quota_file("/sys/fs/cgroup/cpu.max");
  double quota = 0;
  double period = 0;
  if (quota_file >> quota >> period) cores = std::min(cores, std::ceil(quota / period));
#endif
  if (const char* setting = std::getenv("OMP_NUM_THREADS")) {
    const double cap = std::strtod(setting, nullptr);
    if (cap >= 1) cores = std::min(cores, cap);
  }
  return std::max(1, static_cast<int>(cores));
}

}  // namespace mrvr::detail
