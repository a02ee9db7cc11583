// A Preprocessing as it acts on training rows.
#pragma once

#include "mrvr/detail/preprocess/preprocessing.hpp"

namespace mrvr::detail {

struct RowPreprocessing : Preprocessing {
  /// (V) With these, a row's further variances add up to their mean ratio to the outputs' noise.
  Vector noise_precisions = {};

  /// Takes the effects' means from the warped y, and adds their variances to each row's noise. A
  /// weight of 0 stays 0, and empty ones are all 1.
  void remove(const RowEffects& effects, Matrix& y, Vector& weights) const {
    if (effects.empty()) return;
    y -= effects.means;
    if (weights.size() == 0) weights.setOnes(y.rows());
    const Vector ratios = effects.variances.lazyProduct(noise_precisions);
    weights.array() /= 1 + weights.array() * ratios.array();
  }

  void apply(Matrix& x, Matrix& y, Vector& weights) const {
    warps.apply(y);
    remove(encode(x), y, weights);
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    Preprocessing::layout(archive, self);
    archive(self.noise_precisions);
  }
};

}  // namespace mrvr::detail
