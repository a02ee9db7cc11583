// What a model that was read from a file must satisfy before it is used.
#pragma once

#include "mrvr/detail/base/archive.hpp"
#include "mrvr/detail/model/state.hpp"

namespace mrvr::detail {

/// The first pattern has the outputs that no other lists.
inline void assign_first_patterns(Expansion& expansion) {
  for (Expansion& source : expansion.drift.sources) assign_first_patterns(source);
  const Index outputs = expansion.n_outputs();
  std::vector<bool> taken(outputs);
  for (const Uncertainty& pattern : expansion.uncertainties) {
    for (const Index v : pattern.outputs) {
      require_sound(v >= 0 && v < outputs && !taken[v], "an index is out of range");
      taken[v] = true;
    }
  }
  expansion.uncertainties[0].outputs = indices_where(outputs, [&](Index v) { return !taken[v]; });
}

inline bool is_valid(const NoiseFunction& function, Index inputs, Index outputs) {
  const Matrix& centres = function.basis.centres;
  if (function.empty()) return function.map().stages().empty();
  return function.basis.kernel.is_valid() && function.map().is_valid(inputs) &&
         is_sized(centres, centres.rows(), function.map().n_outputs()) &&
         is_sized(function.weights, centres.rows(), outputs) &&
         is_sized(function.bias, outputs, 1) && is_sized(function.low, outputs, 1) &&
         is_sized(function.high, outputs, 1) &&
         (function.low.array() <= function.high.array()).all() &&
         function.high.maxCoeff() < NoiseFunction::largest_log;
}

inline bool is_valid(const WarmStart& start, const ColdFitRecord& cold_fit, Index outputs) {
  const auto is_within = [](double value, double least) { return value >= least && value < 1e200; };
  return is_within(start.noise_ratio, 1e-200) && is_within(start.hints.effective_parameters, -1) &&
         is_within(start.hints.selection_bias, 1) && is_within(start.hints.optimism, 0) &&
         is_within(start.shares.own, 1e-200) && is_within(start.shares.shared, 0) &&
         cold_fit.rows >= count(cold_fit.row_hashes) &&
         is_sized(cold_fit.noise_std, cold_fit.row_hashes.empty() ? 0 : outputs, 1);
}

/// It may also be empty.
inline bool is_valid(const Covariance& covariance, Index outputs) {
  const auto& [a, diagonal, factor] = covariance;
  if (diagonal.size() > 0) {
    return is_sized(a, 0, 0) && is_sized(diagonal, outputs, 1) && diagonal.minCoeff() >= 0 &&
           is_sized(factor, factor.rows(), outputs) && covariance.variances().allFinite();
  }
  if (!is_sized(factor, 0, 0)) return false;
  if (!is_sized(a, outputs, outputs)) return is_sized(a, 0, 0);
  for (Index j = 0; j < outputs; ++j) {
    for (Index i = 0; i < outputs; ++i) {
      if (!(std::abs(a(i, j)) <= 1.001 * std::sqrt(a(i, i)) * std::sqrt(a(j, j)) + 1e-300))
        return false;
    }
  }
  return true;
}

inline void validate_bases(const Expansion& expansion) {
  const InputMap& map = expansion.map();
  const Indices& sources = expansion.basis.sources;
  const Index size = count(sources);
  require_sound(expansion.kernel().is_valid(), "the kernel is not valid");
  const bool precomputed = expansion.kernel().is<Precomputed>();
  require_sound(!map.paths()[0].empty() && map.is_valid(map.n_inputs()) &&
                    (!precomputed || (count(map.stages()) == 1 && !expansion.moved)) &&
                    (map.is_affine() || !expansion.moved) &&
                    is_sized(expansion.basis.centres, size, precomputed ? 0 : map.n_outputs()) &&
                    is_sized(expansion.relevance_vectors, size, precomputed ? 0 : map.n_inputs()),
                "the inputs' parts do not agree");
  require_sound(
      is_ascending(sources) && (!precomputed || size == 0 || sources.back() < map.n_inputs()),
      "an index is out of range");
}

inline void validate_posterior(const Expansion& expansion) {
  const Index outputs = expansion.n_outputs();
  const Index size = expansion.basis.size();
  const bool full = expansion.noise == Noise::full;
  const Index rank = expansion.uncertainties[0].factor.cols();
  const auto is_pattern = [&](const Uncertainty& pattern) {
    return !pattern.outputs.empty() && pattern.n_rows >= 0 &&
           is_sized(pattern.factor, 1 + size, rank);
  };
  require_sound(
      outputs > 0 && expansion.bias.allFinite() && is_sized(expansion.weights, size, outputs) &&
          expansion.alpha.size() == size && (expansion.alpha.array() >= 0).all() &&
          expansion.bias_alpha >= 0 && expansion.record.n_rows >= 0 &&
          expansion.shared_noise >= 0 && expansion.shared_noise <= 1 &&
          (rank == 1 || rank == size || rank == size + 1) &&
          is_sized(expansion.output_factors, full ? 0 : rank, full ? 0 : outputs) &&
          (expansion.output_factors.array() >= 0).all() &&
          std::all_of(expansion.uncertainties.begin(), expansion.uncertainties.end(), is_pattern),
      "the posterior's parts do not agree");
}

inline void validate_error_bars(const Expansion& expansion) {
  constexpr const char* fault = "the error bars' parts do not agree";
  const Index outputs = expansion.n_outputs();
  const auto& [noise, calibrated, extrapolation] = expansion.covariances;
  require_sound(!noise.empty() && is_valid(noise, outputs) && is_valid(calibrated, outputs) &&
                    is_valid(extrapolation, outputs),
                "a covariance is not valid");
  const bool extrapolates = !extrapolation.empty();
  const bool by_distance = expansion.widens_by_distance;
  const bool alone = count(expansion.uncertainties) == 1;
  require_sound(extrapolates ? !expansion.kernel().is<Precomputed>() && (alone || !by_distance)
                             : !by_distance,
                fault);

  const auto is_share = [&](double share) {
    return share == 0 || (share > 0 && share < infinity && extrapolates);
  };
  for (const Uncertainty& pattern : expansion.uncertainties) {
    const auto& [points, inverse_chol] = pattern.residual;
    // A pattern of constant outputs has no residual.
    const bool has_residual = extrapolates && !by_distance && (alone || !pattern.residual.empty());
    const Index order = has_residual ? expansion.basis.size() + points.rows() : 0;
    require_sound(
        (pattern.threshold > 0 || !(has_residual || by_distance)) &&
            (is_sized(points, 0, 0) ||
             (order > 0 && is_sized(points, points.rows(), expansion.map().n_outputs()))) &&
            is_sized(inverse_chol, order, order) && is_share(pattern.compression_share) &&
            is_share(pattern.residual_share),
        fault);
  }
}

/// Once its sources have been checked alone.
inline void validate_drift(const Expansion& expansion) {
  const auto& [sources, coefficients] = expansion.drift;
  const auto is_suited = [&](const Expansion& one) {
    return one.n_outputs() == 1 && one.n_inputs() == expansion.n_inputs() &&
           count(one.places) == 1 && one.kernel().is<Local>() && !one.widens_by_distance;
  };
  require_sound(
      is_sized(coefficients, count(sources), 1) &&
          std::all_of(sources.begin(), sources.end(), is_suited) &&
          (sources.empty() || (is_suited(expansion) && expansion.noise_function.empty() &&
                               expansion.covariances.predictive_noise().variances()[0] > 0)),
      "the drift is not valid");
}

/// Refuses anything that a prediction, or a fit that starts from it, could not safely use.
inline void validate(const Expansion& expansion) {
  const FitRecord& record = expansion.record;
  require_sound(expansion.noise <= Noise::diagonal && record.status <= Status::stopped &&
                    record.precision <= Precision::float32,
                "an option is out of range");
  validate_bases(expansion);
  const Index inputs = expansion.n_inputs();
  const Index outputs = expansion.n_outputs();
  const auto is_none_or = [](Index n, Index expected) { return n == 0 || n == expected; };
  require_sound(is_valid(expansion.noise_function, inputs, outputs),
                "the noise function is not valid");
  require_sound(is_valid(expansion.warm_start, record.cold_fit, outputs),
                "the record of its fit is not valid");
  require_sound(is_ascending(record.outliers) && is_ascending(expansion.places) &&
                    is_none_or(count(expansion.places), outputs) &&
                    is_ascending(record.ill_served) &&
                    (record.ill_served.empty() || record.ill_served.back() < outputs) &&
                    record.missed_run.output >= 0 && record.missed_run.output < outputs,
                "an index is out of range");
  validate_posterior(expansion);
  validate_error_bars(expansion);
  require_sound(is_none_or(record.validated_rmse.size(), outputs) &&
                    is_none_or(record.residual_std.size(), outputs) &&
                    is_none_or(count(record.output_names), outputs) &&
                    (!record.flat_output || outputs == 1),
                "the names do not agree with the sizes");
  for (const Step& step : expansion.history) {
    require_sound(step.action >= Action::remove && step.action <= Action::restart,
                  "a step is not valid");
  }
  for (const Expansion& source : expansion.drift.sources) validate(source);
  validate_drift(expansion);
}

/// Once each has been checked alone. Between them they hold each output once.
inline void validate_parts(const Expansion& whole, const std::vector<Expansion>& parts) {
  constexpr const char* fault = "a part does not agree with the whole";
  Indices outputs;
  for (const Expansion& part : parts) {
    require_sound(part.n_inputs() == whole.n_inputs() && part.kernel().is<BuiltIn>() &&
                      !part.places.empty() && !part.widens_by_distance,
                  fault);
    outputs.insert(outputs.end(), part.places.begin(), part.places.end());
  }
  std::sort(outputs.begin(), outputs.end());
  require_sound(count(parts) > 1 && outputs == range(whole.n_outputs()) && whole.basis.size() == 0,
                fault);
}

/// Once its expansions have been checked.
inline void validate_columns(const ModelState& model) {
  const std::vector<Matrix>& vectors = model.unencoded_vectors;
  require_sound(model.preprocessing.is_valid(model.first().n_inputs(), model.n_outputs()) &&
                    count(vectors) == (model.is_encoded() ? count(model.expansions) : 0),
                "the preprocessing is not valid");
  require_sound(model.novelty.is_valid(model.first().n_inputs(), count(model.expansions)) &&
                    (model.novelty.empty() || model.first().kernel().is<BuiltIn>()),
                "the tables of the novelty are not valid");
  const auto has_names = [&](const FitRecord& record) {
    return record.input_names.empty() || count(record.input_names) == model.n_inputs();
  };
  for (Index p = 0; p < count(model.expansions); ++p) {
    const Expansion& part = model.expansions[p];
    require_sound(has_names(part.record) && has_names(model.record()),
                  "the names do not agree with the sizes");
    require_sound(!model.is_encoded() ||
                      (!part.kernel().is<Precomputed>() && vectors[p].rows() == part.basis.size() &&
                       vectors[p].cols() == model.n_inputs()),
                  "the inputs' parts do not agree");
  }
}

}  // namespace mrvr::detail
