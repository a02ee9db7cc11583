// The floors that keep a model within the arithmetic that is to evaluate it.
//
// Its mean is a sum Σwₘkₘ whose rounding is about ε‖w‖. With a noise ratio λ, the weights of an
// exact process are its residuals over λ. So a floor under λ holds the rounding below a share of
// the model's own error, and the kernel adjusts to it. docs/c.md has the method.
#pragma once

#include "mrvr/options.hpp"

namespace mrvr::detail {

/// Of k(x, x). It keeps the covariance positive definite, with a few digits to spare.
inline constexpr double least_noise_ratio = 1e-12;

/// Of k(x, x): a few hundred roundings. A smaller ν of kernel/nystrom.hpp cannot be told from none.
inline constexpr double least_residual_variance = 1e-13;

/// Of a basis's squared norm. It bounds the condition number of the RVM's factor near 1e10.
inline constexpr double least_ridge_share = 1e-20;

struct Floors {
  double noise_ratio = least_noise_ratio;
  double residual_variance = least_residual_variance;
  /// Error bars may add this jitter to K. ν is a difference from 1, of which they need several
  /// digits: otherwise the std of an exact function would change with the order of a sum.
  double error_bar_jitter = 1e-9;
  double ridge_share = least_ridge_share;

  static Floors of(Precision precision) {
    return precision == Precision::float32 ? Floors{1e-6, 1e-7, 1e-6, 1e-13} : Floors();
  }

  void raise(double factor) {
    for (double* floor : {&noise_ratio, &residual_variance, &error_bar_jitter}) *floor *= factor;
    ridge_share *= factor * factor;
  }
};

}  // namespace mrvr::detail
