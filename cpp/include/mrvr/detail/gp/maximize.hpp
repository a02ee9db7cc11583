// The most probable hyperparameters of an exact or a sparse Gaussian process, and their evidence by
// Laplace's approximation: MacKay (1992), "Bayesian interpolation".
#pragma once

#include "mrvr/detail/base/monitor.hpp"
#include "mrvr/detail/gp/hyperparameters.hpp"
#include "mrvr/detail/gp/lbfgs.hpp"
#include "mrvr/detail/gp/residuals.hpp"

namespace mrvr::detail {

/// H = I + JᵀJ: the Gauss-Newton Hessian of a log posterior whose prior is standard normal. With
/// more parameters than J has rows, it works through the smaller I + JJᵀ.
class LaplaceHessian {
 public:
  LaplaceHessian(Workers& workers, Matrix transposed)
      : workers_(workers), transposed_(std::move(transposed)) {
    const Index size = std::min(transposed_.rows(), transposed_.cols());
    Matrix inner = Matrix::Identity(size, size);
    add_symmetric(workers, inner, 1, is_wide() ? Form::atb : Form::abt, transposed_, transposed_);
    chol_ = jittered_cholesky(workers, inner);
  }

  /// H⁻¹g
  [[nodiscard]] Vector solve(const Vector& g) const {
    Matrix row = g.transpose();
    if (is_wide()) row = product(workers_, Form::ab, row, transposed_);
    loops.solve_right_upper(row, chol_, false);
    loops.solve_right_upper(row, chol_, true);
    if (!is_wide()) return row.transpose();
    return g - product(workers_, Form::abt, transposed_, row);
  }

  /// ½ log |H|: what the parameters cost in the evidence.
  [[nodiscard]] double half_log_det() const { return 0.5 * log_determinant(chol_); }

  /// tr(I − H⁻¹): how many of the parameters the data determine.
  [[nodiscard]] double effective_parameters() const {
    return real(chol_.rows()) - invert_upper(workers_, chol_).squaredNorm();
  }

 private:
  [[nodiscard]] bool is_wide() const { return transposed_.rows() > transposed_.cols(); }

  Workers& workers_;
  Matrix transposed_;  // Jᵀ
  Matrix chol_;
};

/// What a process finds at its hyperparameters. They cost as much as those of the estimate `like`.
template <class Gp>
Estimate estimate_from(const Gp& gp, const Estimate& like) {
  if (!(gp.log_posterior() > -infinity) || !like.is_learned()) return {gp.hyperparameters()};
  const double share = like.effective_parameters / gp.problem().independent_values();
  return {gp.hyperparameters(), gp.log_posterior(),
          gp.log_posterior() + like.log_evidence - like.log_posterior, like.effective_parameters,
          hyperparameter_selection_bias(share) * gp.held_out_squares()};
}

/// When an optimisation ends.
struct StoppingRule {
  int most_steps;
  double cutoff = -infinity;  ///< It gives up if it has no prospect of this log evidence.
  double least_gain = 0.1;    ///< It takes no step that is predicted to gain fewer nats.
};

/// By L-BFGS, with the process's own Hessian as the preconditioner, so that about ten steps do what
/// would take fifty.
template <class Gp>
Estimate maximize(Workers& workers, const typename Gp::Problem& problem, Estimate estimate,
                  StoppingRule rule, Monitor& monitor) {
  constexpr int steps_per_hessian = 6;
  constexpr double most_over_predicted = 4;  // What all steps gain, over the next one's prediction.
  constexpr double longest_step = 1.5;       // In a log scale or the log noise.
  const Parameters start = estimate.packed();
  Lbfgs<Gp> lbfgs(
      start.theta,
      [&](const Vector& theta) {
        estimate.unpack(theta);
        return std::make_unique<Gp>(workers, problem, estimate);
      },
      [](Gp& gp) { return gp.gradient(); });
  estimate.log_posterior = estimate.log_evidence = -infinity;
  if (!(lbfgs.gp->log_posterior() > -infinity)) return estimate;

  std::optional<LaplaceHessian> hessian;
  int age = 0;
  const auto renew_hessian = [&] {
    hessian.emplace(workers, lbfgs.gp->information());
    lbfgs.history.clear();
    age = 0;
  };
  renew_hessian();
  for (int done = 0; done < rule.most_steps && !monitor.selecting(); ++done, ++age) {
    if (age == steps_per_hessian) renew_hessian();
    Vector step =
        lbfgs.history.direction(lbfgs.gradient, [&](const Vector& g) { return hessian->solve(g); });
    const double predicted_gain = 0.5 * lbfgs.gradient.dot(step);
    const double prospect =
        lbfgs.gp->log_posterior() + most_over_predicted * predicted_gain - hessian->half_log_det();
    if (predicted_gain < rule.least_gain || prospect < rule.cutoff) break;
    step *= std::min(1.0, longest_step / step.cwiseProduct(start.prior_sds).cwiseAbs().maxCoeff());
    if (!lbfgs.advance(step, 4)) break;
  }
  if (age > 2) renew_hessian();
  return estimate_from(*lbfgs.gp,
                       {estimate, 0, -hessian->half_log_det(), hessian->effective_parameters()});
}

}  // namespace mrvr::detail
