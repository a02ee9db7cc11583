// What a model keeps of its training rows to tell how unlike them a point is.
//
// The novelty is the greatest of these distances, each over a threshold from held-out rows:
//
//  - From the principal axes of the rows, which chemometrics calls the Q residual.
//  - Along those axes, in units of their sds as in Hotelling's T², to the nearest reference row.
//  - To the nearest centre of each expansion, as its kernel measures.
//
// The first two know nothing of Y, and so see what a kernel ignores. The last is keenest along the
// inputs that matter. docs/validation.md has the method.
#pragma once

#include "mrvr/detail/kernel/points.hpp"
#include "mrvr/detail/kernel/scale.hpp"
#include "mrvr/detail/linalg/products.hpp"

namespace mrvr::detail {

struct PrincipalAxes {
  Scale standardization;
  Matrix axes;             ///< (U×K) Orthonormal.
  Vector sds;              ///< (K) Along them.
  double residual_sd = 1;  ///< The root mean square distance from them.

  /// Both are over their sds.
  struct Projection {
    Matrix scores;
    Matrix residuals;
  };

  [[nodiscard]] Projection project(Workers& workers, Matrix x) const {
    Matrix points = standardization.apply(workers, std::move(x));
    const Matrix along = product(workers, Form::ab, points, axes);
    add_product(workers, points, -1, Form::abt, along, axes);
    points /= residual_sd;
    return {along * sds.cwiseInverse().asDiagonal(), std::move(points)};
  }
};

/// The places of a point's distances. Those to the centres of further expansions follow.
enum NoveltyDistance : std::uint8_t { from_axes, to_references, to_centres };

struct NoveltyModel {
  PrincipalAxes pca;
  Matrix references;  ///< The scores of the reference rows.
  Vector thresholds;  ///< Of the squared distances.

  [[nodiscard]] bool empty() const { return thresholds.size() == 0; }

  /// The greater of the first two squared distances, over their thresholds.
  [[nodiscard]] Vector squares_by_axes(Workers& workers, const Matrix& x) const {
    const auto [scores, residuals] = pca.project(workers, x);
    return (squared_row_norms(residuals) / thresholds[from_axes])
        .cwiseMax(nearest_squares(scores, references) / thresholds[to_references]);
  }

  [[nodiscard]] NoveltyModel of_part(Index p) const {
    if (empty()) return {};
    return {pca, references, pick(thresholds, {from_axes, to_references, to_centres + p})};
  }

  /// For one that was read from a file. It may also be empty.
  [[nodiscard]] bool is_valid(Index columns, Index expansions) const {
    const auto are_positive = [](const Vector& values, Index n) {
      return n > 0 && is_sized(values, n, 1) && (values.array() > 0).all();
    };
    const auto& [standardization, axes, sds, residual_sd] = pca;
    return empty() || (standardization.n_inputs() == columns && standardization.is_valid() &&
                       is_sized(axes, columns, sds.size()) && are_positive(sds, sds.size()) &&
                       residual_sd > 0 && residual_sd < infinity && references.rows() > 0 &&
                       is_sized(references, references.rows(), sds.size()) &&
                       are_positive(thresholds, to_centres + expansions));
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive(self.thresholds);
    if (self.empty()) return;
    Scale::layout(archive, self.pca.standardization);
    archive(self.pca.axes, self.pca.sds, self.pca.residual_sd, self.references);
  }
};

}  // namespace mrvr::detail
