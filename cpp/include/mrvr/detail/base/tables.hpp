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

/// From Options::missing to the policy for X.
inline Missing policy_for_x(Missing missing) {
  return missing == Missing::impute ? missing : Missing::raise;
}

/// `first_row` is the number by which the table's first row is known to the user. Without a
/// `policy` for missing values, no option would allow them.
inline void check_finite(Workers& workers, const Table& table, const std::string& name,
                         Index first_row = 0, std::optional<Missing> policy = {}) {
  for (Index i = 0; i < table.rows(); ++i) {
    if (i % 1024 == 1023) workers.checkpoint();
    for (Index j = 0; j < table.cols(); ++j) {
      const double value = table(i, j);
      if (std::abs(value) <= largest_value) continue;
      const bool is_missing = std::isnan(value);
      if (is_missing && policy.value_or(Missing::raise) != Missing::raise) continue;
      const char* remedy = name == "Y" ? R"(, unless missing="skip" says that it was not measured)"
                                       : R"(, unless the fit has missing="impute")";
      throw std::invalid_argument(text(
          name, " has ", is_missing ? "NaN" : text(value), " at row ", first_row + i, ", column ",
          j, std::isfinite(value) ? "; rescale it to below 1e100" : "; all values must be finite",
          is_missing && policy ? remedy : ""));
    }
  }
}

inline void check_weights(const Vector& weights, Index first_row = 0) {
  for (Index i = 0; i < weights.size(); ++i) {
    if (weights[i] >= 0 && weights[i] <= 1e30) continue;
    throw std::invalid_argument(
        text("sample_weight must be finite, not negative and at most 1e30, but has ",
             std::isnan(weights[i]) ? "NaN" : text(weights[i]), " at row ", first_row + i));
  }
}

/// Empty `weights` are all 1.
inline void check_one_weight_each(const Table& x, const Vector& weights) {
  if (weights.size() == 0 || weights.size() == x.rows()) return;
  throw std::invalid_argument(
      text("sample_weight has shape (", weights.size(), ",), but X has shape ", shape_of(x)));
}

/// Of n rows from the `first`, those of positive weight. Empty `weights` are all 1.
inline Indices rows_that_count(const Vector& weights, Index n, Index first) {
  Indices rows;
  for (Index row = first; row < first + n; ++row) {
    if (weights.size() == 0 || weights[row] > 0) rows.push_back(row);
  }
  return rows;
}

inline Matrix read_rows(const Table& table, const Indices& rows) {
  Matrix values = unfilled(count(rows), table.cols());
  for (Index first = 0; first < count(rows); first += 64) {  // Suits either memory order.
    const Index end = std::min(first + 64, count(rows));
    for (Index j = 0; j < table.cols(); ++j) {
      for (Index i = first; i < end; ++i) values(i, j) = table(rows[i], j);
    }
  }
  return values;
}

inline Matrix read_all(const Table& table) { return read_rows(table, range(table.rows())); }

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
