// Points that are close to every centre, as under the very wide kernels that nearly linear data
// get.
//
// Their kernel values are all but 1, and weights of up to 1e12 would magnify the rounding of those.
// So such a point takes Σwₘkₘ as Σwₘ + Σwₘ(kₘ − 1), with k − 1 from a series, as in expm1.
#pragma once

#include "mrvr/detail/kernel/basis.hpp"

namespace mrvr::detail {

class NearOneKernel {
 public:
  static constexpr double least_value = 0.99;

  /// `values` are the bases at the points.
  NearOneKernel(const Basis& basis, const Matrix& points, const Matrix& values) {
    if (!basis.kernel.is_one<Isotropic>() || basis.size() == 0) return;
    rows_ = indices_where(values.rows(),
                          [&](Index i) { return (values.row(i).array() > least_value).all(); });
    if (rows_.empty()) return;
    minus_one_.resize(count(rows_), basis.size());
    basis.kernel.terms[0].if_it_is<Isotropic>([&](const auto& term) {
      term.argument(pick_rows(points, rows_), basis.centres, minus_one_);
      term.value_minus_one(entries_of(minus_one_));
    });
  }

  [[nodiscard]] bool empty() const { return rows_.empty(); }

  /// Computes their rows of `sums` = constants + values·weights again.
  template <class Constants>
  void refine(const Constants& constants, const ConstRef& weights, Matrix& sums) const {
    if (rows_.empty()) return;
    RowVector at_one = constants.transpose();
    for (Index m = 0; m < weights.rows(); ++m) at_one += weights.row(m);  // In the order of C's.
    Matrix own = at_one.replicate(count(rows_), 1);
    loops.add_product(own, 1, Form::ab, minus_one_, weights);
    put_rows(sums, rows_, own);
  }

 private:
  Indices rows_;
  Matrix minus_one_;  // k − 1
};

}  // namespace mrvr::detail
