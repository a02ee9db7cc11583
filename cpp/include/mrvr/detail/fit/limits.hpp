// How a job of a given size is run, and whether it can be. docs/limits.md states these figures.
#pragma once

#include "mrvr/detail/base/tables.hpp"
#include "mrvr/detail/solve/solve.hpp"

namespace mrvr::detail {

/// Up to so many rows, every row is a candidate unless the user says otherwise. Beyond that, a
/// sample of at least so many chooses the candidates.
inline constexpr Index most_rows_as_candidates = 8192;
inline constexpr Index most_automatic_candidates = 2048;
/// Streaming holds P×P sums. With more candidates the rows are held in memory instead.
inline constexpr Index most_streamed_candidates = 4096;
inline constexpr Index most_automatic_vectors = 2000;
/// N·P: a pass over more kernel values than this takes minutes, and a search needs dozens.
inline constexpr double most_kernel_values = 2e10;

struct Shape {
  Index rows;
  Index inputs;
  Index outputs;
};

/// At most so many bases are candidates.
inline Index candidate_limit(Index rows, Index inputs, const Options& options) {
  const Index available = options.kernel == Kernel::precomputed ? inputs : rows;
  if (has_student(options)) {  // It holds P×P matrices, as streaming does.
    return std::min({options.max_candidates.value_or(most_automatic_candidates),
                     most_streamed_candidates, available});
  }
  if (options.max_candidates) return std::min(*options.max_candidates, available);
  const bool all =
      options.kernel == Kernel::precomputed || options.search == Search::paper ||
      rows <= (options.groups.empty() ? most_rows_as_candidates : most_automatic_candidates);
  return all ? available : most_automatic_candidates;
}

/// How many rows are held in memory. If not all, the rest are streamed.
inline Index rows_held(Index rows, Index inputs, const Options& options) {
  const Index candidates = candidate_limit(rows, inputs, options);
  if (candidates > most_streamed_candidates) return rows;
  return std::min(rows, std::max(most_rows_as_candidates, 4 * candidates));
}

/// An upper estimate of the bytes that a fit with so many vectors needs.
inline double memory_needed(Shape shape, Index vectors, const Options& options) {
  const double candidates = real(candidate_limit(shape.rows, shape.inputs, options));
  const double held = real(rows_held(shape.rows, shape.inputs, options));
  const double outputs = real(shape.outputs);
  const double groups = options.noise == Noise::diagonal ? outputs : 1;
  const double set = std::min(candidates, 1.5 * real(vectors) + 512) + 1;
  double numbers = held * (4 * real(shape.inputs) + 8 * outputs) + 8 * outputs * outputs;
  double rows = held;
  if (held < real(shape.rows)) {
    rows = candidates + outputs;
    numbers += held * rows + 8 * rows * rows;
  }
  if (has_student(options)) return 8 * (numbers + (2 * held + 7 * candidates) * candidates);
  if (!options.groups.empty()) numbers += 2 * held * candidates;
  const double per_group = options.search == Search::paper ? 5 * candidates : 0;
  numbers += 2 * (rows + candidates) * set + groups * (2 * set * set + per_group) + 4 * set * set;
  return 8 * numbers;
}

/// The most vectors: the user's cap, or as many as are useful and fit in memory.
inline Index vector_limit(Shape shape, const Options& options) {
  constexpr Index least_useful = 100;
  const Index candidates = candidate_limit(shape.rows, shape.inputs, options);
  if (options.max_vectors) return std::min(*options.max_vectors, candidates);
  Index vectors = std::min(most_automatic_vectors, candidates);
  while (vectors > least_useful && !fits_in_memory(memory_needed(shape, vectors, options))) {
    vectors = std::max(least_useful, 3 * vectors / 4);
  }
  return vectors;
}

inline void check_size(Shape shape, const Options& options) {
  const Index candidates = candidate_limit(shape.rows, shape.inputs, options);
  const Index vectors = vector_limit(shape, options);
  const double bytes = memory_needed(shape, vectors, options);
  const double values = real(rows_held(shape.rows, shape.inputs, options)) * real(candidates);
  if (values <= most_kernel_values && fits_in_memory(bytes)) return;
  const std::string job = text("a fit of ", shape.rows, " rows, ", shape.outputs, " outputs and ",
                               candidates, " candidates with up to ", vectors, " vectors");
  const bool by_outputs = 128 * real(shape.outputs) * real(shape.outputs) > bytes;
  require_memory(bytes, job,
                 by_outputs ? "noise_cov is V×V, so fit fewer columns of Y at a time"
                            : "lower max_candidates or max_vectors");
  require(values <= most_kernel_values, job, " needs ", values, " kernel values (",
          std::round(8 * values / 0x1p30), " GiB) in every pass, and the limit is ",
          most_kernel_values, "; lower max_candidates");
}

}  // namespace mrvr::detail
