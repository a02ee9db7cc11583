// A projection of many inputs, cut down to suit a model of few vectors.
//
// Whitened spectra have a hundred directions or more, and their matrix would be nearly all of such
// a model. Its mean changes mostly within the span of its centres.
#pragma once

#include "mrvr/detail/select/proposals.hpp"
#include "mrvr/detail/select/selection.hpp"

namespace mrvr::detail {

/// The selection of the `fitted` expansion, with only that span and the leading principal
/// components of the rest. Empty unless the user wants a small model, and this would make it one.
inline std::optional<Selection> with_reduced_projection(Workers& workers, const Selection& whole,
                                                        const Expansion& fitted,
                                                        const Dataset& data,
                                                        const Settings& settings) {
  constexpr Index most_rows = 2000;
  const Index rank = 2 * std::max<Index>(fitted.basis.size(), 1);
  const bool wants_small =
      settings.precision == Precision::float32 || fitted.record.status == Status::max_vectors;
  const InputMap& map = fitted.map();
  if (!wants_small || !settings.learns_scale() || settings.follows_paper() || !map.is_affine() ||
      map.n_inputs() <= most_full_inputs || map.projection().cols() <= rank)
    return std::nullopt;

  const auto scatter = [&](const Matrix& points) -> Matrix {
    return gram(workers, points) / std::max(points.squaredNorm(), 1e-290);
  };
  const Matrix points = map(workers, pick_rows(data.x, stratified(data.size(), most_rows)));
  const auto [variances, vectors] =
      symmetric_eigen(workers, scatter(fitted.basis.centres) + 1e-6 * scatter(points));
  const Matrix axes = vectors.leftCols(rank);
  Selection selection = whole;
  Kernel& kernel = selection.hyperparameters.kernel;
  kernel.map = map.with<Project>(
      [&](Project& own) { own.matrix = product(workers, Form::ab, own.matrix, axes); });
  if (Basis& moved = selection.moved; moved.size() > 0)
    moved = {kernel, moved.sources, product(workers, Form::ab, moved.centres, axes)};
  return selection;
}

}  // namespace mrvr::detail
