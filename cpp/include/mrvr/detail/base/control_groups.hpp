// What Linux's control groups, of version 1 or 2, allow this process: a container's or a batch
// job's limits. Every ancestor's limit binds too.
#pragma once

#include <array>
#include <cstdlib>
#include <fstream>
#include <map>
#include <string>

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

/// The words of a file of the kernel's, or of a line of one.
template <class Stream = std::ifstream>
Stream words_of(const std::string& source) {
  Stream stream(source);
  stream.imbue(std::locale::classic());
  return stream;
}

/// The number after `key`, or the first word if there is no key.
inline double read_number(const std::string& path, double fallback, const std::string& key = {}) {
  std::ifstream file = words_of(path);
  for (std::string word; !key.empty() && file >> word && word != key;) {
  }
  double value = 0;
  return file >> value ? value : fallback;
}

class ControlGroups {
 public:
  /// `root` stands before every path.
  explicit ControlGroups(std::string root = {}) : root_(std::move(root)) {}

  /// The least quota, which may be a fraction, or infinity.
  [[nodiscard]] double cores() const {
    double least = infinity;
    for (const std::string& folder : folders("cpu")) {
      double quota = 0;
      double period = 0;
      if (!(words_of(folder + "/cpu.max") >> quota >> period)) {
        quota = read_number(folder + "/cpu.cfs_quota_us", -1);
        if (quota > 0) period = read_number(folder + "/cpu.cfs_period_us", 0);
      }
      if (quota > 0 && period > 0) least = std::min(least, quota / period);
    }
    return least;
  }

  /// The least room under a limit, in bytes, or infinity.
  [[nodiscard]] double free_memory() const {
    double least = infinity;
    for (const std::string& folder : folders("memory")) {
      double limit = read_number(folder + "/memory.limit_in_bytes", -1);
      const bool version1 = limit >= 0;
      if (!version1) limit = read_number(folder + "/memory.max", infinity);
      if (limit == infinity) continue;
      const Statistics statistics(folder);
      // Version 1 also tells of the ancestors that a container hides.
      limit = std::min(limit, statistics.value_or("hierarchical_memory_limit", limit));
      if (limit > 0x1p62) continue;  // Version 1's way to say that there is none.
      double used =
          read_number(folder + (version1 ? "/memory.usage_in_bytes" : "/memory.current"), 0);
      // Cached files count as used, but the kernel gives them back. In version 1 only the totals
      // include the descendants.
      for (const std::string key : {"active_file", "inactive_file"}) {
        used -= statistics.value_or("total_" + key, statistics.value_or(key, 0));
      }
      least = std::min(least, limit - std::max(used, 0.0));
    }
    return least;
  }

 private:
  /// A group's memory.stat, which the kernel computes anew for each reader.
  struct Statistics {
    explicit Statistics(const std::string& folder) {
      std::ifstream file = words_of(folder + "/memory.stat");
      double value = 0;
      for (std::string key; file >> key >> value;) values.emplace(key, value);
    }

    [[nodiscard]] double value_or(const std::string& key, double fallback) const {
      const auto found = values.find(key);
      return found == values.end() ? fallback : found->second;
    }

    std::map<std::string, double> values;
  };

  struct Mount {
    bool version1;
    std::string top;  ///< The group that it starts at: in a container, often the container's own.
  };

  static bool lists(const std::string& list, const std::string& item) {
    return text(",", list, ",").find(text(",", item, ",")) != std::string::npos;
  }

  /// mountinfo writes spaces and backslashes as \ooo.
  static std::string unescaped(std::string path) {
    for (std::size_t i = 0; i + 3 < path.size(); ++i) {
      if (path[i] != '\\') continue;
      path.replace(i, 4, 1, static_cast<char>(std::strtol(path.substr(i + 1, 3).c_str(), {}, 8)));
    }
    return path;
  }

  /// By their folders: the usual ones, and whatever the system lists.
  [[nodiscard]] std::map<std::string, Mount> mounts(const std::string& controller) const {
    std::map<std::string, Mount> found{{"/sys/fs/cgroup", {false, "/"}},
                                       {"/sys/fs/cgroup/" + controller, {true, "/"}}};
    if (controller == "cpu") found["/sys/fs/cgroup/cpu,cpuacct"] = {true, "/"};
    std::ifstream file(root_ + "/proc/self/mountinfo");
    for (std::string line; std::getline(file, line);) {
      const std::size_t dash = line.find(" - cgroup");
      if (dash == std::string::npos) continue;
      const bool version1 = line.compare(dash, 10, " - cgroup2") != 0;
      if (version1 && !lists(line.substr(line.rfind(' ') + 1), controller)) continue;
      std::string skipped;
      std::string top;
      std::string folder;
      words_of<std::istringstream>(line) >> skipped >> skipped >> skipped >> top >> folder;
      found[unescaped(folder)] = {version1, unescaped(top)};
    }
    return found;
  }

  /// This process's group for the controller, in version 2 and in version 1. Lines have the form
  /// number:controllers:group, and version 2 names no controllers.
  [[nodiscard]] std::array<std::string, 2> own_groups(const std::string& controller) const {
    std::array<std::string, 2> groups;
    std::ifstream file(root_ + "/proc/self/cgroup");
    for (std::string line; std::getline(file, line);) {
      const std::size_t start = line.find(':') + 1;
      const std::size_t end = line.find(":/", start);
      if (end == std::string::npos) continue;
      if (end == start) groups[0] = line.substr(end + 1);
      if (lists(line.substr(start, end - start), controller)) groups[1] = line.substr(end + 1);
    }
    return groups;
  }

  /// Of those groups and their ancestors. Some do not exist.
  [[nodiscard]] std::vector<std::string> folders(const std::string& controller) const {
    const std::array<std::string, 2> groups = own_groups(controller);
    std::vector<std::string> found;
    for (const auto& [folder, mount] : mounts(controller)) {
      std::string path = groups[mount.version1 ? 1 : 0];
      if (text(path, "/").rfind(mount.top + "/", 0) == 0) path.erase(0, mount.top.size());
      for (; path.size() > 1; path.resize(path.rfind('/')))
        found.push_back(text(root_, folder, path));
      found.push_back(root_ + folder);
    }
    return found;
  }

  std::string root_;
};

}  // namespace mrvr::detail
