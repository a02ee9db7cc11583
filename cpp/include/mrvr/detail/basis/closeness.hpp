// Points that are close to every centre, as under the very wide kernels that nearly linear data
// get.
//
// Their kernel values are all but 1, and weights of up to 1e12 would magnify the rounding of those.
// So such a point takes Σwₘkₘ as Σwₘ + Σwₘ(kₘ − 1), with k − 1 from a series.
#pragma once

#include "mrvr/detail/basis/design.hpp"

namespace mrvr::detail {

class ClosePoints {
 public:
  static constexpr double least_value = 0.99;

  ClosePoints() = default;

  /// `values` are the bases at the points.
  ClosePoints(const Basis& basis, const Matrix& points, const Matrix& values) {
    if (!basis.kernel.is_local() || basis.size() == 0) return;
    for (Index i = 0; i < values.rows(); ++i) {
      if ((values.row(i).array() > least_value).all()) rows_.push_back(i);
    }
    if (rows_.empty()) return;
    deficits_.resize(count(rows_), basis.size());
    basis.kernel.compare(pick_rows(points, rows_), basis.centres, deficits_);
    to_deficits(basis.kernel.type, Eigen::Map<Eigen::ArrayXd>(deficits_.data(), deficits_.size()));
  }

  /// Computes their rows of `sums` = constants + values·weights again.
  template <class Constants>
  void refine(const Constants& constants, const ConstRef& weights, Matrix& sums) const {
    if (rows_.empty()) return;
    RowVector at_one = constants.transpose();
    for (Index m = 0; m < weights.rows(); ++m) at_one += weights.row(m);  // In the order of C's.
    Matrix own = at_one.replicate(count(rows_), 1);
    loops.add_product(own, 1, Form::ab, deficits_, weights);
    put(sums, rows_, range(sums.cols()), own);
  }

 private:
  /// From r². Each local kernel is P(s)·exp(−s), so k − 1 = −(exp(s) − P(s))·exp(−s).
  static void to_deficits(Kernel kernel, ArrayRef x) {
    const int order = static_cast<int>(kernel) - static_cast<int>(Kernel::matern12);
    Eigen::ArrayXd s = x / 2;
    if (kernel != Kernel::rbf) s = ((2 * order + 1) * x).sqrt();
    x.setOnes();
    for (int j = 13; j > 3; --j) x = 1 + x * s * (1.0 / j);
    x = -s * ((order > 0 ? 0 : 1) + s * ((order > 1 ? 1.0 / 6 : 0.5) + s * x * (1.0 / 6)));
    loops.decay(s, 1);
    x *= s;
  }

  Indices rows_;
  Matrix deficits_;  // k − 1
};

}  // namespace mrvr::detail
