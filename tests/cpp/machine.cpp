// Control groups, from folders of made-up files, and programs that have a locale of their own.
#include <map>

#include "kept_models.hpp"
#include "mrvr/mrvr.hpp"
#include "problems.hpp"

namespace mrvr::test {
namespace {

using Files = std::map<std::string, std::string>;

void check_limits(const Files& files, double cores, double memory) {
  const Scratch scratch;
  for (const auto& [name, contents] : files) {
    const std::filesystem::path path =
        scratch.folder / (name[0] == '/' ? name.substr(1) : "sys/fs/cgroup/" + name);
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path) << contents << "\n";
  }
  const ControlGroups groups(scratch.folder.string());
  const Case label(text("found ", groups.cores(), " cores and ", groups.free_memory(), " bytes"));
  CHECK(groups.cores() == cores && groups.free_memory() == memory);
}

TEST(control_groups_may_be_absent_or_unlimited) {
  check_limits({}, infinity, infinity);
  check_limits({{"/proc/self/cgroup", "0::/a"},
                {"a/cpu.max", "max 100000"},
                {"a/memory.max", "max"},
                {"a/memory.current", "500"}},
               infinity, infinity);
  check_limits({{"/proc/self/cgroup", "2:memory:/\n1:cpu:/\nnonsense\n"},
                {"cpu/cpu.cfs_quota_us", "-1"},
                {"cpu/cpu.cfs_period_us", "100000"},
                {"memory/memory.limit_in_bytes", "9223372036854771712"}},
               infinity, infinity);
}

TEST(control_groups_of_version_2_bind_at_every_level) {
  for (const std::string level : {"", "a/", "a/b:c/"}) {
    Files files{{"/proc/self/cgroup", "0::/a/b:c"},
                {"other/cpu.max", "1 100000"},
                {"other/memory.max", "1"}};
    for (const std::string any : {"", "a/", "a/b:c/"}) {
      files[any + "cpu.max"] = any == level ? "150000 100000" : "400000 100000";
      files[any + "memory.max"] = any == level ? "1000" : "5000";
      files[any + "memory.current"] = "990";
      files[any + "memory.stat"] = "anon 90\nfile 900\nshmem 50\ninactive_file 50\nactive_file 800";
    }
    check_limits(files, 1.5, 860);
  }
}

TEST(control_groups_of_version_1_bind_at_every_level) {
  for (const std::string level : {"/", "/slurm/", "/slurm/job/"}) {
    Files files{{"/proc/self/cgroup",
                 "4:cpuset:/other\n3:memory:/slurm/job\n2:cpu,cpuacct:/slurm/job\n0::/other"}};
    for (const std::string any : {"/", "/slurm/", "/slurm/job/"}) {
      files["cpu,cpuacct" + any + "cpu.cfs_quota_us"] = any == level ? "100000" : "-1";
      files["cpu,cpuacct" + any + "cpu.cfs_period_us"] = "50000";
      files["memory" + any + "memory.limit_in_bytes"] = any == level ? "1000" : "5000";
      files["memory" + any + "memory.usage_in_bytes"] = "990";
      files["memory" + any + "memory.stat"] =
          "inactive_file 1\nactive_file 2\ntotal_inactive_file 50\ntotal_active_file 800";
    }
    check_limits(files, 2, 860);
  }
}

TEST(control_groups_are_found_where_a_container_mounts_them) {
  check_limits({{"/proc/self/cgroup", "3:memory:/docker/1f/task\n2:cpuacct,cpu:/docker/1f/task"},
                {"/proc/self/mountinfo",
                 "20 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
                 "31 20 0:9 /docker/1f /my\\040groups rw master:4 - cgroup cgroup rw,cpuacct,cpu\n"
                 "32 20 0:8 /docker/1f /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory"},
                {"/my groups/task/cpu.cfs_quota_us", "50000"},
                {"/my groups/task/cpu.cfs_period_us", "100000"},
                {"memory/task/memory.limit_in_bytes", "9223372036854771712"},
                {"memory/task/memory.usage_in_bytes", "300"},
                {"memory/task/memory.stat", "hierarchical_memory_limit 1000"}},
               0.5, 700);
}

/// While it lives, the program's streams write 1234.5 as 1.234,5.
class DecimalCommas {
 public:
  DecimalCommas() : old_(std::locale::global(std::locale(std::locale(), new Punctuation))) {}
  DecimalCommas(const DecimalCommas&) = delete;
  DecimalCommas& operator=(const DecimalCommas&) = delete;
  ~DecimalCommas() { std::locale::global(old_); }

 private:
  struct Punctuation : std::numpunct<char> {
    char do_decimal_point() const override { return ','; }
    char do_thousands_sep() const override { return '.'; }
    std::string do_grouping() const override { return "\3"; }
  };

  std::locale old_;
};

TEST(locale_changes_no_report_message_or_limit) {
  const Model model = load(kept_path("version1"));
  const std::string report = model.report();
  const DecimalCommas commas;
  CHECK(model.report() == report);
  Options options;
  options.tol = -1234.5;
  const Waves data(10, 1, 1);
  CHECK_THROWS(std::invalid_argument, "-1234.5", mrvr::fit(data.x, data.y, options));
  check_limits({{"cpu.max", "150000 100000"}, {"memory.max", "1.5e3"}}, 1.5, 1500);
}

}  // namespace
}  // namespace mrvr::test
