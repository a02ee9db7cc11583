// What a model that was read from a file must satisfy before it is used.
#pragma once

#include "mrvr/detail/base/archive.hpp"
#include "mrvr/detail/base/tables.hpp"
#include "mrvr/detail/model/state.hpp"

namespace mrvr::detail {

/// The first panel has the outputs that no other lists.
inline void assign_first_panel(ModelState& model) {
  std::vector<bool> taken(model.n_outputs());
  for (const Doubt& doubt : model.doubts) {
    for (const Index v : doubt.outputs) {
      require_sound(v >= 0 && v < model.n_outputs() && !taken[v], "an index is out of range");
      taken[v] = true;
    }
  }
  for (Index v = 0; v < model.n_outputs(); ++v) {
    if (!taken[v]) model.doubts[0].outputs.push_back(v);
  }
}

inline bool is_ascending(const Indices& indices) {
  return (indices.empty() || indices[0] >= 0) &&
         std::adjacent_find(indices.begin(), indices.end(), std::greater_equal<>()) ==
             indices.end();
}

/// And finite.
inline bool is_sized(const Matrix& a, Index rows, Index cols) {
  return a.rows() == rows && a.cols() == cols && a.allFinite();
}

inline bool is_metric(const Metric& metric, Index inputs) {
  return is_sized(metric.offset, inputs, 1) && is_sized(metric.length_scale, inputs, 1) &&
         metric.length_scale.minCoeff() > 0 &&
         (is_sized(metric.projection, 0, 0) ||
          is_sized(metric.projection, inputs, metric.dimensions()));
}

inline bool is_profile(const NoiseProfile& profile, Index inputs, Index outputs) {
  if (profile.empty()) return true;
  const auto& [metric, centres, weights, bias, low, high] = profile;
  return is_metric(metric, inputs) && is_sized(centres, centres.rows(), metric.dimensions()) &&
         is_sized(weights, centres.rows(), outputs) && is_sized(bias, outputs, 1) &&
         is_sized(low, outputs, 1) && is_sized(high, outputs, 1) &&
         (low.array() <= high.array()).all() && high.maxCoeff() < NoiseProfile::largest_log;
}

inline bool is_heritage(const Heritage& heritage, Index outputs) {
  const auto is_within = [](double value, double least) { return value >= least && value < 1e200; };
  const auto& [findings, sharing, origin] = heritage;
  return is_within(findings.ridge, 1e-200) && is_within(findings.determined, -1) &&
         is_within(findings.flattery, 1) && is_within(sharing.own, 1e-200) &&
         is_within(sharing.shared, 0) && origin.rows >= count(origin.witnesses) &&
         is_sized(origin.noise_std, origin.witnesses.empty() ? 0 : outputs, 1);
}

/// Refuses anything that a prediction, or a fit that starts from it, could not safely use.
inline void check_loaded(const ModelState& model) {
  const KernelSpec& kernel = model.basis.kernel;
  const Index inputs = model.n_inputs();
  const Index outputs = model.n_outputs();
  const Index size = model.basis.size();
  const auto is_covariance = [&](const Covariance& covariance, bool optional) {
    const auto& [a, diagonal, factor] = covariance;
    if (diagonal.size() > 0) {
      return is_sized(a, 0, 0) && is_sized(diagonal, outputs, 1) && diagonal.minCoeff() >= 0 &&
             is_sized(factor, factor.rows(), outputs) && covariance.variances().allFinite();
    }
    if (!is_sized(factor, 0, 0)) return false;
    if (!is_sized(a, outputs, outputs)) return optional && is_sized(a, 0, 0);
    for (Index j = 0; j < outputs; ++j) {
      for (Index i = 0; i < outputs; ++i) {
        if (!(std::abs(a(i, j)) <= 1.001 * std::sqrt(a(i, i)) * std::sqrt(a(j, j)) + 1e-300))
          return false;
      }
    }
    return true;
  };

  require_sound(kernel.type <= Kernel::callable && model.noise <= Noise::diagonal &&
                    model.status <= Status::stopped && kernel.degree >= 1 &&
                    kernel.degree <= largest_degree && std::isfinite(kernel.coef0),
                "an option is out of range");
  const bool precomputed = kernel.type == Kernel::precomputed;
  const Index dimensions = model.metric.dimensions();
  require_sound(inputs > 0 && is_metric(model.metric, inputs) &&
                    (!precomputed || (model.metric.projection.size() == 0 && !model.moved)) &&
                    is_sized(model.basis.centres, size, precomputed ? 0 : dimensions) &&
                    is_sized(model.relevance_vectors, size, precomputed ? 0 : inputs),
                "the inputs' parts do not agree");
  require_sound(is_profile(model.noise_profile, inputs, outputs), "the noise profile is not valid");
  require_sound(is_heritage(model.heritage, outputs), "the record of its fit is not valid");
  const Indices& sources = model.basis.sources;
  require_sound(is_ascending(sources) && (!precomputed || size == 0 || sources.back() < inputs) &&
                    is_ascending(model.outliers) && is_ascending(model.places) &&
                    count(model.outputs()) == outputs,
                "an index is out of range");
  const bool full = model.noise == Noise::full;
  const Index rank = model.doubts[0].factor.cols();
  require_sound(outputs > 0 && model.bias.allFinite() && is_sized(model.weights, size, outputs) &&
                    model.alpha.size() == size && (model.alpha.array() >= 0).all() &&
                    model.bias_alpha >= 0 && model.n_rows >= 0 && model.shared_noise >= 0 &&
                    model.shared_noise <= 1 && (rank == size || rank == size + 1) &&
                    is_sized(model.spectrum, full ? 0 : rank, full ? 0 : outputs) &&
                    (model.spectrum.array() >= 0).all(),
                "the posterior's parts do not agree");
  require_sound(is_covariance(model.noise_cov, false) &&
                    is_covariance(model.calibrated_cov, true) && is_covariance(model.far_cov, true),
                "a covariance is not valid");
  const bool widens = !model.far_cov.empty();
  const auto is_share = [&](double share) {
    return share == 0 || (share > 0 && share < infinity && widens);
  };
  const bool alone = count(model.doubts) == 1;
  require_sound(
      widens ? !precomputed && (alone || !model.widens_by_distance) : !model.widens_by_distance,
      "the error bars' parts do not agree");
  for (const Doubt& doubt : model.doubts) {
    const auto& [anchors, inverse_root] = doubt.span;
    // A panel of constant outputs has no span.
    const bool spans = widens && !model.widens_by_distance && (alone || !doubt.span.empty());
    const Index spanned = spans ? size + anchors.rows() : 0;
    require_sound(
        !doubt.outputs.empty() && doubt.n_rows >= 0 && is_sized(doubt.factor, 1 + size, rank),
        "the posterior's parts do not agree");
    require_sound((doubt.reach > 0 || !(spans || model.widens_by_distance)) &&
                      (is_sized(anchors, 0, 0) ||
                       (spanned > 0 && is_sized(anchors, anchors.rows(), dimensions))) &&
                      is_sized(inverse_root, spanned, spanned) && is_share(doubt.misfit) &&
                      is_share(doubt.unspanned),
                  "the error bars' parts do not agree");
  }
  const auto is_none_or = [](Index n, Index expected) { return n == 0 || n == expected; };
  require_sound(is_none_or(model.validated_rmse.size(), outputs) &&
                    is_none_or(count(model.input_names), inputs) &&
                    is_none_or(count(model.output_names), outputs) &&
                    (!model.flat_output || outputs == 1),
                "the names do not agree with the sizes");
  for (const Step& step : model.history) {
    require_sound(step.action >= Action::remove && step.action <= Action::restart,
                  "a step is not valid");
  }
}

/// Once each has been checked alone. Between them they hold each output once.
inline void check_parts(const ModelState& model) {
  if (model.parts.empty()) return;
  Indices outputs;
  for (const ModelState& part : model.parts) {
    require_sound(part.n_inputs() == model.n_inputs() && !part.basis.kernel.is_supplied() &&
                      !part.places.empty() && !part.widens_by_distance,
                  "a part does not agree with the whole");
    outputs.insert(outputs.end(), part.places.begin(), part.places.end());
  }
  std::sort(outputs.begin(), outputs.end());
  require_sound(
      count(model.parts) > 1 && outputs == range(model.n_outputs()) && model.basis.size() == 0,
      "a part does not agree with the whole");
}

}  // namespace mrvr::detail
