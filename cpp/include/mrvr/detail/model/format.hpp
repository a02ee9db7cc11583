// A model as bytes; docs/file-format.md describes the layout. Every later release must open what
// this one writes, so a change needs a new version number and a migration.
#pragma once

#include "mrvr/detail/base/archive.hpp"
#include "mrvr/detail/base/tables.hpp"
#include "mrvr/detail/model/soundness.hpp"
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
  Metric::layout(archive, holder.metric);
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
  auto& profile = model.noise_profile;
  archive(model.adapted, model.chose_kernel, model.moved, model.places);
  Metric::layout(archive, profile.metric);
  archive(profile.centres, profile.weights, profile.bias, profile.low, profile.high);
  Heritage::layout(archive, model.heritage);
}

template <class Archive, class State>
void file_layout(Archive& archive, State& model, std::uint64_t version) {
  model_layout(archive, model, version);
  if (version == 1) return;
  archive.list(model.parts, [&](auto& part) { model_layout(archive, part, version); });
}

/// Everything but a callable kernel's function.
inline std::string encode(const ModelState& model) {
  Writer payload;
  file_layout(payload, model, format_version);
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
  file_layout(payload, model, version);
  if (version == 1) model.widens_by_distance = !model.far_cov.empty();
  require_sound(payload.at_end(), "it has bytes left over");
  assign_first_panel(model);
  check_loaded(model);
  for (ModelState& part : model.parts) {
    assign_first_panel(part);
    check_loaded(part);
  }
  check_parts(model);
  require_sound(model.basis.kernel.type != Kernel::callable || function, "it lacks its kernel");
  model.basis.kernel.function = std::move(function);
  return model;
}

}  // namespace mrvr::detail
