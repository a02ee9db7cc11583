// What a save asks of the system, and in which order. These definitions take the C library's place.
#if defined(__linux__)
#include <sys/syscall.h>

#include "kept_models.hpp"
#include "mrvr/model.hpp"

namespace mrvr::test {

/// Sees the name of each call and the facts of its file, and returns an error number or 0.
std::function<int(const std::string&, const struct stat&)> spy;

bool spy_objects(const char* call, int descriptor) {
  struct stat facts{};
  fstat(descriptor, &facts);
  const int error = spy ? spy(call, facts) : 0;
  errno = error;
  return error != 0;
}

}  // namespace mrvr::test

extern "C" int fsync(int descriptor) {
  if (mrvr::test::spy_objects("fsync", descriptor)) return -1;
  return static_cast<int>(syscall(SYS_fsync, descriptor));
}

extern "C" int fchown(int descriptor, uid_t owner, gid_t group) noexcept {
  if (mrvr::test::spy_objects("fchown", descriptor)) return -1;
  return static_cast<int>(syscall(SYS_fchown, descriptor, owner, group));
}

namespace mrvr::test {
namespace {

struct SpiedFile : Scratch {
  SpiedFile() { std::ofstream(path) << "old"; }
  ~SpiedFile() { spy = {}; }

  void save() const { load(kept_path("version1")).save(path); }
  [[nodiscard]] bool is_old() const { return read_bytes(path) == "old"; }

  const std::filesystem::path path = folder / "model";
};

TEST(save_syncs_the_draft_before_the_rename_and_the_folder_after) {
  const SpiedFile file;
  std::string events;
  spy = [&](const std::string& call, const struct stat& facts) {
    if (call != "fsync") return 0;
    events += text(S_ISDIR(facts.st_mode) ? "folder" : "draft", file.is_old() ? " old " : " new ");
    return 0;
  };
  file.save();
  CHECK(events == "draft old folder new ");
}

TEST(save_reports_a_failed_sync_unless_there_is_none_to_be_had) {
  const SpiedFile file;
  spy = [](const std::string&, const struct stat&) { return EIO; };
  CHECK_THROWS(std::filesystem::filesystem_error, "cannot save", file.save());
  CHECK(file.is_old() && std::distance(std::filesystem::directory_iterator(file.folder), {}) == 1);
  spy = [](const std::string&, const struct stat&) { return EINVAL; };
  file.save();
  CHECK(!file.is_old());
}

TEST(draft_is_private_until_it_has_the_owner_of_its_target) {
  const SpiedFile file;
  chmod(file.path.c_str(), 0640);
  std::vector<mode_t> modes;
  spy = [&](const std::string&, const struct stat& facts) {
    if (S_ISREG(facts.st_mode)) modes.push_back(facts.st_mode & 0777U);
    return 0;
  };
  file.save();
  CHECK(modes == std::vector<mode_t>{0600, 0640});
}

}  // namespace
}  // namespace mrvr::test
#endif
