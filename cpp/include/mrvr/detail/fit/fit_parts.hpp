// From the rows to the parts of a model. Exact outputs never share one with noisy ones.
#pragma once

#include "mrvr/detail/data/exact_runs.hpp"
#include "mrvr/detail/fit/structure_search.hpp"

namespace mrvr::detail {

/// The outputs that its places and those of its drift's sources stand for become `numbers`(them).
template <class Numbers>
void renumber_outputs(Expansion& expansion, const Numbers& numbers) {
  expansion.places = numbers(expansion.places);
  for (Expansion& source : expansion.drift.sources) renumber_outputs(source, numbers);
}

/// The parts of a model that hold just these ascending outputs, as a start for a fit of them alone.
inline std::optional<ModelState> parts_for(const ModelState& model, const Indices& outputs) {
  ModelState own;
  Indices held;
  for (const Expansion& part : model.expansions) {
    if (part.places.empty() || !std::binary_search(outputs.begin(), outputs.end(), part.places[0]))
      continue;
    held.insert(held.end(), part.places.begin(), part.places.end());
    renumber_outputs(own.expansions.emplace_back(part),
                     [&](const Indices& places) { return ranks_in(outputs, places); });
  }
  if (ascending_and_distinct(held) != outputs) return std::nullopt;
  if (count(own.expansions) > 1) own.whole.emplace();
  return own;
}

/// For outputs that are all exact or all noisy. It follows the `start`, if one is given.
inline FittedParts fit_parts(Workers& workers, TrainingRows& rows, const Settings& settings,
                             const ModelState* start, Monitor& monitor) {
  if (settings.adapt) return StructureSearch(workers, rows, settings, monitor).run(start);
  const Expansion* earlier = start != nullptr ? &start->first() : nullptr;
  const Selection selection = select(workers, rows.sample(), settings, earlier, monitor);
  FittedParts parts;
  FittedPart& part = parts.emplace_back(fit_part(workers, rows, settings, selection, monitor));
  const std::optional<Selection> reduced =
      with_reduced_projection(workers, selection, part.expansion, rows.sample(), settings);
  if (reduced && !monitor.stopped()) part = fit_part(workers, rows, settings, *reduced, monitor);
  return parts;
}

/// Exact outputs and noisy ones are fitted apart, and the exact ones first take the vectors that
/// they need. If there is no room for all their runs, what the vectors leave counts as noise.
class SeparateFits {
 public:
  SeparateFits(Workers& workers, TrainingRows& rows, const Settings& settings,
               const ModelState* start, Monitor& monitor)
      : workers_(workers), rows_(rows), settings_(settings), start_(start), monitor_(monitor) {}

  FittedParts run(const Indices& exact) {
    const Indices all = followed_by_rest(exact, rows_.sample().y.cols());
    const Indices noisy(all.begin() + count(exact), all.end());
    add_exact(exact, count(noisy));
    if (!noisy.empty()) {
      Settings own = settings_for(noisy);
      if (own.max_vectors) *own.max_vectors -= count_vectors(parts_);
      add(noisy, own, nullptr);
    }
    sort_by_falling(parts_, [](const FittedPart& part) { return -part.outputs[0]; });
    return std::move(parts_);
  }

 private:
  void add_exact(const Indices& outputs, Index n_noisy) {
    Settings own = settings_for(outputs);
    own.targets.known_noise = {};
    std::optional<Index>& cap = own.max_vectors;
    const Index room = cap ? *cap - std::min<Index>(n_noisy, 1) : most_automatic_vectors;
    Dataset runs = distinct_runs(workers_, rows_.sample().of_outputs(outputs));
    own.interpolates = !rows_.is_sampled() && count_measured(runs.y).minCoeff() > 1 &&
                       runs.size() <= std::min(room, own.max_candidates.value_or(room));
    if (own.interpolates) {
      own.chooses_kernel = own.leaves_kernel_open();
      if (cap) cap = room;
    } else if (cap) {
      cap = std::max<Index>(room - room / (count(outputs) + n_noisy) * n_noisy, 1);
    }
    add(outputs, own, own.interpolates ? &runs : nullptr);
    for (FittedPart& part : parts_) {
      OutputCovariances& covariances = part.expansion.covariances;
      if (covariances.calibrated.empty()) covariances.calibrated = covariances.noise;
      covariances.noise = Covariance::independent(Vector::Zero(count(part.outputs)));
    }
  }

  [[nodiscard]] Settings settings_for(const Indices& outputs) const {
    Settings own = settings_.for_part(outputs, settings_.kernel.type());
    own.calibrate = true;
    own.output_names = settings_.names_of(outputs);
    return own;
  }

  /// The parts for these outputs, from their own rows or from these `runs`.
  void add(const Indices& outputs, const Settings& own, Dataset* runs) {
    TrainingRows rows(workers_, rows_, outputs, {}, own, Extent::all_rows);
    if (runs != nullptr) rows.replace_sample(std::move(*runs));
    const ModelState* start = start_;
    std::optional<ModelState> some;
    if (start != nullptr && count(outputs) < start->n_outputs()) {
      some = parts_for(*start, outputs);
      start = some ? &*some : nullptr;
    }
    for (FittedPart& part : fit_parts(workers_, rows, own, start, monitor_)) {
      part.outputs = pick(outputs, part.outputs);
      renumber_outputs(part.expansion,
                       [&](const Indices& places) { return pick(outputs, places); });
      parts_.push_back(std::move(part));
    }
    rows_.note_outliers(rows);
  }

  Workers& workers_;
  TrainingRows& rows_;
  const Settings& settings_;
  const ModelState* start_;
  Monitor& monitor_;
  FittedParts parts_;
};

}  // namespace mrvr::detail
