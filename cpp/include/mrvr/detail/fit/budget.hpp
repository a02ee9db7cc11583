// How a fit of a given size is run, and whether it can be. docs/limits.md states these figures.
#pragma once

#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/data/settings.hpp"
#include "mrvr/detail/kernel/design.hpp"
#include "mrvr/detail/kernel/spectra.hpp"
#include "mrvr/detail/rvm/solution.hpp"

namespace mrvr::detail {

/// Up to so many rows, every row is a candidate unless the user says otherwise. Beyond that, a
/// sample of at least so many chooses the candidates.
inline constexpr Index most_rows_as_candidates = 8192;
/// It is larger if it is to refine the hyperparameters, within a bound on its values.
inline constexpr Index most_refining_rows = 20'000;
inline constexpr Index most_refining_values = 2'000'000;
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
inline Index candidate_limit(Shape shape, const Settings& settings) {
  const Index rows = shape.rows;
  const Index available = settings.kernel.is<Precomputed>() ? shape.inputs : rows;
  if (settings.method() == Method::sparse_gp) {  // It holds P×P matrices, as streaming does.
    return std::min({settings.max_candidates.value_or(most_automatic_candidates),
                     most_streamed_candidates, available});
  }
  if (settings.max_candidates) return std::min(*settings.max_candidates, available);
  const bool all =
      settings.kernel.is<Precomputed>() || settings.follows_paper() ||
      rows <= (settings.has_groups ? most_automatic_candidates : most_rows_as_candidates);
  return all ? available : most_automatic_candidates;
}

/// What is settled from a fit's shape, its settings and the free memory, before any value is read.
class Budget {
 public:
  /// Throws if the fit is too large. Rows that are not `at_hand` can only be streamed. The
  /// settings must outlive it.
  Budget(Shape shape, const Settings& settings, bool at_hand)
      : shape_(shape),
        settings_(settings),
        candidates_(candidate_limit(shape, settings)),
        rows_held_(shape.rows) {
    if (settings.spectra) shape_.inputs += spectral_filters(shape.inputs).n_outputs();
    const Index usual =
        std::min(settings.max_vectors.value_or(most_automatic_vectors), candidates_);
    const bool hold = candidates_ > most_streamed_candidates ||
                      (at_hand && is_quicker_to_hold() && fits(memory_needed(usual)));
    streams_ = !hold && shape.rows > std::max(most_rows_as_candidates, 4 * candidates_);
    if (streams_) rows_held_ = sample_size();
    require(at_hand || !hold || shape.rows <= 4 * most_streamed_candidates,
            "a fit of rows that are not in memory needs max_candidates of at most ",
            most_streamed_candidates);
    vectors_ = settings.max_vectors ? usual : vectors_that_fit(usual);
    check_size();
    cache_bytes_ =
        std::min(most_cache_bytes, 8 * real(rows_held_) * real(candidates_ + block_cols));
    if (!fits(4 * cache_bytes_)) cache_bytes_ = *free_memory_ / 4;
  }

  /// Whether all rows are summed in a pass, or else held.
  [[nodiscard]] bool streams() const { return streams_; }

  /// Which of the rows are held, ascending.
  [[nodiscard]] Indices sample_ranks() const {
    return Random(settings_.seed).subset(shape_.rows, rows_held_);
  }

  /// For settings that are its own, but perhaps for their floors.
  [[nodiscard]] SearchSettings search_settings(const Settings& settings) const {
    SearchSettings search = detail::search_settings(settings, vectors_, candidates_);
    search.cache_bytes = cache_bytes_;
    return search;
  }

 private:
  [[nodiscard]] Index sample_size() const {
    const bool refines = settings_.learns_scale() && !settings_.has_groups;
    const Index refining =
        refines
            ? std::min(most_refining_rows, most_refining_values / (shape_.inputs + shape_.outputs))
            : 0;
    return std::min(shape_.rows, std::max({most_rows_as_candidates, 4 * candidates_, refining}));
  }

  /// By measured operations. Streaming has the pass and its P×P factors. A held row costs about the
  /// same whatever P is, and twice as much once the cache overflows.
  [[nodiscard]] bool is_quicker_to_hold() const {
    if (shape_.outputs > most_automatic_candidates) return true;  // The sums would be mostly V×V.
    if (!settings_.max_candidates || settings_.method() == Method::sparse_gp ||
        settings_.has_groups || settings_.follows_paper())
      return false;
    const double rows = real(shape_.rows);
    const double candidates = real(candidates_);
    const double streaming = 2 * candidates * candidates * (rows + 16 * candidates);
    return rows * (4 * rows * candidates < most_cache_bytes ? 1e6 : 2.2e6) < streaming &&
           rows * candidates <= most_kernel_values;
  }

  /// An upper estimate, in bytes.
  [[nodiscard]] double memory_needed(Index vectors) const {
    const double candidates = real(candidates_);
    const double held = real(rows_held_);
    const double outputs = real(shape_.outputs);
    const double dense = std::min(outputs, real(most_dense_outputs));
    const double searched = settings_.follows_paper() ? outputs : dense;
    const double blocks = settings_.targets.noise == Noise::diagonal ? searched : 1;
    const double set = std::min(candidates, 1.5 * real(vectors) + 512) + 1;
    double numbers = held * (4 * real(shape_.inputs) + 8 * outputs) + 8 * dense * dense +
                     4 * real(settings_.targets.known_noise.size());
    double rows = held;
    if (streams_) {
      rows = candidates + outputs;
      numbers += held * rows + 8 * rows * rows;
    }
    if (settings_.method() == Method::sparse_gp)
      return 8 * (numbers + (2 * held + 7 * candidates) * candidates);
    if (settings_.has_groups) numbers += 2 * held * candidates;
    const double per_block = settings_.follows_paper() ? 5 * candidates : 0;
    numbers += 2 * (rows + candidates) * set + blocks * (2 * set * set + per_block) + 4 * set * set;
    return 8 * numbers;
  }

  /// Looks at the system once at most.
  bool fits(double bytes) {
    if (bytes < negligible_bytes) return true;
    if (!free_memory_) free_memory_ = available_memory();
    return bytes < *free_memory_;
  }

  Index vectors_that_fit(Index vectors) {
    constexpr Index least_useful = 100;
    while (vectors > least_useful && !fits(memory_needed(vectors))) {
      vectors = std::max(least_useful, 3 * vectors / 4);
    }
    return vectors;
  }

  void check_size() {
    const double bytes = memory_needed(vectors_);
    const double values = real(rows_held_) * real(candidates_);
    if (values <= most_kernel_values && fits(bytes)) return;
    const std::string job =
        text("a fit of ", shape_.rows, " rows, ", shape_.outputs, " outputs and ", candidates_,
             " candidates with up to ", vectors_, " vectors");
    const bool by_outputs = shape_.outputs > candidates_;
    require_memory(
        bytes, job,
        by_outputs ? "fit fewer columns of Y at a time" : "lower max_candidates or max_vectors");
    require(values <= most_kernel_values, job, " needs ", values, " kernel values (",
            std::round(8 * values / 0x1p30), " GiB) in every pass, and the limit is ",
            most_kernel_values, "; lower max_candidates");
  }

  Shape shape_;  // The outputs of any filters count as inputs.
  const Settings& settings_;
  Index candidates_;
  Index rows_held_;
  bool streams_ = false;
  Index vectors_ = 0;
  double cache_bytes_ = 0;
  std::optional<double> free_memory_;
};

}  // namespace mrvr::detail
