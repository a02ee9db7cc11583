// The model files that earlier releases wrote; see tests/data/models/README.md.
#pragma once

#include <fstream>

#include "harness.hpp"
#include "mrvr/detail/model/io/format.hpp"

namespace mrvr::test {

inline constexpr const char* kept_models[] = {
    "version1",          "version1-poly",    "version1-precomputed",
    "version2",          "version2-wide",    "version2-holes",
    "version2-moved",    "version2-parts",   "version2-paper",
    "version2-diagonal", "version2-linear",  "version2-precomputed",
    "version2-noise",    "version2-resaved", "version3",
    "version3-parts",    "version3-forms",   "version3-columns",
    "version3-spectra",  "version3-single",  "version3-exact"};

inline std::filesystem::path kept_path(const std::string& name, const char* suffix = ".mrvr") {
  return std::filesystem::path(MRVR_TEST_DATA) / "models" / (name + suffix);
}

inline std::string read_bytes(const std::filesystem::path& path) {
  std::ifstream file(path, std::ios::binary);
  CHECK(file.is_open());
  return text(file.rdbuf());
}

/// A file whose header and checksum are right for any payload.
inline std::string sealed(const std::string& payload, std::uint64_t version = format_version) {
  std::string bytes(file_magic);
  append_integer(bytes, version, 4);
  append_integer(bytes, payload.size(), 8);
  bytes += payload;
  append_integer(bytes, checksum(bytes), 4);
  return bytes;
}

}  // namespace mrvr::test
