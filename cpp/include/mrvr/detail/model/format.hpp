// A model as bytes; docs/file-format.md describes the layout. Every later release must open what
// this one writes, so a change needs a new version number and a migration.
#pragma once

#include "mrvr/detail/base/archive.hpp"
#include "mrvr/detail/base/tables.hpp"
#include "mrvr/detail/model/state.hpp"

namespace mrvr::detail {

inline constexpr std::string_view file_magic = "\x89MRVR\r\n\x1a";
inline constexpr std::uint64_t format_version = 2;
inline constexpr std::uint64_t header_size = 20;
inline constexpr std::uint64_t checksum_size = 4;

/// The fields of anything that has a metric and a basis.
template <class Archive, class Holder>
void geometry_layout(Archive& archive, Holder& holder) {
  archive(holder.basis.kernel.type, holder.basis.kernel.degree, holder.basis.kernel.coef0);
  archive(holder.metric.offset, holder.metric.length_scale, holder.metric.projection);
  archive(holder.basis.sources, holder.basis.centres);
}

template <class Archive, class State>
void model_layout(Archive& archive, State& model, std::uint64_t version) {
  auto& first = model.doubts[0];
  geometry_layout(archive, model);
  archive(model.relevance_vectors, model.noise, model.weights, model.alpha, model.bias,
          model.bias_alpha, model.noise_cov.dense);
  archive(first.factor, model.spectrum, model.calibrated_cov.dense, model.far_cov.dense,
          first.reach);
  archive(model.log_evidence, model.status, model.interpolates, model.n_rows, model.validated_rmse);
  archive(model.input_names, model.output_names, model.flat_output);
  archive.list(model.history, [&](auto& step) {
    archive(step.basis, step.action, step.gain, step.log_evidence, step.n_vectors);
  });
  if (version == 1) return;
  for (auto* covariance : {&model.noise_cov, &model.calibrated_cov, &model.far_cov}) {
    archive(covariance->diagonal, covariance->factor);
  }
  const auto widening_layout = [&](auto& doubt) {
    archive(doubt.span.anchors);
    archive.triangle(doubt.span.inverse_root);
    archive(doubt.misfit, doubt.unspanned);
  };
  widening_layout(first);
  archive(model.widens_by_distance, model.shared_noise, model.robust, model.outliers, first.n_rows);
  archive.rest_of(model.doubts, [&](auto& doubt) {
    archive(doubt.outputs, doubt.n_rows, doubt.factor, doubt.reach);
    widening_layout(doubt);
  });
}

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

/// Refuses anything that prediction could not safely use.
inline void check_loaded(const ModelState& model) {
  const KernelSpec& kernel = model.basis.kernel;
  const Index inputs = model.n_inputs();
  const Index outputs = model.n_outputs();
  const Index size = model.basis.size();
  const auto is = [](const Matrix& a, Index rows, Index cols) {
    return a.rows() == rows && a.cols() == cols && a.allFinite();
  };
  const auto is_covariance = [&](const Covariance& covariance, bool optional) {
    const auto& [a, diagonal, factor] = covariance;
    if (diagonal.size() > 0) {
      return is(a, 0, 0) && is(diagonal, outputs, 1) && diagonal.minCoeff() >= 0 &&
             is(factor, factor.rows(), outputs) && covariance.variances().allFinite();
    }
    if (!is(factor, 0, 0)) return false;
    if (!is(a, outputs, outputs)) return optional && is(a, 0, 0);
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
  const Matrix& projection = model.metric.projection;
  const bool precomputed = kernel.type == Kernel::precomputed;
  const Index dimensions = projection.size() > 0 ? projection.cols() : inputs;
  require_sound(
      inputs > 0 && is(model.metric.offset, inputs, 1) &&
          is(model.metric.length_scale, inputs, 1) && model.metric.length_scale.minCoeff() > 0 &&
          (is(projection, 0, 0) || (!precomputed && is(projection, inputs, dimensions))) &&
          is(model.basis.centres, size, precomputed ? 0 : dimensions) &&
          is(model.relevance_vectors, size, precomputed ? 0 : inputs),
      "the inputs' parts do not agree");
  const Indices& sources = model.basis.sources;
  require_sound(is_ascending(sources) && (!precomputed || size == 0 || sources.back() < inputs) &&
                    is_ascending(model.outliers),
                "an index is out of range");
  const bool full = model.noise == Noise::full;
  const Index rank = model.doubts[0].factor.cols();
  require_sound(outputs > 0 && model.bias.allFinite() && is(model.weights, size, outputs) &&
                    model.alpha.size() == size && (model.alpha.array() >= 0).all() &&
                    model.bias_alpha >= 0 && model.n_rows >= 0 && model.shared_noise >= 0 &&
                    model.shared_noise <= 1 && (rank == size || rank == size + 1) &&
                    is(model.spectrum, full ? 0 : rank, full ? 0 : outputs) &&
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
    require_sound(!doubt.outputs.empty() && doubt.n_rows >= 0 && is(doubt.factor, 1 + size, rank),
                  "the posterior's parts do not agree");
    require_sound(
        (doubt.reach > 0 || !(spans || model.widens_by_distance)) &&
            (is(anchors, 0, 0) || (spanned > 0 && is(anchors, anchors.rows(), dimensions))) &&
            is(inverse_root, spanned, spanned) && is_share(doubt.misfit) &&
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

/// Everything but a callable kernel's function.
inline std::string encode(const ModelState& model) {
  Writer payload;
  model_layout(payload, model, format_version);
  std::string bytes(file_magic);
  append_integer(bytes, format_version, 4);
  append_integer(bytes, payload.bytes().size(), 8);
  bytes += payload.bytes();
  append_integer(bytes, checksum(bytes), checksum_size);
  return bytes;
}

/// From the first header_size bytes, or all there are, of a file of the given size.
inline void check_header(std::string_view start, std::uint64_t file_size) {
  require(start.substr(0, file_magic.size()) == file_magic.substr(0, start.size()),
          "the file is not an mrvr model");
  require(file_size > 0, "the file is empty: it is truncated, or not an mrvr model");
  require(file_size >= header_size + checksum_size, "the model file is truncated");
  const std::uint64_t version = integer_from(start.substr(8, 4));
  require_sound(version >= 1, "its format version is 0");
  require(version <= format_version, "the model file has format version ", version,
          ", which is newer than this release reads (", format_version, "); upgrade mrvr");
  const std::uint64_t stated = integer_from(start.substr(12, 8));
  const std::uint64_t found = file_size - header_size - checksum_size;
  require(stated <= found, "the model file is truncated, or its header damaged: it has ", found,
          " of ", stated, " bytes");
  require_sound(stated == found, "it is longer than its header says");
}

inline ModelState decode(std::string_view bytes, KernelFunction function = {}) {
  check_header(bytes.substr(0, header_size), bytes.size());
  const std::string_view covered = bytes.substr(0, bytes.size() - checksum_size);
  require_sound(checksum(covered) == integer_from(bytes.substr(covered.size())),
                "its checksum does not match");
  ModelState model;
  Reader payload(covered.substr(header_size));
  const std::uint64_t version = integer_from(bytes.substr(8, 4));
  model_layout(payload, model, version);
  if (version == 1) model.widens_by_distance = !model.far_cov.empty();
  require_sound(payload.at_end(), "it has bytes left over");
  assign_first_panel(model);
  check_loaded(model);
  require_sound(model.basis.kernel.type != Kernel::callable || function, "it lacks its kernel");
  model.basis.kernel.function = std::move(function);
  return model;
}

}  // namespace mrvr::detail
