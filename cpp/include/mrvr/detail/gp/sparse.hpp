// The log posterior of exact.hpp under the subset-of-regressors (DTC) approximation of
// nystrom_ridge.hpp, with m inducing points on n ≫ m rows. A step costs n·m², and not n³.
//
// With S = ‖t − Φw‖² + λ·wᵀKw at the best weights, and Σ = (ΦᵀΦ + λK)⁻¹, the mean log marginal
// likelihood is
//
//     −½ n·mean(log S) + ½ log |λKΣ|,
//
// and its derivatives are r k wᵀ − ΦΣ in Φ and ½(K⁻¹ − λΣ − λ w k wᵀ) in K. Here r are the
// residuals, and the diagonal k holds n/(V·S) for each output. With missing values, each pattern
// has its own Φ and Σ.
#pragma once

#include "mrvr/detail/data/gp_problem.hpp"
#include "mrvr/detail/gp/hyperparameters.hpp"
#include "mrvr/detail/gp/nystrom_ridge.hpp"
#include "mrvr/detail/kernel/derivatives.hpp"
#include "mrvr/detail/kernel/design.hpp"
#include "mrvr/detail/kernel/nystrom.hpp"

namespace mrvr::detail {

/// Its rows are independent, and the first of them are the inducing points. Those may be in no
/// pattern.
struct SparseProblem : GpProblem {
  Index n_inducing = 0;
};

class SparseGp {
 public:
  using Problem = SparseProblem;

  /// `fit_noise` first moves λ to where the evidence wants it.
  SparseGp(Workers& workers, const SparseProblem& problem, Hyperparameters at,
           bool fit_noise = false)
      : workers_(workers),
        problem_(problem),
        at_(std::move(at)),
        mapped_(leading_points(problem.rows())),
        basis_{at_.kernel, range(size()), mapped_.points().topRows(size())},
        kernel_chol_(inducing_chol(workers, at_.kernel, basis_.centres)),
        features_(features()) {
    if (fit_noise) {
      solve(true);
      double log_ratio = 0;
      for (const auto& own : posteriors_)
        log_ratio += own.share * std::log(own.ridge.noise_ratio());
      at_.noise.set_typical(std::exp(log_ratio));
    }
    if (!fit_noise || count(posteriors_) > 1) solve(false);

    Vector scatter(problem.targets.cols());
    double log_det = 0;
    for (const PatternPosterior& own : posteriors_) {
      put(scatter, own.pattern.outputs, own.ridge.scatter());
      log_det += own.share * own.ridge.log_det();
    }
    const Vector freedom = problem.degrees_of_freedom();
    const SignalVariances best(scatter, freedom,
                               at_.power);  // Times λ, and so the noise variances.
    precisions_ = best.precisions / real(scatter.size());
    const double log_likelihood =
        -0.5 * (freedom.mean() * (best.log_mean + log_two_pi + 1) + log_det);
    log_posterior_ = problem.independent_outputs * log_likelihood + at_.log_prior();
  }

  [[nodiscard]] double log_posterior() const { return log_posterior_; }
  [[nodiscard]] const Hyperparameters& hyperparameters() const { return at_; }
  [[nodiscard]] const GpProblem& problem() const { return problem_; }

  /// On the hyperparameters' coordinates.
  [[nodiscard]] MeanFunction mean() const {
    MeanFunction mean{basis_, Matrix(size(), precisions_.size()), Vector::Zero(precisions_.size())};
    for (const PatternPosterior& own : posteriors_) {
      const Matrix weights = own.ridge.weights();
      put_cols(mean.weights, own.pattern.outputs, weights.bottomRows(size()));
      if (problem_.has_mean) put(mean.bias, own.pattern.outputs, weights.row(0).transpose());
    }
    return mean;
  }

  /// With each row left out, in units of its noise.
  [[nodiscard]] Residuals residuals() const {
    Matrix errors(rows(), precisions_.size());
    for_each_block([&](Index first, Index n) {
      for (const PatternPosterior& own : posteriors_) {
        put_cols(errors.middleRows(first, n), own.pattern.outputs,
                 fitted(own, first, n).left_out(workers_).errors);
      }
    });
    return {problem_.targets.array().isNaN().select(missing, errors)};
  }

  /// As for an ExactGp, with each row a set.
  [[nodiscard]] Matrix held_out_squares() const {
    return problem_.noise.variances.cwiseMin(1.0).asDiagonal() * residuals().squares();
  }

  /// On other rows with the same outputs, whose points are among these coordinates.
  [[nodiscard]] Residuals residuals(const GpProblem& other, const Coordinates& coordinates) const {
    const Matrix values = basis_.at(at_.kernel.map(workers_, other.points_in(coordinates)));
    return {other.targets - mean().mean_from(values), other.noise.capped_weights()};
  }

  /// In θ.
  [[nodiscard]] Vector gradient() const { return gradients().first; }

  /// In θ, and in the inducing points after the input map.
  [[nodiscard]] std::pair<Vector, Matrix> gradients() const {
    const double noise_ratio = posteriors_[0].ridge.noise_ratio();
    Matrix s = Matrix::Identity(size(), size());  // Twice the derivative in K, for the features.
    for (const PatternPosterior& own : posteriors_) {
      const Matrix whitened =
          own.ridge.feature_weights() * precisions_of(own).cwiseSqrt().asDiagonal();
      s -= own.share * noise_ratio * own.ridge.feature_covariance();
      add_product(workers_, s, -noise_ratio, Form::abt, whitened, whitened);
    }
    const double in_log_own = 0.5 * s.trace() * std::exp(at_.noise.log_own()) / noise_ratio;
    solve_right_upper(workers_, s, kernel_chol_, true);
    s.transposeInPlace();
    solve_right_upper(workers_, s, kernel_chol_, true);

    auto [in_points, in_logits] = gradient_through_rows();
    const KernelGradient among_inducing = kernel_gradient(0, size());
    in_points.topRows(size()) += among_inducing.in_points(s);
    in_logits += among_inducing.in_logits(s) / 2;
    const Vector in_noise = at_.noise.from_log_own(Vector::Constant(1, in_log_own)).transpose();
    return {at_.posterior_gradient(problem_.independent_outputs, in_noise,
                                   joined(mapped_.parameter_gradient(in_points), in_logits)),
            problem_.independent_outputs * in_points.topRows(size())};
  }

  /// As ExactGp::information, from some of the rows and one random sum of the outputs: each
  /// parameter changes the function, and the part that new weights cannot undo costs evidence. More
  /// noise is the same as less of the function.
  [[nodiscard]] Matrix information() const {
    const Vector prior_sds = at_.packed().prior_sds;
    const Index n = std::min(rows(), 4 * size() + 2 * prior_sds.size());
    const Index width = n + size();
    Matrix transposed(prior_sds.size(), width * count(posteriors_));
    for (Index g = 0; g < count(posteriors_); ++g)
      transposed.middleCols(g * width, width) = information(posteriors_[g], n);
    return (std::sqrt(0.5 * problem_.independent_outputs) * prior_sds).asDiagonal() * transposed;
  }

 private:
  struct PatternPosterior {
    const Pattern& pattern;
    double share;         // Of the outputs.
    Vector root_weights;  // Of the rows, and 0 where it has no values.
    Matrix targets;       // Times those.
    NystromRidge ridge;
  };

  [[nodiscard]] Index rows() const { return problem_.rows(); }
  [[nodiscard]] Index size() const { return problem_.n_inducing; }

  [[nodiscard]] MappedPoints leading_points(Index n) const {
    return {workers_, at_.kernel.map, problem_.points_in(*at_.coordinates).topRows(n)};
  }

  /// With `fit_noise`, each pattern finds its own λ.
  void solve(bool fit_noise) {
    posteriors_.clear();
    for (const Pattern& pattern : problem_.patterns) {
      Vector roots = Vector::Zero(rows());
      put(roots, pattern.rows,
          pick(problem_.noise.variances, pattern.rows).cwiseSqrt().cwiseInverse());
      const Matrix targets =
          roots.asDiagonal() * zero_filled(pick_cols(problem_.targets, pattern.outputs));
      const bool has_all = count(pattern.rows) == rows();
      const Matrix own = has_all ? Matrix() : pick_rows(features_, pattern.rows);
      posteriors_.push_back({pattern,
                             problem_.share_of(pattern),
                             roots,
                             targets,
                             {workers_, has_all ? features_ : own, kernel_chol_,
                              at_.noise.typical(), pick_rows(targets, pattern.rows),
                              fit_noise ? real(count(pattern.rows)) : 0, at_.noise.jitter}});
    }
  }

  [[nodiscard]] Vector precisions_of(const PatternPosterior& own) const {
    return pick(precisions_, own.pattern.outputs);
  }

  template <class Function>
  void for_each_block(const Function& work) const {
    workers_.run_blocks(rows(), block_rows, real(rows() * size() * size()), work);
  }

  /// Of all rows, in units of their noise. All patterns share them.
  [[nodiscard]] Matrix features() const {
    const Vector roots = problem_.noise.variances.cwiseSqrt().cwiseInverse();
    const Index fixed = problem_.has_mean ? 1 : 0;
    const Design design{basis_, mapped_.points(), roots, roots};
    return nystrom_features(workers_, design.columns(workers_, range(fixed + size(), 1 - fixed)),
                            kernel_chol_);
  }

  /// Of n rows, and 0 where the pattern has no values.
  [[nodiscard]] Matrix features_of(const PatternPosterior& own, Index first, Index n) const {
    return own.root_weights.segment(first, n).cwiseSign().asDiagonal() *
           features_.middleRows(first, n);
  }

  [[nodiscard]] FittedRows fitted(const PatternPosterior& own, Index first, Index n) const {
    return own.ridge.at(features_of(own, first, n), own.targets.middleRows(first, n));
  }

  [[nodiscard]] KernelGradient kernel_gradient(Index first, Index n) const {
    return {workers_, at_.kernel, mapped_.points().middleRows(first, n), basis_.centres};
  }

  /// The gradient in each point, the inducing ones included, and in the logits, that comes through
  /// Φ.
  [[nodiscard]] std::pair<Matrix, Vector> gradient_through_rows() const {
    std::vector<Matrix> chols;
    std::vector<Matrix> weights;
    for (const PatternPosterior& own : posteriors_) {
      chols.push_back(own.ridge.weight_chol());
      weights.emplace_back(own.ridge.weights() * (precisions_of(own) / own.share).asDiagonal());
    }
    Matrix in_points(rows(), basis_.centres.cols());
    std::vector<Matrix> in_inducing(blocks_of(block_rows, rows()));
    Matrix in_logits(at_.kernel.logits.size(), count(in_inducing));
    for_each_block([&](Index first, Index n) {
      Matrix in_values = Matrix::Zero(n, size());
      for (Index g = 0; g < count(posteriors_); ++g) {
        const PatternPosterior& own = posteriors_[g];
        auto [negated, residuals] = fitted(own, first, n);
        loops.solve_right_upper(negated, chols[g], true);
        loops.add_product(negated, -1, Form::abt, residuals, weights[g]);
        in_values -= (own.share * own.root_weights.segment(first, n)).asDiagonal() *
                     negated.rightCols(size());
      }
      const KernelGradient kernel = kernel_gradient(first, n);
      in_points.middleRows(first, n) = kernel.in_points(in_values);
      in_inducing[first / block_rows] = kernel.in_centres(in_values);
      in_logits.col(first / block_rows) = kernel.in_logits(in_values);
    });
    for (const Matrix& block : in_inducing) in_points.topRows(size()) += block;
    return {std::move(in_points), in_logits.rowwise().sum()};
  }

  /// One pattern's columns of Jᵀ, from the first n rows.
  [[nodiscard]] Matrix information(const PatternPosterior& own, Index n) const {
    const Vector mix =
        Random(0).signs(own.targets.cols(), 1).cwiseProduct(precisions_of(own).cwiseSqrt());
    const Vector weights = product(workers_, Form::ab, own.ridge.weights().bottomRows(size()), mix);
    const Matrix features = features_of(own, 0, n);
    const Matrix by_kernel = kernel_gradient(0, n).jvp(leading_points(n), weights);
    Matrix changes(n, at_.noise.parameters.size() + by_kernel.cols());
    changes << at_.noise.from_log_own(
        -product(workers_, Form::ab, features.rightCols(size()),
                 product(workers_, Form::ab, own.ridge.feature_weights(), mix))),
        own.root_weights.head(n).asDiagonal() * by_kernel;

    const double share = std::max(real((own.root_weights.head(n).array() > 0).count()), 1.0) /
                         real(count(own.pattern.rows));
    const double noise_ratio = own.ridge.noise_ratio();
    const NystromRidge undone(workers_, features, kernel_chol_, share * noise_ratio, changes);
    Matrix transposed(changes.cols(), n + size());
    transposed << undone.at(features, changes).residuals.transpose() / std::sqrt(share),
        undone.feature_weights().transpose() * std::sqrt(noise_ratio);
    return transposed;
  }

  Workers& workers_;
  const SparseProblem& problem_;
  Hyperparameters at_;
  MappedPoints mapped_;
  Basis basis_;
  Matrix kernel_chol_;
  Matrix features_;
  std::vector<PatternPosterior> posteriors_;
  Vector precisions_;  // k
  double log_posterior_ = -infinity;
};

}  // namespace mrvr::detail
