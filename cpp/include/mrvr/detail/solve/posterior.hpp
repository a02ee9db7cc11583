// From the bases and α that a search chose to the posterior over all outputs, in Y's units.
#pragma once

#include "mrvr/detail/model/state.hpp"
#include "mrvr/detail/search/path.hpp"
#include "mrvr/detail/search/working_set.hpp"
#include "mrvr/detail/solve/correlations.hpp"

namespace mrvr::detail {

class Posterior {
 public:
  Posterior(Workers& workers, const Regression& problem, const Outputs& outputs,
            const Options& options, const Solution& solution)
      : workers_(workers),
        problem_(problem),
        outputs_(outputs),
        options_(options),
        solution_(solution),
        set_(workers, problem.design, outputs.standardized, Coupling::uncorrelated) {
    Indices order = range(count(solution.active));
    std::sort(order.begin(), order.end(),
              [&](Index a, Index b) { return solution.active[a] < solution.active[b]; });
    active_ = pick(solution.active, order);
    alpha_ = pick(solution.alpha, order);
    weights_.resize(count(active_), count(outputs.varying));
    if (outputs.varying.empty()) return;
    set_.hold(active_,
              real(problem.design.rows()) * std::pow(real(count(active_)), 2) < cheap_flops);
    options.noise == Noise::full ? solve_shared() : solve_separately();
  }

  /// Σγ: how many of the weights the data determine.
  [[nodiscard]] double determined() const { return determined_; }

  /// WorkingSet::condition
  [[nodiscard]] double condition() const {
    if (active_.empty()) return 0;
    return set_.condition(range(count(active_)), least_ridge_factor(solution_.noise) * alpha_);
  }

  /// How many bases are close to zero on all rows but one.
  [[nodiscard]] Index lonely() const {
    Index lonely = 0;
    for (Index k = 0; k < set_.size(); ++k) {
      if (set_.values().col(k).cwiseAbs2().maxCoeff() > 0.8 * set_.norms()[k]) ++lonely;
    }
    return lonely;
  }

  /// Reports other weights than the posterior means. The bases must have been in ascending order.
  void replace_weights(Matrix weights) { weights_ = std::move(weights); }

  /// `candidates` are the bases behind the design's columns.
  void fill(ModelState& model, const Basis& candidates) const {
    const Index constant = !active_.empty() && active_[0] == 0 ? 1 : 0;
    const Index size = count(active_) - constant;
    const Index n_outputs = outputs_.mean.size();
    Indices functions(active_.begin() + constant, active_.end());
    for (Index& column : functions) --column;
    model.noise = options_.noise;
    model.basis = candidates.subset(functions);
    model.alpha = outputs_.alpha_unit * alpha_.tail(size);
    model.bias_alpha = constant == 1 ? outputs_.alpha_unit * alpha_[0] : infinity;
    model.factor.setZero(1 + size, count(active_));
    model.factor.bottomRows(count(active_)) = factor_;
    model.log_evidence = outputs_.log_jacobian + log_evidence_;

    // A constant output is predicted exactly, with a spread at the level of rounding.
    model.bias = outputs_.offset;
    model.weights.setZero(size, n_outputs);
    const Eigen::ArrayXd magnitudes = outputs_.mean.array().abs();
    model.noise_cov = covariance_.placed(
        outputs_.varying, outputs_.scale,
        (least_noise_share * (magnitudes > 1e-100).select(magnitudes, 1.0)).square());
    if (options_.noise == Noise::diagonal) model.spectrum.setZero(count(active_), n_outputs);
    for (Index k = 0; k < count(outputs_.varying); ++k) {
      const Index v = outputs_.varying[k];
      const double scale = outputs_.scale[k];
      model.weights.col(v) = scale * weights_.col(k).tail(size);
      if (constant == 1) model.bias[v] += scale * weights_(0, k);
      if (options_.noise == Noise::diagonal) model.spectrum.col(v) = spectrum_.col(k);
    }
    if (options_.noise_cov.size() > 0)
      model.noise_cov = Covariance::of(known_covariance(options_, n_outputs));
  }

 private:
  static constexpr double cheap_flops = 2e7;

  /// For the ridge κα and some of the standardised outputs.
  Elimination eliminate(double ridge_factor, Index first, Index width) {
    const Indices in = range(count(active_));
    const Vector ones = Vector::Ones(width);
    const GroupNoise outputs(Coupling::uncorrelated, first, problem_.rows, ones, ones, true);
    set_.sharpen_for(in, ridge_factor * alpha_);
    return set_.eliminate(in, ridge_factor * alpha_, {}, outputs);
  }

  /// Sets the factor to R⁻¹, and returns √κA R⁻¹.
  Matrix invert(const Matrix& r, double ridge_factor) {
    factor_ = invert_upper(workers_, r);
    Matrix scaled = (ridge_factor * alpha_).cwiseSqrt().asDiagonal() * factor_;
    determined_ = real(count(active_)) - scaled.squaredNorm();
    return scaled;
  }

  [[nodiscard]] Matrix residuals() const {
    Matrix residuals = outputs_.standardized;
    add_product(workers_, residuals, -1, Form::ab, set_.values(), weights_);
    return residuals;
  }

  [[nodiscard]] bool is_determined() const {
    return outputs_.forward.size() > 0 ||
           determines_covariance(problem_.rows, weights_.cols(), options_.search);
  }

  void solve_shared() {
    const Index width = weights_.cols();
    const Elimination parts = eliminate(1, 0, width);
    weights_ = parts.weights();
    invert(parts.factor, 1);
    Matrix errors(problem_.design.rows() + count(active_), width);  // Their scatter is TᵀC⁻¹T.
    errors << residuals(), alpha_.cwiseSqrt().asDiagonal() * weights_;

    const GroupNoise& searched = solution_.noise[0];
    const Matrix& backward = outputs_.backward;
    if (searched.known()) {
      const Matrix& given = searched.covariance();
      covariance_ =
          Covariance::of(given.cols() < width ? Matrix(Vector(given).asDiagonal()) : given);
    } else if (backward.rows() == width) {  // The search's own, which in the paper lags a step.
      covariance_ = Covariance::of(
          gram(workers_, product(workers_, Form::ab,
                                 jittered_cholesky(workers_, searched.covariance()), backward)));
    } else {
      Vector variances = searched.covariance().col(0);
      if (backward.size() > 0) {
        variances = errors.colwise().squaredNorm().transpose() / problem_.rows;
        variances.array() += least_noise_share * problem_.ones.squaredNorm() / problem_.rows;
      }
      covariance_ = with_correlations(workers_, variances, errors, problem_.rows, is_determined());
    }
    log_evidence_ = covariance_.log_density(workers_, errors, problem_.rows) -
                    0.5 * real(width) * parts.log_det;
  }

  void solve_separately() {
    const Vector variances = stacked_covariance(solution_.noise);
    set_.sharpen_for(range(count(active_)), variances.minCoeff() * alpha_);
    Vector evidence(variances.size());
    workers_.run(variances.size(), real(variances.size()) * std::pow(real(count(active_)), 3),
                 [&](Index v) {
                   const Elimination parts = eliminate(variances[v], v, 1);
                   weights_.col(v) = parts.weights();
                   evidence[v] = GroupNoise(Coupling::separate, v, problem_.rows, Vector::Zero(1),
                                            variances.segment(v, 1), true)
                                     .log_evidence(parts.log_det, parts.scatter);
                 });
    log_evidence_ = evidence.sum();
    // The paper's D R D.
    covariance_ =
        with_correlations(workers_, variances, residuals(), problem_.rows, is_determined());

    // One eigendecomposition serves every output. With R for a typical κ and κR⁻ᵀAR⁻¹ = E e Eᵀ,
    // (ΦᵀΦ + σⱼ²A)⁻¹ = R⁻¹E (1 − e + e σⱼ²/κ)⁻¹ EᵀR⁻ᵀ.
    const double typical = typical_ridge_factor(solution_.noise);
    const Matrix scaled = invert(eliminate(typical, 0, 1).factor, typical);
    spectrum_.setOnes(count(active_), variances.size());
    if (variances.size() == 1) return;
    const auto [values, vectors] = spectrum(workers_, gram(workers_, scaled));
    factor_ = product(workers_, Form::ab, factor_, vectors);
    const Eigen::ArrayXd shares = values.array().max(0.0).min(1.0);
    for (Index v = 0; v < variances.size(); ++v) {
      spectrum_.col(v) = (1 - shares + shares * (variances[v] / typical)).inverse();
    }
  }

  Workers& workers_;
  const Regression& problem_;
  const Outputs& outputs_;
  const Options& options_;
  const Solution& solution_;
  WorkingSet set_;

  Indices active_;
  Vector alpha_;
  Matrix weights_;
  Matrix factor_;
  Matrix spectrum_;
  Covariance covariance_;
  double log_evidence_ = 0;
  double determined_ = 0;
};

}  // namespace mrvr::detail
