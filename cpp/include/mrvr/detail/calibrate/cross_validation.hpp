// The held-out errors of the paper's model: from refits on folds, or from its own leverages.
#pragma once

#include "mrvr/detail/calibrate/extrapolation.hpp"
#include "mrvr/detail/data/folds.hpp"
#include "mrvr/detail/gp/residuals.hpp"
#include "mrvr/detail/rvm/fit_rvm.hpp"

namespace mrvr::detail {

/// Row n is multiplied by √wₙ, so that all have the same noise.
struct RvmResiduals : Residuals {
  Vector row_weights;    ///< Those wₙ.
  Vector claimed_noise;  ///< The variances that the fits claimed.
  Vector span_distance;  ///< From the bases, or empty if the kernel has no such measure.

  /// Missing for an output that was never held out.
  [[nodiscard]] Vector mean_squares() const {
    const Matrix present = (!errors.array().isNaN()).cast<double>();
    return sum_of_squares(errors).cwiseQuotient(present.transpose().lazyProduct(row_weights));
  }

  /// Puts the other's rows after these.
  void append(const RvmResiduals& other) {
    errors = stacked_rows(errors, other.errors);
    leverage = stacked_rows(leverage, other.leverage);
    rows.insert(rows.end(), other.rows.begin(), other.rows.end());
    row_weights = joined(row_weights, other.row_weights);
    span_distance = joined(span_distance, other.span_distance);
  }
};

/// Of an expansion that is not yet calibrated.
inline RvmResiduals residuals_on(Workers& workers, const Expansion& expansion,
                                 const Dataset& test) {
  RvmResiduals result{{test.y, {}, test.y, test.rows},
                      test.noise.weights,
                      expansion.covariances.noise.variances(),
                      {}};
  if (can_extrapolate(expansion)) {
    const NystromResidual residual =
        NystromResidual::of(workers, expansion.basis, {}, Floors().error_bar_jitter);
    result.span_distance = remainder_at(workers, expansion.basis, residual, test.x).span_distance;
  }
  const auto fill = [&](Index first, const ExpansionBlock& at) {
    const Index n = at.size();
    const auto weights = test.noise.weights.segment(first, n);
    result.errors.middleRows(first, n) =
        weights.cwiseSqrt().asDiagonal() * (test.y.middleRows(first, n) - at.mean());
    result.leverage.middleRows(first, n) = weights.asDiagonal() * at.multiples()[posterior_term];
  };
  for_each_block<ExpansionBlock>(workers, expansion, test.x, expansion.basis.size(), fill);
  return result;
}

/// With each training row left out in turn and the bases fixed, which is exact enough when N ≫ M.
inline RvmResiduals leave_one_out(Workers& workers, const Expansion& expansion,
                                  const Dataset& data) {
  RvmResiduals result = residuals_on(workers, expansion, data);
  const Eigen::ArrayXXd inflation = (2 - (result.leverage.array() + 1)).max(0.01).inverse();
  result.errors.array() *= inflation;
  result.leverage = inflation - 1;
  return result;
}

/// By quick fits.
inline RvmResiduals cross_validate(Workers& workers, const Dataset& data,
                                   const std::vector<Fold>& folds,
                                   const Hyperparameters& hyperparameters,
                                   const TargetSettings& targets, const SearchSettings& search) {
  std::vector<RvmResiduals> each(folds.size());
  // Large fits use the threads themselves, and need not be in memory together.
  workers.run(count(folds), count(folds) > 2 ? infinity : 0, [&](Index k) {
    Dataset train = data.subset(folds[k].train);
    Dataset test = data.subset(folds[k].test);
    const Vector counts = count_measured(train.y);
    for (Index v = 0; v < counts.size(); ++v) {
      if (counts[v] >= 2) continue;
      train.y.col(v).setZero();  // A constant is set aside.
      test.y.col(v).setConstant(missing);
    }
    const RvmFit fit = fit_rvm(workers, train, hyperparameters, targets, search.quick());
    each[k] = residuals_on(workers, fit.expansion, test);
  });

  RvmResiduals all = each[0];
  all.claimed_noise /= real(count(each));
  for (Index k = 1; k < count(each); ++k) {
    all.append(each[k]);
    all.claimed_noise += each[k].claimed_noise / real(count(each));
  }
  return all;
}

}  // namespace mrvr::detail
