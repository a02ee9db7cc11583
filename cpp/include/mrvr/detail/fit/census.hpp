// Which values of Y are measured, and which rows a sample needs so that every output has some.
#pragma once

#include "mrvr/detail/base/tables.hpp"

namespace mrvr::detail {

struct Census {
  Vector weights;  ///< 0 also where nothing is measured; empty if all are 1.
  Indices counts;  ///< Of each output's values, on rows of positive weight.
};

inline Census take_census(Workers& workers, const Table& y, const Vector& weights) {
  Census census{weights, Indices(y.cols())};
  for (Index row = 0; row < y.rows(); ++row) {
    if (row % 1024 == 1023) workers.checkpoint();
    if (weights.size() > 0 && weights[row] == 0) continue;
    bool any = false;
    for (Index v = 0; v < y.cols(); ++v) {
      if (std::isnan(y(row, v))) continue;
      ++census.counts[v];
      any = true;
    }
    if (!any && census.weights.size() == 0) census.weights.setOnes(y.rows());
    if (!any) census.weights[row] = 0;
  }
  return census;
}

/// For messages.
inline std::string output_called(const Options& options, Index v) {
  const bool named = v < count(options.output_names);
  return text("column ", v, named ? " ('" + options.output_names[v] + "')" : "", " of Y");
}

inline void check_counts(const Indices& counts, const Options& options) {
  for (Index v = 0; v < count(counts); ++v) {
    if (counts[v] >= 2) continue;
    throw std::invalid_argument(
        text(output_called(options, v),
             counts[v] == 0 ? " has no measured value" : " has only 1 measured value",
             ", but each output needs at least 2 on rows of positive weight; drop that column"));
  }
}

/// A random sample of `held` rows would have too few values of a rare output. So every so many of
/// its values join the sample; 0 for the other outputs.
inline Indices strides_for(const Indices& counts, Index rows, Index held) {
  const Index wanted = std::clamp<Index>(held / std::max<Index>(count(counts), 1), 8, 512);
  Indices strides(counts.size());
  for (Index v = 0; v < count(counts) && held < rows; ++v) {
    if (real(counts[v]) * real(held) < real(wanted) * real(rows))
      strides[v] = std::max<Index>(1, counts[v] / wanted);
  }
  return strides;
}

/// Adds those rows to the ascending ones `sampled`. Each output has had so many values `before`
/// this table.
inline Indices with_rare_rows(Indices sampled, const Table& y, const Vector& weights,
                              const Indices& strides, const Indices& before) {
  for (Index v = 0; v < count(strides); ++v) {
    for (Index row = 0, seen = before[v]; row < y.rows() && strides[v] > 0; ++row) {
      if (std::isnan(y(row, v)) || (weights.size() > 0 && weights[row] == 0)) continue;
      if (seen++ % strides[v] == 0) sampled.push_back(row);
    }
  }
  return ascending_and_distinct(std::move(sampled));
}

}  // namespace mrvr::detail
