// Reading and atomically writing model files.
#pragma once

#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <memory>
#include <random>

#include "mrvr/detail/model/format.hpp"

namespace mrvr::detail {

using FilePath = std::filesystem::path;

struct FileCloser {
  void operator()(std::FILE* file) const { static_cast<void>(std::fclose(file)); }
};
using File = std::unique_ptr<std::FILE, FileCloser>;

inline File open_file(const FilePath& path, bool create) {
#if defined(_WIN32)
  return File(_wfopen(path.c_str(), create ? L"wbx" : L"rb"));
#else
  return File(std::fopen(path.c_str(), create ? "wbx" : "rb"));
#endif
}

inline std::error_code last_error() { return {errno, std::generic_category()}; }

inline std::error_code write_new_file(const FilePath& path, const std::string& bytes) {
  const File file = open_file(path, true);
  if (!file || std::fwrite(bytes.data(), 1, bytes.size(), file.get()) != bytes.size() ||
      std::fflush(file.get()) != 0) {
    return last_error();
  }
#if defined(__unix__) || defined(__APPLE__)
  if (fsync(fileno(file.get())) != 0 && errno != EINVAL) return last_error();
#endif
  return {};
}

/// Writes beside the target and then renames, so that the old file stays whole until the new one
/// is.
inline void save_model(const ModelState& model, const FilePath& path) {
  namespace fs = std::filesystem;
  require(model.basis.kernel.type != Kernel::callable,
          "a model with a callable kernel cannot be saved, because a model file holds no code; "
          "fit with a built-in kernel or kernel=\"precomputed\", or in Python pickle the model");
  const FilePath target = fs::weakly_canonical(fs::absolute(path));  // A link stays a link.
  const fs::file_status old = fs::status(target);
  require(!fs::exists(old) || fs::is_regular_file(old) || fs::is_directory(old),
          "path must name a regular file");
  std::random_device entropy;
  const FilePath draft = target.parent_path() / text(".mrvr-", entropy(), entropy(), ".tmp");
  std::error_code error = write_new_file(draft, encode(model));
  std::error_code ignored;
  if (!error && fs::is_regular_file(old)) fs::permissions(draft, old.permissions(), ignored);
  if (!error) fs::rename(draft, target, error);
  if (error) {
    fs::remove(draft, ignored);
    throw fs::filesystem_error("cannot save the model", path, error);
  }
}

inline ModelState load_model(const FilePath& path) {
  const std::uintmax_t size = std::filesystem::file_size(path);
  const File file = open_file(path, false);
  std::string bytes;
  const auto read_up_to = [&](std::uintmax_t end) {
    const std::size_t start = bytes.size();
    bytes.resize(end);
    if (!file || std::fread(&bytes[start], 1, end - start, file.get()) != end - start) {
      throw std::filesystem::filesystem_error("cannot read the model", path, last_error());
    }
  };
  read_up_to(std::min<std::uintmax_t>(size, header_size));
  check_header(bytes, size);  // Before a large foreign file is read whole.
  read_up_to(size);
  return decode(bytes);
}

}  // namespace mrvr::detail
