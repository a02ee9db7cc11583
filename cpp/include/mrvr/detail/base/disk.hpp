// Reading and replacing whole files, while other processes do the same or the power fails.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>
#include <filesystem>
#include <memory>
#include <random>

#include "mrvr/detail/base/tables.hpp"

#if defined(_WIN32)
#include <io.h>
#else
#include <unistd.h>
#endif
#if defined(__linux__)
#include <sys/xattr.h>
#endif

namespace mrvr::detail {

using FilePath = std::filesystem::path;

/// A descriptor. What is learnt through it concerns one file, whatever becomes of the path.
/// Failures throw std::system_error.
class OpenFile {
 public:
#if defined(_WIN32)
  using Facts = struct _stat64;
#else
  using Facts = struct stat;
#endif

  OpenFile(const FilePath& path, int flags, int mode = 0) {
#if defined(_WIN32)
    descriptor_ = _wopen(path.c_str(), flags | O_BINARY | O_NOINHERIT, mode & 0600);
#else
    descriptor_ = open(path.c_str(), flags | O_CLOEXEC, mode);
#endif
    succeed(descriptor_);
  }
  OpenFile(const OpenFile&) = delete;
  OpenFile& operator=(const OpenFile&) = delete;
  ~OpenFile() { close(descriptor_); }

  [[nodiscard]] Facts facts() const {
    Facts facts{};
#if defined(_WIN32)
    succeed(_fstat64(descriptor_, &facts));
#else
    succeed(fstat(descriptor_, &facts));
#endif
    return facts;
  }

  /// Appends to `bytes` until they have this size, or the file ends.
  void read_up_to(std::uint64_t size, std::string& bytes) const {
    const std::size_t start = bytes.size();
    bytes.resize(size);
    bytes.resize(transfer(
        start, size, [&](std::size_t at, unsigned n) { return read(descriptor_, &bytes[at], n); }));
  }

  void write_all(const std::string& bytes) const {
    const std::size_t end = transfer(0, bytes.size(), [&](std::size_t at, unsigned n) {
      return write(descriptor_, &bytes[at], n);
    });
    if (end < bytes.size()) throw std::system_error(EIO, std::generic_category());
  }

  /// Waits for the disk, if the file system can.
  void sync() const {
#if defined(_WIN32)
    succeed(_commit(descriptor_));
#else
    if (fsync(descriptor_) != 0 && errno != EINVAL && errno != ENOTSUP) succeed(-1);
#endif
  }

  /// Takes the other's owner, group and permissions, as far as the user and the file system allow.
  /// No step opens this file to anyone to whom the other is closed.
  void take_access_of([[maybe_unused]] const OpenFile& other) const {
#if !defined(_WIN32)
    const Facts model = other.facts();
    mode_t mode = model.st_mode & 07777U;
    const bool same_group = fchown(descriptor_, model.st_uid, model.st_gid) == 0 ||
                            fchown(descriptor_, static_cast<uid_t>(-1), model.st_gid) == 0 ||
                            facts().st_gid == model.st_gid;
    if (!same_group) mode &= S_IRWXU | S_IRWXO | ((mode & S_IRWXO) << 3U);
#if defined(__linux__)
    // With an access list, the group's bits are a mask over it. The folder may have given us one.
    constexpr const char* name = "system.posix_acl_access";
    std::string list(1U << 16U, '\0');  // The most that Linux allows.
    const ssize_t size = fgetxattr(other.descriptor_, name, list.data(), list.size());
    fremovexattr(descriptor_, name);
    if (size > 0 && !(same_group && fsetxattr(descriptor_, name, list.data(), size, 0) == 0)) {
      mode &= S_IRWXU | S_IRWXO;
    }
#endif
    fchmod(descriptor_, mode);
#endif
  }

 private:
  static void succeed(int result) {
    if (result < 0) throw std::system_error(errno, std::generic_category());
  }

  /// A call may move fewer bytes than it is asked to, or be interrupted. Returns where it ended.
  template <class Call>
  static std::size_t transfer(std::size_t at, std::size_t end, const Call& call) {
    while (at < end) {
      const auto moved =
          call(at, static_cast<unsigned>(std::min<std::size_t>(end - at, 1U << 30U)));
      if (moved == 0) break;
      if (moved < 0 && errno != EINTR) succeed(-1);
      if (moved > 0) at += moved;
    }
    return at;
  }

  int descriptor_;
};

/// Runs work() on a path of the user's, and gives its failure that path and this description.
template <class Work>
auto with_path(const FilePath& path, const char* failure, const Work& work) {
  // The system would take the text before it for the whole.
  require(path.native().find(FilePath::value_type()) == FilePath::string_type::npos,
          "path must not contain a null character");
  try {
    return work();
  } catch (const std::system_error& error) {
    throw std::filesystem::filesystem_error(failure, path, error.code());
  }
}

/// The file that writing to `path` would write, which need not exist.
inline FilePath target_of(const FilePath& path) {
  namespace fs = std::filesystem;
  FilePath target = fs::absolute(path);
  if (fs::exists(target)) return fs::canonical(target);  // Throws for a loop of links.
  while (fs::is_symlink(target)) target = target.parent_path() / fs::read_symlink(target);
  return target;
}

/// Makes the folder's entries durable, where it can be opened: not on Windows, nor without the
/// right to list it.
inline void sync_folder(const FilePath& folder) {
  try {
    OpenFile(folder, O_RDONLY).sync();
  } catch (const std::system_error& error) {
    if (error.code() != std::errc::permission_denied) throw;
  }
}

/// Writes a draft beside the file and renames it, so that the old one stays whole until the new one
/// is. In other respects it acts as writing in place would.
inline void replace_file(const FilePath& path, const std::string& bytes) {
  namespace fs = std::filesystem;
  const fs::file_status status = fs::status(path);
  require(!fs::exists(status) || fs::is_regular_file(status) || fs::is_directory(status),
          "path must name a regular file");
  // A rename asks only for the folder's permission, so ask for the file's.
  std::unique_ptr<OpenFile> old;
  try {
    old = std::make_unique<OpenFile>(path, O_WRONLY);
  } catch (const std::system_error& error) {
    if (error.code() != std::errc::no_such_file_or_directory) throw;
  }

  const FilePath target = target_of(path);
  std::random_device entropy;
  const FilePath draft = target.parent_path() / text(".mrvr-", entropy(), entropy(), ".tmp");
  std::optional<OpenFile> file(std::in_place, draft, O_WRONLY | O_CREAT | O_EXCL,
                               old ? old->facts().st_mode & 0600 : 0666);
  try {
    if (old) file->take_access_of(*old);
    file->write_all(bytes);
    file->sync();
    file.reset();  // Windows renames no open file.
    old.reset();
    fs::rename(draft, target);
  } catch (...) {
    file.reset();
    std::error_code ignored;
    fs::remove(draft, ignored);
    throw;
  }
  sync_folder(target.parent_path());
}

}  // namespace mrvr::detail
