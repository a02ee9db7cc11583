// A model as bytes; docs/file-format.md describes the layout. Every later release must open what
// this one writes, so a change needs a new version number and a migration.
#pragma once

#include "mrvr/detail/model/io/validate.hpp"
#include "mrvr/detail/model/state.hpp"

namespace mrvr::detail {

inline constexpr std::string_view file_magic = "\x89MRVR\r\n\x1a";
inline constexpr std::uint64_t format_version = 3;
inline constexpr std::uint64_t header_size = 20;
inline constexpr std::uint64_t checksum_size = 4;

// Versions 1 and 2 have room for one term, one Scale and one Project.

inline void map_layout(Writer& archive, const InputMap& map, std::uint64_t /*version*/) {
  InputMap::layout(archive, map);
}

inline void map_layout(Reader& archive, InputMap& map, std::uint64_t version) {
  if (version > 2) return InputMap::layout(archive, map);
  Scale scale;
  Project project;
  archive(scale.offset, scale.length_scale, project.matrix);
  if (scale.offset.size() + scale.length_scale.size() > 0) map = map.then(std::move(scale));
  if (!is_sized(project.matrix, 0, 0)) map = map.then(std::move(project));
}

inline void kernel_layout(Writer& archive, const Kernel& kernel, std::uint64_t /*version*/) {
  Kernel::layout(archive, kernel);
}

inline void kernel_layout(Reader& archive, Kernel& kernel, std::uint64_t version) {
  if (version > 2) return Kernel::layout(archive, kernel);
  KernelType type{};
  int degree = 0;
  double coef0 = 0;
  archive(type, degree, coef0);
  require_sound(type <= KernelType::callable && Term(Polynomial{{}, degree, coef0}).is_valid(),
                "an option is out of range");
  kernel.terms = {Term::of(type, degree, coef0)};
  map_layout(archive, kernel.map, version);
}

/// The source of a drift is at a `depth` of 1 or more.
template <class Archive, class AnyExpansion>
void expansion_layout(Archive& archive, AnyExpansion& expansion, std::uint64_t version,
                      Index depth = 0) {
  auto& first = expansion.uncertainties[0];
  auto& [noise, calibrated, extrapolation] = expansion.covariances;
  auto& record = expansion.record;
  kernel_layout(archive, expansion.basis.kernel, version);
  archive(expansion.basis.sources, expansion.basis.centres, expansion.relevance_vectors,
          expansion.noise, expansion.weights, expansion.alpha, expansion.bias,
          expansion.bias_alpha);
  archive(noise.dense, first.factor, expansion.output_factors, calibrated.dense,
          extrapolation.dense, first.threshold);
  archive(record.log_evidence, record.status, record.interpolates, record.n_rows,
          record.validated_rmse, record.input_names, record.output_names, record.flat_output);
  archive.list(expansion.history, [&](auto& step) {
    archive(step.basis, step.action, step.gain, step.log_evidence, step.n_vectors);
  });
  if (version == 1) return;

  for (auto* covariance : {&noise, &calibrated, &extrapolation}) {
    archive(covariance->diagonal, covariance->factor);
  }
  const auto residual_layout = [&](auto& pattern) {
    archive(pattern.residual.variance_points);
    archive.triangle(pattern.residual.inverse_chol);
    archive(pattern.compression_share, pattern.residual_share);
  };
  residual_layout(first);
  archive(expansion.widens_by_distance, expansion.shared_noise, record.robust, record.outliers,
          first.n_rows);
  archive.rest_of(expansion.uncertainties, [&](auto& pattern) {
    archive(pattern.outputs, pattern.n_rows, pattern.factor, pattern.threshold);
    residual_layout(pattern);
  });

  auto& function = expansion.noise_function;
  archive(record.adapted, expansion.chose_kernel, expansion.moved, expansion.places);
  map_layout(archive, function.basis.kernel.map, version);
  archive(function.basis.centres, function.weights, function.bias, function.low, function.high);

  auto& [noise_ratio, shares, hints, has_floor] = expansion.warm_start;
  archive(noise_ratio, hints.effective_parameters);
  if (std::array<bool, 2> unused{}; version == 2) archive(unused[0], unused[1]);
  archive(hints.selection_bias, shares.own, shares.shared);
  archive(record.cold_fit.rows, record.cold_fit.row_hashes, record.cold_fit.noise_std);
  if (version == 2) return;

  archive(hints.optimism, record.residual_std, record.ill_served, record.cold_fit.dominant_hashes,
          has_floor, record.spectra, record.precision, record.rounding);
  auto& [row, output, error, share] = record.missed_run;
  archive(row, output, error, share, expansion.drift.coefficients);
  archive.list(expansion.drift.sources, [&](auto& source) {
    require_sound(depth < ExternalDrift::most_depth, "its drifts are nested too deeply");
    expansion_layout(archive, source, version, depth + 1);
  });
}

/// Version 2 holds what several parts have in common as an expansion without bases.
inline Expansion whole_as_expansion(const ModelState& model) {
  const Index inputs = model.first().n_inputs();
  const Index outputs = model.n_outputs();
  Expansion whole;
  whole.basis = {Kernel{InputMap({Scale::identity(inputs)})}, {}, Matrix(0, inputs)};
  whole.relevance_vectors.resize(0, inputs);
  whole.weights.resize(0, outputs);
  whole.bias = model.intercept();
  whole.noise = model.first().noise;
  if (whole.noise == Noise::diagonal) whole.output_factors.resize(0, outputs);
  whole.uncertainties[0].factor.resize(1, 0);
  whole.uncertainties[0].threshold = 1;
  whole.covariances = model.covariances();
  whole.record = model.record();
  return whole;
}

/// Everything but a callable kernel's function.
inline std::string encode(const ModelState& model) {
  Writer payload;
  const auto write = [&](const Expansion& one) { expansion_layout(payload, one, format_version); };
  if (model.has_parts()) {
    write(whole_as_expansion(model));
    payload.list(model.expansions, write);
  } else {
    write(model.first());
    payload(0);
  }
  Preprocessing::layout(payload, model.preprocessing);
  payload(model.unencoded_vectors);
  NoveltyModel::layout(payload, model.novelty);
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

  Reader payload(covered.substr(header_size));
  const std::uint64_t version = integer_from(bytes.substr(8, 4));
  const auto read = [&](Expansion& one) {
    expansion_layout(payload, one, version);
    if (version == 1) one.widens_by_distance = !one.covariances.extrapolation.empty();
    assign_first_patterns(one);
    validate(one);
  };
  Expansion first;
  std::vector<Expansion> parts;
  read(first);
  if (version > 1) payload.list(parts, read);
  ModelState model;
  if (version > 2) {
    Preprocessing::layout(payload, model.preprocessing);
    payload(model.unencoded_vectors);
    NoveltyModel::layout(payload, model.novelty);
  }
  require_sound(payload.at_end(), "it has bytes left over");

  require_sound(!first.kernel().is<Callable>() || function, "it lacks its kernel");
  first.basis.kernel.restore(std::move(function));
  if (parts.empty()) {
    model.expansions.push_back(std::move(first));
  } else {
    validate_parts(first, parts);
    model.expansions = std::move(parts);
    model.whole = {std::move(first.covariances), std::move(first.record)};
  }
  validate_columns(model);
  return model;
}

}  // namespace mrvr::detail
