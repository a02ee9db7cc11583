// The log posterior of exact.hpp under the subset-of-regressors (DTC) approximation of
// nystrom_ridge.hpp, with m inducing points on n ≫ m rows. A step costs n·m², and not n³.
//
// With S = ‖t − Φw‖² + λ·wᵀKw at the best weights, and Σ = (ΦᵀΦ + λK)⁻¹, the mean log marginal
// likelihood is
//
//     −½ n·mean(log S) + ½ log |λKΣ|,
//
// and its derivatives are r k wᵀ − ΦΣ in Φ and ½(K⁻¹ − λΣ − λ w k wᵀ) in K. Here r are the
// residuals, and the diagonal k holds n/(V·S) for each output. The terms with Σ are the means of
// the others over targets that the model itself draws, so a few such draws stand for them, as the
// probes of an exact process do. With missing values, each pattern has its own Φ and Σ.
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
  Index first_held_out = 0;  ///< Only from this row on are held-out errors wanted.
};

class SparseGp {
 public:
  using Problem = SparseProblem;

  /// In nats. On so many rows, a smaller gain is not worth a step.
  static constexpr double least_gain_per_value = 3e-4;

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
    Matrix errors = Matrix::Constant(rows(), precisions_.size(), missing);
    const Index wanted = rows() - problem_.first_held_out;
    const auto fill = [&](Index i, Index n) {
      const Index first = problem_.first_held_out + i;
      for (const PatternPosterior& own : posteriors_) {
        const FittedRows fitted =
            own.ridge.at(features_.middle_rows(first, n), own.targets.middleRows(first, n));
        put_cols(errors.middleRows(first, n), own.pattern.outputs,
                 fitted.left_out(workers_).errors);
      }
    };
    workers_.run_blocks(wanted, 2 * block_rows, real(wanted * size() * size()), fill);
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
    OuterProducts sum{Matrix(rows(), 0), Matrix(size(), 0), {}};
    double penalty = 0;
    for (Index g = 0; g < count(posteriors_); ++g) penalty += add_outer_products(g, sum);
    const double in_log_own = -0.5 * penalty * std::exp(at_.noise.log_own());
    const Matrix weighted = sum.weights * sum.factors.asDiagonal();

    auto [in_points, in_logits] = gradient_through_rows(sum.residuals, weighted);
    const Matrix in_kernel =
        product(workers_, Form::abt, -0.5 * noise_ratio * weighted, sum.weights);
    const KernelGradient among_inducing = kernel_gradient(0, size());
    in_points.topRows(size()) += 2 * among_inducing.in_points(in_kernel);
    in_logits += among_inducing.in_logits(in_kernel);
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

  /// The derivative in Φ is Σⱼ factorⱼ·rⱼwⱼᵀ, and that in K is −½λ Σⱼ factorⱼ·wⱼwⱼᵀ.
  struct OuterProducts {
    Matrix residuals;
    Matrix weights;
    Vector factors;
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
      const MixedMatrix own =
          has_all ? MixedMatrix() : features_.pick(pattern.rows, range(features_.cols()));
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

  /// Of all rows, in units of their noise. All patterns share them.
  [[nodiscard]] MixedMatrix features() const {
    const Vector roots = problem_.noise.variances.cwiseSqrt().cwiseInverse();
    const Index fixed = problem_.has_mean ? 1 : 0;
    const Vector variances = 1 + at_.kernel.excess_variance(mapped_.points()).array();
    const double condition = variances.dot(roots.cwiseAbs2()) / at_.noise.typical();
    const bool are_alike = (roots.array() == 1).all();
    return nystrom_features(
        workers_, {basis_, mapped_.points(), are_alike ? Vector() : roots, roots},
        range(fixed + size(), 1 - fixed), kernel_chol_,
        precision_for(rows(), condition, 0.5 * least_gain_per_value * real(rows())));
  }

  /// Appends one pattern's outputs, and its draws t = Fa + e. The mean weights of a draw are a − δ,
  /// and its residuals e + Fδ, with δ = Σ(λa − Fᵀe). Returns their Σⱼ factorⱼ·wⱼᵀKwⱼ.
  double add_outer_products(Index g, OuterProducts& sum) const {
    const PatternPosterior& own = posteriors_[g];
    const NystromRidge& ridge = own.ridge;
    const auto n_draws = std::max<Index>(4, std::lround(22 * own.share));
    const Matrix probes = Random(g).probes(rows() + size(), n_draws);
    const Matrix noise = own.root_weights.cwiseSign().asDiagonal() * probes.topRows(rows());
    Matrix drawn = Matrix::Zero(features_.cols(), probes.cols());
    drawn.bottomRows(size()) = probes.bottomRows(size()) / std::sqrt(ridge.noise_ratio());
    const Matrix misses = ridge.times_covariance(ridge.noise_ratio() * drawn -
                                                 features_.product(workers_, Form::atb, noise));

    const Matrix fitted =
        features_.product(workers_, Form::ab, side_by_side(ridge.feature_weights(), -misses));
    const Matrix weights = side_by_side(ridge.feature_weights(), drawn - misses);
    const Vector factors = joined(precisions_of(own), Vector::Constant(probes.cols(), -own.share));
    sum = {side_by_side(sum.residuals, own.root_weights.asDiagonal() *
                                           (side_by_side(own.targets, noise) - fitted)),
           side_by_side(sum.weights, ridge.weights(weights).bottomRows(size())),
           joined(sum.factors, factors)};
    return weights.bottomRows(size()).colwise().squaredNorm().dot(factors);
  }

  [[nodiscard]] KernelGradient kernel_gradient(Index first, Index n) const {
    return {workers_, at_.kernel, mapped_.points().middleRows(first, n), basis_.centres};
  }

  /// The gradient in each point, the inducing ones included, and in the logits, from the derivative
  /// residuals·weightsᵀ in Φ.
  [[nodiscard]] std::pair<Matrix, Vector> gradient_through_rows(const Matrix& residuals,
                                                                const Matrix& weights) const {
    constexpr Index lanes = 16;
    const Index height = 24 * blocks_of(size(), 1024);  // Then a block stays in the cache.
    const Index length = height * blocks_of(lanes * height, rows());
    Matrix in_points(rows(), basis_.centres.cols());
    std::vector<Matrix> in_inducing(lanes, Matrix::Zero(size(), in_points.cols()));
    Matrix in_logits = Matrix::Zero(at_.kernel.logits.size(), lanes);
    const auto add_lane = [&](Index top, Index all) {
      Workers serial;
      for (Index first = top; first < top + all; first += height) {
        workers_.checkpoint();
        const Index n = std::min(height, top + all - first);
        const Matrix in_values =
            product(serial, Form::abt, residuals.middleRows(first, n), weights);
        const KernelGradient kernel(serial, at_.kernel, mapped_.points().middleRows(first, n),
                                    basis_.centres);
        const Matrix in_both = kernel.in_points_and_centres(in_values);
        in_points.middleRows(first, n) = in_both.topRows(n);
        in_inducing[top / length] += in_both.bottomRows(size());
        in_logits.col(top / length) += kernel.in_logits(in_values);
      }
    };
    const double flops = 4 * real(rows() * size()) * basis_.flops_per_value();
    workers_.run_blocks(rows(), length, flops, add_lane);
    for (const Matrix& lane : in_inducing) in_points.topRows(size()) += lane;
    return {std::move(in_points), in_logits.rowwise().sum()};
  }

  /// One pattern's columns of Jᵀ, from the first n rows.
  [[nodiscard]] Matrix information(const PatternPosterior& own, Index n) const {
    const Vector mix =
        Random(0).signs(own.targets.cols(), 1).cwiseProduct(precisions_of(own).cwiseSqrt());
    const Vector weights = product(workers_, Form::ab, own.ridge.weights().bottomRows(size()), mix);
    const Indices seen(own.pattern.rows.begin(),
                       std::lower_bound(own.pattern.rows.begin(), own.pattern.rows.end(), n));
    Matrix transposed = Matrix::Zero(at_.packed().size(), n + size());
    if (seen.empty()) return transposed;
    const MixedMatrix features = features_.pick(seen, range(features_.cols()));
    const Matrix by_kernel = kernel_gradient(0, n).jvp(leading_points(n), weights);
    Matrix of_function = product(workers_, Form::ab, own.ridge.feature_weights(), mix);
    of_function.topRows(features.cols() - size()).setZero();
    const Matrix changes =
        side_by_side(at_.noise.from_log_own(-features.product(workers_, Form::ab, of_function)),
                     pick_rows(own.root_weights.head(n).asDiagonal() * by_kernel, seen));

    const double share = real(count(seen)) / real(count(own.pattern.rows));
    const double noise_ratio = own.ridge.noise_ratio();
    const NystromRidge undone(workers_, features, kernel_chol_, share * noise_ratio, changes);
    const Matrix left = changes - features.product(workers_, Form::ab, undone.feature_weights());
    transposed.leftCols(count(seen)) = left.transpose() / std::sqrt(share);
    transposed.rightCols(size()) =
        undone.feature_weights().bottomRows(size()).transpose() * std::sqrt(noise_ratio);
    return transposed;
  }

  Workers& workers_;
  const SparseProblem& problem_;
  Hyperparameters at_;
  MappedPoints mapped_;
  Basis basis_;
  Matrix kernel_chol_;
  MixedMatrix features_;
  std::vector<PatternPosterior> posteriors_;
  Vector precisions_;  // k
  double log_posterior_ = -infinity;
};

}  // namespace mrvr::detail
