// An exact Gaussian process, with its log marginal likelihood and the gradient of that: Rasmussen
// and Williams (2006), algorithm 2.1 and eq. 5.9, as in scikit-learn's GaussianProcessRegressor.
//
// Output v has an unknown constant mean, and the covariance
//
//     aᵥC,    C = K + own·diag(noise) + shared·(1 between the rows of a group).
//
// The signal variances aᵥ take their best values. With missing values, each pattern has the part of
// C that is on its rows. The log posterior is V′·(mean log marginal likelihood) − ½‖θ‖².
#pragma once

#include "mrvr/detail/data/exact_runs.hpp"
#include "mrvr/detail/data/gp_problem.hpp"
#include "mrvr/detail/gp/covariance_factor.hpp"
#include "mrvr/detail/gp/hyperparameters.hpp"
#include "mrvr/detail/gp/residuals.hpp"
#include "mrvr/detail/kernel/derivatives.hpp"

namespace mrvr::detail {

class ExactGp {
 public:
  using Problem = GpProblem;

  ExactGp(Workers& workers, const GpProblem& problem, Hyperparameters at)
      : workers_(workers), problem_(problem), at_(std::move(at)) {
    kernel_.emplace(workers, at_.kernel, problem.points_in(*at_.coordinates));
    factorize(kernel_->values());
  }

  /// Without derivatives, from the lower triangle of a K that the caller has at hand.
  ExactGp(Workers& workers, const GpProblem& problem, Hyperparameters at, const Matrix& kernel)
      : workers_(workers), problem_(problem), at_(std::move(at)) {
    factorize(kernel);
  }

  /// −∞ if C is not positive definite, and nothing else may then be asked.
  [[nodiscard]] double log_posterior() const { return log_posterior_; }
  [[nodiscard]] const Hyperparameters& hyperparameters() const { return at_; }

  /// Each t/√aᵥ of a pattern, as CovarianceFactor::whiten gives it.
  [[nodiscard]] Matrix whitened_targets(Index g) const {
    return pick(scales_, problem_.patterns[g].outputs).asDiagonal() * whitened_[g];
  }

  /// Of the first pattern.
  [[nodiscard]] const CovarianceFactor& factor() const { return factors_[0]; }

  /// With each of these sets of rows left out in turn.
  [[nodiscard]] Residuals residuals(const Partition& sets) const {
    Matrix errors = Matrix::Constant(problem_.rows(), problem_.targets.cols(), missing);
    for (Index g = 0; g < count(factors_); ++g) {
      const Pattern& pattern = problem_.patterns[g];
      put(errors, pattern.rows, pattern.outputs,
          factors_[g].held_out_errors(whitened_[g], sets_within(pattern, sets)));
    }
    return {std::move(errors), problem_.noise.capped_weights()};
  }
  /// With a row for each set that the problem leaves out.
  [[nodiscard]] Matrix held_out_squares() const {
    const LeftOutSets& left_out = problem_.left_out;
    const auto squares_without = [&](const Partition& sets) { return residuals(sets).squares(); };
    const Matrix alone = squares_without(left_out.sets);
    return sums_by(left_out.sets, alone + left_out.between_levels(alone, squares_without));
  }

  /// For each output: by how much the jitter lets the mean miss a row, at most.
  [[nodiscard]] Vector largest_misses() const {
    Vector misses(problem_.targets.cols());
    for (Index g = 0; g < count(factors_); ++g) {
      put(misses, problem_.patterns[g].outputs,
          factors_[g].dual_weights(whitened_[g]).cwiseAbs().colwise().maxCoeff().transpose());
    }
    return at_.noise.jitter * misses;
  }

  /// V′ = V²/Σr², over the correlations r of what the kernel leaves unexplained.
  [[nodiscard]] double independent_outputs() const {
    Matrix directions = Matrix::Zero(problem_.rows(), problem_.targets.cols());
    for (Index g = 0; g < count(problem_.patterns); ++g) {
      put(directions, problem_.patterns[g].rows, problem_.patterns[g].outputs,
          whitened_targets(g).transpose().colwise().normalized());
    }
    const double outputs = real(directions.cols());
    return std::max(1.0, outputs * outputs / gram(workers_, directions).squaredNorm());
  }

  [[nodiscard]] const GpProblem& problem() const { return problem_; }
  [[nodiscard]] double noise_over_known() const { return quadratic_ / problem_.values(); }

  /// In θ. The scale of a kernel that is not local is left to the grid of starts.
  [[nodiscard]] Vector gradient() {
    const Matrix s = covariance_gradient();
    const double freedom = problem_.values() - problem_.fixed_effects();
    Vector in_noise =
        problem_.noise.gradient(s, ratios_) + 0.5 * (quadratic_ - freedom) * variance_gradient();
    in_noise[0] += 0.5 * problem_.repeats() * ratios_.own / (ratios_.own + at_.noise.jitter);
    const double weight = problem_.independent_outputs;
    if (at_.kernel.is<Local>()) {
      const Vector in_kernel = kernel_->gradient(s);
      return at_.posterior_gradient(weight, in_noise, in_kernel);
    }
    const Index n_kernel = at_.kernel.parameters().size();
    Vector gradient = at_.posterior_gradient(weight, in_noise, Vector::Zero(n_kernel));
    gradient.tail(n_kernel).setZero();
    return gradient;
  }

  /// Jᵀ, where JᵀJ is the average information ½(∂ᵢC α)ᵀP(∂ⱼC α) in θ, with α = Pt/√aᵥ: Gilmour,
  /// Thompson and Cullis (1995), as cited by gremlin. It costs no inverse, and is never indefinite.
  [[nodiscard]] Matrix information() {
    Matrix transposed(at_.packed().size(), 0);
    for (Index g = 0; g < count(problem_.patterns); ++g) add_information(g, transposed);
    return transposed;
  }

  /// A column for each output: how far the gradient of its own log likelihood is from that of the
  /// objective, in which the part from log |C| cancels.
  [[nodiscard]] Matrix output_gradients() {
    const Vector prior_sds = at_.packed().prior_sds;
    Matrix gradients(prior_sds.size(), problem_.targets.cols());
    Vector weights(gradients.cols());
    for (Index g = 0; g < count(factors_); ++g) {
      const auto& [outputs, rows] = problem_.patterns[g];
      const Matrix duals = factors_[g].dual_weights(whitened_[g].rowwise().normalized());
      put(weights, outputs, squared_row_norms(whitened_targets(g)));
      for (Index k = 0; k < count(outputs); ++k) {
        Vector alpha = Vector::Zero(problem_.rows());
        put(alpha, rows, duals.col(k));
        gradients.col(outputs[k]) = product(workers_, Form::atb, covariance_jvp(alpha), alpha);
      }
    }
    gradients.colwise() -= Vector(gradients.lazyProduct(weights / weights.sum()));
    return 0.5 * prior_sds.asDiagonal() * gradients * problem_.degrees_of_freedom().asDiagonal();
  }

 private:
  void factorize(const Matrix& kernel) {
    ratios_ = at_.noise.ratios(problem_.noise);
    MixedMatrix covariance =
        covariance_from(workers_, kernel, problem_.noise, ratios_, at_.noise.jitter);
    Vector squares(problem_.targets.cols());
    double log_det = 0;
    for (const Pattern& pattern : problem_.patterns) {
      const CovarianceFactor& factor =
          factors_.emplace_back(workers_,
                                is_complete() ? std::exchange(covariance, {})
                                              : covariance.pick(pattern.rows, pattern.rows),
                                problem_.has_mean, pick_rows(problem_.covariates, pattern.rows));
      if (!factor.exists()) return;
      log_det += problem_.share_of(pattern) * factor.log_det();
      whitened_.push_back(factor.whiten(pick(problem_.targets, pattern.rows, pattern.outputs)));
      put(squares, pattern.outputs, squared_row_norms(whitened_.back()));
    }

    log_det -= problem_.repeats() * std::log(ratios_.own + at_.noise.jitter);
    const Vector freedom = problem_.degrees_of_freedom();
    SignalVariances best(squares, freedom, at_.power);
    if (problem_.noise_is_known) {  // That ties the signal variance to λ.
      best.precisions.setConstant(at_.noise.fixed(problem_.noise).value);
      best.log_mean = -std::log(best.precisions[0]);
    }
    if (at_.noise.is_nil) {  // Under a huge signal variance, the jitter would pass for noise.
      const double most = std::pow(interpolation_tolerance / 3, 2) / at_.noise.jitter;
      excess_ = std::max(best.log_mean - std::log(most), 0.0);
      best.precisions *= std::exp(excess_);
      best.log_mean -= excess_;
    }
    scales_ = best.precisions.sqrt();
    quadratic_ = (squares.array() * best.precisions).mean();
    const double log_likelihood =
        -0.5 * (freedom.mean() * (best.log_mean + log_two_pi) + log_det + quadratic_);
    log_posterior_ = problem_.independent_outputs * log_likelihood + at_.log_prior();
  }

  [[nodiscard]] bool is_complete() const {
    return count(problem_.patterns) == 1 && count(problem_.patterns[0].rows) == problem_.rows();
  }

  /// The lower triangle of S = mean(PttᵀP/aᵥ − P). The likelihood changes by ½ Σ Sᵢⱼ dCᵢⱼ.
  [[nodiscard]] Matrix covariance_gradient() const {
    // With k probes, the maximum is about V′p/2k nats too low for p parameters.
    const double needed = problem_.independent_outputs * real(at_.packed().size());
    const auto n_probes = static_cast<Index>(std::clamp(needed, 58.0, 120.0));
    const auto own = [&](Index g) {
      return factors_[g].covariance_gradient(
          whitened_targets(g) / std::sqrt(real(whitened_[g].rows())), n_probes);
    };
    if (is_complete()) return own(0);
    Matrix sum = Matrix::Zero(problem_.rows(), problem_.rows());
    for (Index g = 0; g < count(factors_); ++g) {
      const Pattern& pattern = problem_.patterns[g];
      put(sum, pattern.rows, pattern.rows,
          pick(sum, pattern.rows, pattern.rows) + problem_.share_of(pattern) * own(g));
    }
    return sum;
  }

  /// Of log aᵥ in the noise's parameters.
  [[nodiscard]] Vector variance_gradient() const {
    if (!problem_.noise_is_known) return Vector::Zero(at_.noise.parameters.size());
    const Vector of_total{
        {ratios_.own * problem_.noise.typical_weight + ratios_.shared, ratios_.shared}};
    return -of_total / at_.noise.fixed(problem_.noise).value;
  }

  /// A column ∂C·α for each parameter's value.
  [[nodiscard]] Matrix covariance_jvp(const Vector& alpha) {
    const Index n_noise = at_.noise.parameters.size();
    Matrix columns = Matrix::Zero(alpha.size(), at_.packed().size());
    columns.leftCols(n_noise) = problem_.noise.jvp(alpha, ratios_);
    if (at_.kernel.is<Local>()) columns.rightCols(columns.cols() - n_noise) = kernel_->jvp(alpha);
    return columns;
  }

  /// Appends one pattern's columns of Jᵀ. A few random sums of many outputs stand for them.
  void add_information(Index g, Matrix& transposed) {
    const Pattern& pattern = problem_.patterns[g];
    const Vector prior_sds = at_.packed().prior_sds;
    const Index rows = count(pattern.rows);
    Matrix probes = whitened_targets(g);
    const Index wanted =
        std::clamp<Index>(rows * rows / (prior_sds.size() * 500 * count(factors_)), 1, 4);
    if (probes.rows() > wanted) {
      probes = product(workers_, Form::ab, Random(0).signs(wanted, probes.rows()), probes) /
               std::sqrt(real(probes.rows()));
    }
    const Matrix duals = factors_[g].dual_weights(probes);
    const double share =
        0.5 * problem_.independent_outputs * problem_.share_of(pattern) / real(probes.rows());

    const Index first = transposed.cols();
    transposed.conservativeResize(Eigen::NoChange, first + rows * probes.rows());
    for (Index k = 0; k < probes.rows(); ++k) {
      Vector alpha = Vector::Zero(problem_.rows());
      put(alpha, pattern.rows, duals.col(k));
      const Matrix whitened = factors_[g].whiten(pick_rows(covariance_jvp(alpha), pattern.rows));
      // A signal variance that is free takes up the part along the target; a tied one adds to it.
      Vector along = Vector::Zero(whitened.rows());
      along.head(at_.noise.parameters.size()) = variance_gradient();
      if (!problem_.noise_is_known && excess_ == 0) {
        along = -product(workers_, Form::abt, whitened, probes.middleRows(k, 1)) /
                std::max(probes.row(k).squaredNorm(), 1e-290);
      }
      transposed.middleCols(first + k * rows, rows) = (std::sqrt(share) * prior_sds).asDiagonal() *
                                                      (whitened + along.lazyProduct(probes.row(k)));
    }
  }

  Workers& workers_;
  const GpProblem& problem_;
  Hyperparameters at_;
  NoiseComponents ratios_;
  std::optional<KernelMatrix> kernel_;
  std::vector<CovarianceFactor> factors_;  // For each pattern, as are the whitened targets.
  std::vector<Matrix> whitened_;
  Vector scales_;         // 1/√aᵥ
  double quadratic_ = 0;  // The mean of tᵀPt/aᵥ.
  double excess_ = 0;     // The log of the factor by which a bound holds the aᵥ down.
  double log_posterior_ = -infinity;
};

}  // namespace mrvr::detail
