// Errors on rows that a model has not seen, and the comparison of two models by them.
//
// They come from a precision matrix (covariance_factor.hpp), from features (nystrom_ridge.hpp), or
// from refits (calibrate/cross_validation.hpp).
#pragma once

#include "mrvr/detail/base/patterns.hpp"

namespace mrvr::detail {

// Whatever was chosen on the same rows makes leave-one-out errors too small. The next functions
// give the factor by which their squares are, for several such choices.

/// Hyperparameters, of which the data determined so many for each value.
inline double hyperparameter_selection_bias(double effective_parameters) {
  return std::exp(3.5 * std::min(effective_parameters, 0.5));
}

/// The same again if they are a form's, which can bend far more. It is measured on test functions
/// with 25 to 160 rows.
inline double form_selection_bias(double effective_parameters) {
  return std::exp(8 * std::pow(std::min(effective_parameters, 1.0), 2));
}

/// The model's own bases. As in generalised cross-validation, but each counts as several
/// parameters. It is infinite where the errors then tell nothing.
inline double basis_selection_bias(Index bases, double rows) {
  constexpr double parameters_per_basis = 2.5;
  const double share = real(bases) / rows;
  const double left = 1 - parameters_per_basis * share;
  return left > 0 ? std::pow((1 - share) / left, 2) : infinity;
}

/// Candidates that are mostly the `vectors` which an earlier fit chose, so that this share of the
/// usual ones is `left_out`. The rate is measured against cold fits.
inline double candidate_selection_bias(double left_out, Index vectors, Index rows) {
  constexpr double rate = 1.2;
  return std::exp(rate * left_out * real(vectors) / real(rows));
}

struct Residuals {
  Matrix errors;         ///< A column for each output, missing where it has none.
  Vector weights = {};   ///< What each row's squared error counts for; empty if all are 1.
  Matrix leverage = {};  ///< h: the function's variance over the noise's, for all outputs or each.
  Indices rows = {};     ///< The user's numbers, unless they are all the rows in their order.
  double effective_parameters = 0;  ///< Hyperparameters that saw these rows, for each value.

  [[nodiscard]] double selection_bias() const {
    return hyperparameter_selection_bias(effective_parameters);
  }

  /// With their weights, and 0 where there is no error.
  [[nodiscard]] Matrix squares() const {
    Matrix squares = zero_filled(errors).cwiseAbs2();
    if (weights.size() > 0) squares.array().colwise() *= weights.array();
    return squares;
  }

  /// The errors as they would be without the function's uncertainty. Each output needs a leverage.
  [[nodiscard]] Matrix deflated() const { return errors.array() / (leverage.array() + 1).sqrt(); }
};

/// The mean over the outputs of the log of their sums of squared errors.
inline double mean_log_sse(const Matrix& squares) {
  return squares.colwise().sum().array().max(1e-280).log().mean();
}

/// With a row for each set.
inline Matrix sums_by(const Partition& sets, const Matrix& squares) {
  Matrix sums = Matrix::Zero(count(sets), squares.cols());
  for (Index g = 0; g < count(sets); ++g) {
    for (const Index row : sets[g]) sums.row(g) += squares.row(row);
  }
  return sums;
}

/// Which of two models must show that it is the better one.
enum class Burden : std::uint8_t {
  none,          ///< The lower errors win.
  on_the_trial,  ///< It costs more, or goes against the objective.
  on_the_best,
};

/// The one comparison of two models. Each has its squared held-out errors, with a row for each set
/// that was left out, and the outputs in units of their sds. The sizes of those errors are compared
/// set by set, and whichever bears the burden must win by 2% and by two standard errors.
inline bool better(const ConstRef& trial, const ConstRef& best, Burden burden) {
  constexpr double least_gain = 0.002;  // Less is not worth a parameter.
  // With these, each output's share of the sum of squares is its root mean square.
  const Vector units = best.colwise().sum().transpose().cwiseMax(1e-290).cwiseSqrt().cwiseInverse();
  const Eigen::ArrayXd sizes = best.lazyProduct(units).cwiseSqrt();
  const Eigen::ArrayXd gains = sizes - trial.lazyProduct(units).array().sqrt();
  if (burden == Burden::none) return gains.sum() > least_gain * sizes.sum();
  const double standard_error = std::sqrt((gains - gains.mean()).square().sum());
  const double clear = std::max(2 * standard_error, 0.02 * sizes.sum());
  return gains.sum() > (burden == Burden::on_the_trial ? clear : -clear);
}

/// Where more inducing points are needed: each row's squared error over the mean, plus a tenth so
/// that no region is left bare.
inline Vector importance_by_error(const Matrix& errors) {
  const Vector units = sum_of_squares(errors).cwiseMax(1e-280).cwiseInverse();
  const Vector squares =
      zero_filled(errors).cwiseAbs2().lazyProduct(units.cwiseProduct(count_measured(errors)));
  return 0.1 + squares.cwiseQuotient(count_measured(errors.transpose()).cwiseMax(1.0)).array();
}

}  // namespace mrvr::detail
