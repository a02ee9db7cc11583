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
  int oldest_hessian = 2;     ///< In steps, of one that may give the evidence.
};

/// By L-BFGS, with the process's own Hessian as the preconditioner, so that about ten steps do what
/// would take fifty. It starts from the `first` process.
template <class Gp>
Estimate maximize(Workers& workers, const typename Gp::Problem& problem, std::unique_ptr<Gp> first,
                  StoppingRule rule, Monitor& monitor) {
  constexpr int steps_per_hessian = 6;
  constexpr double most_over_predicted = 4;  // What all steps gain, over the next one's prediction.
  constexpr double longest_step = 1.5;       // In a log scale or the log noise.
  Estimate estimate{first->hyperparameters()};
  if (!(first->log_posterior() > -infinity)) return estimate;
  const Parameters start = estimate.packed();
  Lbfgs<Gp> lbfgs(
      start.theta, std::move(first),
      [&](const Vector& theta) {
        estimate.unpack(theta);
        return std::make_unique<Gp>(workers, problem, estimate);
      },
      [](Gp& gp) { return gp.gradient(); });

  std::optional<LaplaceHessian> hessian;
  int age = 0;
  const auto renew_hessian = [&] {
    hessian.emplace(workers, lbfgs.gp->information());
    age = 0;
  };
  renew_hessian();
  // Few rows and probes leave the information too small in many directions. The steps then
  // overshoot, and this remembers by how much.
  double trust = 1;
  for (int done = 0; done < rule.most_steps && !monitor.selecting(); ++done, ++age) {
    const Vector& gradient = lbfgs.gradient();
    if (age == steps_per_hessian) {
      renew_hessian();
      lbfgs.history.clear();
    }
    Vector step = lbfgs.history.direction(
        gradient, [&](const Vector& g) -> Vector { return trust * hessian->solve(g); });
    const double before = lbfgs.gp->log_posterior();
    const double predicted_gain = 0.5 * gradient.dot(step);
    const double prospect = before + most_over_predicted * predicted_gain - hessian->half_log_det();
    if (predicted_gain < rule.least_gain * trust || prospect < rule.cutoff) break;
    step *= std::min(1.0, longest_step / step.cwiseProduct(start.prior_sds).cwiseAbs().maxCoeff());
    const double share = lbfgs.advance(step, 4, rule.least_gain);
    if (share == 0) break;
    const bool as_predicted =
        share == 1 && lbfgs.gp->log_posterior() - before > 0.6 * predicted_gain;
    trust = std::min(1.0, (as_predicted ? 4 : share) * trust);
  }
  if (age > rule.oldest_hessian) renew_hessian();
  return estimate_from(*lbfgs.gp,
                       {estimate, 0, -hessian->half_log_det(), hessian->effective_parameters()});
}

template <class Gp>
Estimate maximize(Workers& workers, const typename Gp::Problem& problem,
                  const Hyperparameters& start, StoppingRule rule, Monitor& monitor) {
  return maximize(workers, problem, std::make_unique<Gp>(workers, problem, start), rule, monitor);
}

}  // namespace mrvr::detail
