// What a model keeps of its training rows to tell how unlike them a point is.
//
// The novelty is the greater of two distances, each over a threshold from held-out rows. One is to
// the nearest of some reference rows, and knows nothing of Y, so it sees what a kernel ignores. The
// other is to the nearest centre as the kernel measures, so it is keenest along the inputs that
// matter. docs/validation.md has the method.
#pragma once

#include "mrvr/detail/kernel/points.hpp"
#include "mrvr/detail/kernel/scale.hpp"
#include "mrvr/detail/linalg/products.hpp"

namespace mrvr::detail {

/// Some rows under the Mahalanobis distance of probabilistic PCA (Tipping and Bishop, 1999). Its
/// two parts are what chemometrics calls Hotelling's T² and the Q residual.
struct ReferenceRows {
  Matrix axes;                   ///< (U×K) Orthonormal.
  Vector sds;                    ///< (K) Along them.
  double residual_variance = 1;  ///< Along any other direction.
  Matrix scores;                 ///< Of each reference row along the axes, over their sds.

  /// To the nearest, from standardised points.
  [[nodiscard]] Vector squared_distances(Workers& workers, Matrix points) const {
    const Matrix along = product(workers, Form::ab, points, axes);
    add_product(workers, points, -1, Form::abt, along, axes);
    return nearest_squares(along * sds.cwiseInverse().asDiagonal(), scores) +
           squared_row_norms(points) / residual_variance;
  }
};

struct NoveltyModel {
  Scale standardization;
  ReferenceRows reference;
  /// Of the squared distances: to the reference rows, and then to each expansion's centres.
  Vector thresholds;

  [[nodiscard]] bool empty() const { return thresholds.size() == 0; }

  [[nodiscard]] NoveltyModel of_part(Index p) const {
    if (empty()) return {};
    return {standardization, reference, pick(thresholds, {0, 1 + p})};
  }

  /// For one that was read from a file. It may also be empty.
  [[nodiscard]] bool is_valid(Index columns, Index expansions) const {
    const auto are_positive = [](const Vector& values, Index n) {
      return is_sized(values, n, 1) && (values.array() > 0).all();
    };
    const auto& [axes, sds, residual_variance, scores] = reference;
    return empty() || (standardization.n_inputs() == columns && standardization.is_valid() &&
                       is_sized(axes, columns, sds.size()) && sds.size() > 0 &&
                       are_positive(sds, sds.size()) && residual_variance > 0 &&
                       residual_variance < infinity && scores.rows() > 0 &&
                       is_sized(scores, scores.rows(), sds.size()) &&
                       are_positive(thresholds, 1 + expansions));
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive(self.thresholds);
    if (self.empty()) return;
    Scale::layout(archive, self.standardization);
    auto& [axes, sds, residual_variance, scores] = self.reference;
    archive(axes, sds, residual_variance, scores);
  }
};

}  // namespace mrvr::detail
