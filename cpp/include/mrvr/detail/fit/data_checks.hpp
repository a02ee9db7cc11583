// The shapes and the contents of the data that a fit accepts.
#pragma once

#include "mrvr/detail/base/tables.hpp"
#include "mrvr/detail/data/dataset.hpp"
#include "mrvr/detail/preprocess/output_warp.hpp"

namespace mrvr::detail {

inline void check_shapes(const Table& x, const Table& y, const Vector& weights) {
  require(x.rows() == y.rows(), "X and Y must have the same number of rows, but have shapes ",
          shape_of(x), " and ", shape_of(y));
  require(x.cols() > 0, "X has no columns: its shape is ", shape_of(x));
  require(y.cols() > 0, "Y has no columns: its shape is ", shape_of(y));
  check_one_weight_each(x, weights);
}

/// `rows` is the number whose weight is positive.
inline void check_row_count(Index rows, bool weighted) {
  require(rows >= 2, "a fit needs at least 2 samples, but X has ", rows,
          rows == 1 ? " sample" : " samples", weighted ? " whose sample_weight is not zero" : "");
}

/// Empty `weights` are all 1.
inline void check_groups(const Indices& labels, const Table& x, const Vector& weights) {
  if (labels.empty()) return;
  require(count(labels) == x.rows(), "groups has shape (", labels.size(), ",), but X has shape ",
          shape_of(x));
  std::optional<Index> first;
  for (Index row = 0; row < x.rows(); ++row) {
    if (weights.size() > 0 && weights[row] == 0) continue;
    if (first.value_or(labels[row]) != labels[row]) return;
    first = labels[row];
  }
  throw std::invalid_argument(
      "groups must have at least 2 different labels: the error that one group shares cannot be "
      "told from the intercept");
}

/// For messages.
inline std::string column_called(const std::vector<std::string>& names, Index j,
                                 const char* table) {
  return text("column ", j, j < count(names) ? " ('" + names[j] + "')" : "", " of ", table);
}

/// `first_row` is the number by which y's first row is known to the user.
inline void check_ranges(const Table& y, const OutputWarps& ranges,
                         const std::vector<std::string>& names, Index first_row = 0) {
  for (Index i = 0; i < y.rows() && !ranges.empty(); ++i) {
    for (Index v = 0; v < y.cols(); ++v) {
      const OutputWarp& own = ranges.all[v];
      if (!own.excludes(y(i, v))) continue;
      throw std::invalid_argument(
          text(column_called(names, v, "Y"), " has ", exact_text(y(i, v)), " at row ",
               first_row + i, ", which is outside its output_range (", exact_text(own.low), ", ",
               exact_text(own.high), "); mend that value, or widen the range"));
    }
  }
}

/// Of each output's values.
inline void check_counts(const Indices& counts, const std::vector<std::string>& names) {
  for (Index v = 0; v < count(counts); ++v) {
    if (counts[v] >= 2) continue;
    throw std::invalid_argument(
        text(column_called(names, v, "Y"),
             counts[v] == 0 ? " has no measured value" : " has only 1 measured value",
             ", but each output needs at least 2 on rows of positive weight; drop that column"));
  }
}

inline void check_sample(const Dataset& sample, const std::vector<std::string>& names) {
  require(sample.noise.weights.maxCoeff() >= 1e-30, "sample_weight must have a value above 1e-30");
  if (!sample.noise.has_groups() || !sample.y.hasNaN()) return;
  for (const auto& [outputs, rows] : sample.patterns()) {
    require(count(sample.noise.groups(rows)) > 1, column_called(names, outputs[0], "Y"),
            " is measured in only 1 of the groups, but each output needs at least 2; drop that "
            "column");
  }
}

}  // namespace mrvr::detail
