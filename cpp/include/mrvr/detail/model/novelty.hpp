// How unlike a model's training rows some points are. novelty_model.hpp defines it.
#pragma once

#include "mrvr/detail/model/predict.hpp"

namespace mrvr::detail {

/// Of some rows of the user's X. Each new level adds 1, so that it is always above the threshold.
inline Vector squared_novelty(const ModelState& model, Matrix x) {
  const InputEncoding& encoding = model.preprocessing.encoding;
  Vector new_levels = Vector::Zero(x.rows());
  encoding.for_each_input([&](Index u, const EncodedInput& input, Index) {
    for (Index i = 0; i < x.rows(); ++i) new_levels[i] += input.is_new_level(x(i, u)) ? 1 : 0;
  });
  if (model.is_encoded()) x = encoding.encode(x).columns;

  Workers serial;
  Vector most = model.novelty.squares_by_axes(serial, x);
  for (Index p = 0; p < count(model.expansions); ++p) {
    const Basis& basis = model.expansions[p].basis;
    const Vector squares = nearest_squares(basis.kernel.map(serial, x), basis.centres);
    most = most.cwiseMax(squares / model.novelty.thresholds[to_centres + p]);
  }
  return most + new_levels;
}

/// (n×1)
inline Matrix novelty(Workers& workers, const ModelState& model, const Table& x) {
  require(!model.novelty.empty(),
          "novelty needs a model that learned its length scales, and so a built-in kernel and no "
          "given length_scale. A model that was fitted before version 0.3 must be fitted again");
  check_points(workers, model, x, 1);
  Matrix all(x.rows(), 1);
  const double flops = ModelBlock::flops(model, 0) + 4 * real(model.novelty.pca.axes.size());
  workers.run_blocks(x.rows(), block_rows, real(x.rows()) * flops, [&](Index first, Index n) {
    all.middleRows(first, n) = squared_novelty(model, read_rows(x, range(n, first))).cwiseSqrt();
  });
  return all;
}

}  // namespace mrvr::detail
