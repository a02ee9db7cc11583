// Whether an earlier model may spare a fit its teacher. docs/surrogates.md has the rule.
//
// A lesson holds for the rows and the options that it was learned from, and for little else. So a
// model keeps hashes of a few of those, and a poor start is never followed.
#pragma once

#include "mrvr/detail/fit/job.hpp"

namespace mrvr::detail {

inline void check_start(const ModelState& start, const Job& job, const Options& options) {
  const auto check = [](const char* what, const char* table, Index own, Index columns,
                        const auto& own_names, const auto& names) {
    require(own == columns, "start has ", own, " ", what, own == 1 ? "" : "s", ", but ", table,
            " has ", columns, columns == 1 ? " column" : " columns");
    for (Index k = 0; k < std::min(count(own_names), count(names)); ++k) {
      require(own_names[k] == names[k], "start is a model of other ", what, "s: column ", k, " of ",
              table, " is '", names[k], "', where start has '", own_names[k], "'");
    }
  };
  check("input", "X", start.n_inputs(), job.x().cols(), start.input_names, options.input_names);
  check("output", "Y", start.n_outputs(), job.y().cols(), start.output_names, options.output_names);
}

/// Of the options on which a lesson, or the choice of vectors, depends. Saved models hold its
/// results, so a change would make them no use as starts.
inline std::uint64_t hash_of(const Options& options) {
  std::uint64_t hash = 0;
  const auto add = [&](auto... values) {
    ((hash = hashed(hash, static_cast<double>(values))), ...);
  };
  add(options.noise, options.kernel, options.degree, options.coef0, options.search,
      options.whiten.has_value(), options.whiten.value_or(false), options.normalize_y,
      options.fit_intercept, options.groups.empty(), options.robust, options.adapt,
      options.max_candidates.value_or(0), options.tol.value_or(0), options.max_vectors.value_or(0),
      options.max_iter.value_or(0), count(options.length_scale));
  for (const double scale : options.length_scale) add(scale);
  for (const double entry : options.noise_cov.reshaped()) add(entry);
  return hash;
}

/// A job's rows as an Origin knows them.
class Witnesses {
 public:
  Witnesses(const Job& job, const Options& options) : job_(job), salt_(hash_of(options)) {}

  /// For a model that was fitted from nothing.
  [[nodiscard]] Origin origin_of(const ModelState& model) const {
    constexpr Index most_witnesses = 32;
    if (model.status == Status::stopped || job_.rows() < least_rows) return {};
    Indices hashes = job_.rows_at(stratified(job_.rows(), most_witnesses));
    for (Index& row : hashes) row = hash_of_row(row);
    return {job_.rows(), std::move(hashes), model.noise_std()};
  }

  /// Whether the rows that the two have in common are most of either's.
  [[nodiscard]] bool confirm(Workers& workers, const Origin& origin) const {
    const double needed = least_share * real(std::max(origin.rows, job_.rows()));
    if (origin.witnesses.empty() || real(std::min(origin.rows, job_.rows())) < needed) return false;
    const Indices wanted = ascending_and_distinct(origin.witnesses);
    std::vector<bool> found(wanted.size());
    for (Index row = 0; row < job_.x().rows(); ++row) {
      if (row % 1024 == 1023) workers.checkpoint();
      const Index hash = hash_of_row(row);
      const auto place = std::lower_bound(wanted.begin(), wanted.end(), hash);
      if (place != wanted.end() && *place == hash) found[place - wanted.begin()] = true;
    }
    return real(origin.rows * std::count(found.begin(), found.end(), true)) >=
           needed * real(count(found));
  }

 private:
  static constexpr double least_share = 0.75;
  /// On fewer rows, a few more can change the metric, and a teacher takes milliseconds.
  static constexpr Index least_rows = 100;

  [[nodiscard]] Index hash_of_row(Index row) const {
    std::uint64_t hash = hashed(salt_, job_.weights().size() > 0 ? job_.weights()[row] : 1);
    for (const Table* table : {&job_.x(), &job_.y()}) {
      for (Index j = 0; j < table->cols(); ++j) hash = hashed(hash, (*table)(row, j));
    }
    return static_cast<Index>(hash >> 1U);
  }

  const Job& job_;
  std::uint64_t salt_;
};

/// A full grid of exact values calls for a lesson of its own kind.
inline bool completes_a_lattice(const Job& job, const ModelState& start) {
  const auto lacks_one = [](const ModelState& part) {
    const Findings& found = part.heritage.findings;
    return found.ridge < Teacher::most_exact_share && !found.exact_lattice;
  };
  const ModelState::Expansions parts = start.expansions();
  return std::any_of(parts.begin(), parts.end(), lacks_one) && is_lattice(job.sample().x);
}

inline bool is_worth_following(Workers& workers, const ModelState& start, const Job& job,
                               const Options& options) {
  return (options.adapt || start.basis.kernel.type == options.kernel) &&
         Witnesses(job, options).confirm(workers, start.heritage.origin) &&
         !completes_a_lattice(job, start);
}

/// What a lesson fails to explain in the new rows passes for noise.
inline bool is_noisier(const ModelState& model, const Origin& origin) {
  constexpr double most_growth = 1.15;
  return !((model.noise_std().array() / origin.noise_std.array()).mean() < most_growth);
}

}  // namespace mrvr::detail
