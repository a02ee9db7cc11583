// What it costs not to know an input. It is measured by hiding that input in rows that have it.
#pragma once

#include "mrvr/detail/preprocess/encoding.hpp"

namespace mrvr::detail {

/// Preprocessing::sensitivities of the function `predict`, which takes encoded rows. They are 0 but
/// for these `inputs`. The rows x are in a random order.
inline Matrix sensitivities_of(const std::function<Matrix(const Matrix&)>& predict,
                               const InputEncoding& encoding, const Matrix& x,
                               const Indices& inputs, Index outputs) {
  const Index most_rows = std::clamp<Index>(16'384 / x.cols(), 24, 512);
  Matrix all = Matrix::Zero(x.cols(), outputs);
  for (const Index u : inputs) {
    const Vector& levels = encoding.inputs[u].levels;
    const double n = real(levels.size());
    Matrix rows =
        pick_rows(x, head(n > 0 ? range(x.rows()) : pattern_with(x, {u}).rows, most_rows));
    for (Index i = 0; i < rows.rows() && n > 0; ++i)
      rows(i, u) = levels[i * levels.size() / rows.rows()];
    const Matrix known = predict(encoding.encode(rows).columns);
    rows.col(u).setConstant(n > 0 ? infinity : missing);
    const EncodedRows hidden = encoding.encode(rows);
    all.row(u) =
        (predict(hidden.columns) - known).colwise().squaredNorm() / hidden.unknown.col(u).sum();
    // A further level is not among those whose mean stands for it.
    if (n > 1) all.row(u) *= (n + 1) / (n - 1);
  }
  return all;
}

}  // namespace mrvr::detail
