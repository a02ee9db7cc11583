// The rows and outputs from which a Gaussian process learns its hyperparameters.
#pragma once

#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/data/left_out.hpp"

namespace mrvr::detail {

struct GpProblem {
  Matrix targets;
  std::vector<Pattern> patterns;  ///< Of the targets, which are missing elsewhere.
  Indices positions;              ///< Of its rows among some Coordinates; empty if they are all.
  Indices outputs;                ///< The data's numbers for its targets.
  RelativeNoise noise;
  LeftOutSets left_out;
  bool has_mean = true;
  Matrix covariates;               ///< As in a Dataset. Only an exact process knows of them.
  bool noise_is_known = false;     ///< A row of weight 1 has noise of variance 1.
  double independent_outputs = 1;  ///< V′: outputs that repeat one another are no more evidence.

  void set_targets(Matrix values) {
    targets = std::move(values);
    patterns = targets.cols() > 0 ? patterns_of(targets) : std::vector<Pattern>();
  }

  [[nodiscard]] Index rows() const { return targets.rows(); }

  [[nodiscard]] Matrix points_in(const Coordinates& coordinates) const {
    return positions.empty() ? coordinates.points : pick_rows(coordinates.points, positions);
  }

  /// Of all outputs.
  [[nodiscard]] double share_of(const Pattern& pattern) const {
    return real(count(pattern.outputs)) / real(targets.cols());
  }

  /// How many measurements a pattern's rows are.
  [[nodiscard]] double values(const Pattern& pattern) const {
    return noise.counts.size() > 0 ? pick(noise.counts, pattern.rows).sum()
                                   : real(count(pattern.rows));
  }

  /// The same for a typical output.
  [[nodiscard]] double values() const {
    double sum = 0;
    for (const Pattern& pattern : patterns) sum += share_of(pattern) * values(pattern);
    return patterns.empty() ? real(rows()) : sum;
  }

  /// How many more rows it has.
  [[nodiscard]] double repeats() const {
    double sum = 0;
    for (const Pattern& pattern : patterns)
      sum += share_of(pattern) * (real(count(pattern.rows)) - values(pattern));
    return sum;
  }

  /// How many values the log posterior counts in all.
  [[nodiscard]] double independent_values() const { return values() * independent_outputs; }

  /// How many its held-out errors count, if whole sets of rows are left out.
  [[nodiscard]] double left_out_values() const {
    return std::min(real(count(left_out.sets)) * independent_outputs, independent_values());
  }

  [[nodiscard]] double fixed_effects() const {
    return real((has_mean ? 1 : 0) + covariates.cols());
  }

  /// Of each output.
  [[nodiscard]] Vector degrees_of_freedom() const {
    Vector all(targets.cols());
    for (const Pattern& pattern : patterns)
      put(all, pattern.outputs,
          Vector::Constant(count(pattern.outputs), values(pattern) - fixed_effects()));
    return all;
  }
};

/// Of more outputs than this, a sample stands for all.
inline constexpr Index most_outputs_seen = 64;

/// Each pattern costs a factorisation of its own.
inline constexpr Index most_patterns_seen = 12;

/// Of the outputs with these standard deviations, those that vary.
inline Indices outputs_seen(const Vector& deviation) {
  const Indices varying =
      indices_where(deviation.size(), [&](Index v) { return deviation[v] > 0; });
  return pick(varying, stratified(count(varying), most_outputs_seen));
}

/// The outputs seen, in a few patterns, with the outputs' numbers. Outputs that are
/// left out are all missing, and so constant.
inline std::pair<Matrix, Indices> with_few_patterns(const Matrix& y) {
  Indices outputs = outputs_seen(column_moments(y).deviation);
  Matrix seen = pick_cols(y, outputs);
  // If there is no room for all, those that get it come from everywhere.
  const Indices order =
      followed_by_rest(stratified(count(outputs), most_patterns_seen), count(outputs));
  put_cols(seen, order, in_few_patterns(pick_cols(seen, order), most_patterns_seen));
  return {std::move(seen), std::move(outputs)};
}

}  // namespace mrvr::detail
