// From the user's Options to Settings.
#pragma once

#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/fit/option_checks.hpp"

namespace mrvr::detail {

/// Of the options on which the hyperparameters, or the choice of vectors, depend. Saved models hold
/// its results, so a change would make them no use as starts.
inline std::uint64_t hash_of(const Options& options) {
  std::uint64_t hash = 0;
  const auto add = [&](auto... values) {
    ((hash = hashed(hash, static_cast<double>(values))), ...);
  };
  add(options.noise, options.kernel, options.degree, options.coef0, options.search,
      options.whiten.has_value(), options.whiten.value_or(false), options.normalize_y,
      options.fit_intercept, options.groups.empty(), options.robust,
      options.adapt_all ? 2 : static_cast<int>(options.adapt), options.max_candidates.value_or(0),
      options.tol.value_or(0), options.max_vectors.value_or(0), options.max_iter.value_or(0),
      count(options.length_scale));
  for (const double scale : options.length_scale) add(scale);
  for (const double entry : options.noise_cov.reshaped()) add(entry);
  if (options.missing == Missing::impute) add(options.missing);
  for (const Index u : ascending_and_distinct(options.categorical)) add(u);
  for (const auto& [u, period] : options.periodic) add(u, period);
  for (const auto& [low, high] : options.output_range) add(low, high);
  if (options.spectra) add(options.spectra);
  if (options.precision != Precision::float64) add(0, options.precision);
  return hash;
}

/// The weights, the groups and the callback are not settings: they go to the rows and the Monitor.
inline Settings resolve(const Options& options, Index inputs, Index outputs) {
  check_options(options, inputs, outputs);
  Settings settings;
  settings.kernel.terms = {
      Term::of(options.kernel, options.degree, options.coef0, options.kernel_function)};
  settings.length_scale = options.length_scale;
  settings.whiten = options.whiten;
  settings.keeps_origin = !options.fit_intercept && settings.kernel.is<DotProduct>();
  settings.calibrate = options.calibrate;

  TargetSettings& targets = settings.targets;
  targets.noise = options.noise;
  targets.search = options.search;
  targets.intercept = options.fit_intercept;
  targets.normalize = options.normalize_y;
  targets.centre = options.normalize_y && !settings.keeps_origin;
  // With a full Ω the default search can spend its bases on faint differences between outputs.
  targets.may_correlate = !settings.learns_scale() || settings.follows_paper();
  targets.known_noise = options.noise_cov;
  const Index n_exact = count(targets.exact_among(outputs));
  if (n_exact > 0) check_exact(options, n_exact < outputs);

  settings.max_vectors = options.max_vectors;
  settings.max_candidates = options.max_candidates;
  settings.max_iter = options.max_iter;
  settings.tolerance = options.tol;
  settings.n_threads = options.n_threads;
  settings.seed = options.random_state;
  settings.precision = options.precision;
  settings.floors = Floors::of(options.precision);

  settings.columns = {ascending_and_distinct(options.categorical), options.periodic,
                      options.missing == Missing::impute, output_ranges(options, outputs)};
  settings.spectra = options.spectra;
  settings.has_groups = !options.groups.empty();
  settings.skips_missing = options.missing != Missing::raise;
  settings.robust = options.robust;
  settings.adapt = options.adapt || options.adapt_all;
  settings.has_parts = settings.adapt || n_exact > 0;
  settings.chooses_kernel = settings.adapt && settings.leaves_kernel_open();
  settings.learns_form = options.adapt_all;
  settings.input_names = options.input_names;
  settings.output_names = options.output_names;
  settings.hash = hash_of(options);
  return settings;
}

}  // namespace mrvr::detail
