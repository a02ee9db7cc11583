// Checking and reading the caller's tables.
#pragma once

#include <cmath>
#include <stdexcept>

#include "mrvr/detail/base/workers.hpp"
#include "mrvr/table.hpp"

namespace mrvr::detail {

/// Sums of squares of values up to this size, and of their reciprocals, stay far from overflow.
inline constexpr double largest_value = 1e100;

template <class... Parts>
void require(bool holds, const Parts&... message) {
  if (!holds) throw std::invalid_argument(text(message...));
}

inline std::string shape_of(const Table& table) {
  return text("(", table.rows(), ", ", table.cols(), ")");
}

/// `first_row` is the number by which the table's first row is known to the user.
inline void check_finite(Workers& workers, const Table& table, const std::string& name,
                         Index first_row = 0) {
  for (Index i = 0; i < table.rows(); ++i) {
    if (i % 1024 == 1023) workers.checkpoint();
    for (Index j = 0; j < table.cols(); ++j) {
      const double value = table(i, j);
      if (std::abs(value) <= largest_value) continue;
      const std::string found = std::isnan(value) ? "NaN" : text(value);
      throw std::invalid_argument(text(
          name, " has ", found, " at row ", first_row + i, ", column ", j,
          std::isfinite(value) ? "; rescale it to below 1e100" : "; all values must be finite"));
    }
  }
}

inline Matrix read_rows(const Table& table, const Indices& rows) {
  Matrix values(count(rows), table.cols());
  for (Index first = 0; first < count(rows); first += 64) {  // Suits either memory order.
    const Index end = std::min(first + 64, count(rows));
    for (Index j = 0; j < table.cols(); ++j) {
      for (Index i = first; i < end; ++i) values(i, j) = table(rows[i], j);
    }
  }
  return values;
}

/// A smaller need is not worth the look at the system.
inline constexpr double negligible_bytes = 32e6;

inline bool fits_in_memory(double bytes) {
  return bytes < negligible_bytes || bytes < available_memory();
}

/// Throws std::length_error unless the memory is there.
inline void require_memory(double bytes, const std::string& job, const std::string& remedy) {
  if (fits_in_memory(bytes)) return;
  const auto gibibytes = [](double size) { return std::ceil(size / 0x1p30 * 100) / 100; };
  throw std::length_error(text(job, " needs about ", gibibytes(bytes), " GiB of memory, but ",
                               gibibytes(available_memory()), " GiB is available; ", remedy));
}

}  // namespace mrvr::detail
