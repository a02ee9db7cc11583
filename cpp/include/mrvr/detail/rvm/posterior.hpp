// From the bases and α that a search chose to the posterior of the weights for all outputs, in Y's
// units: the paper's eqs. 3.7 to 3.9 and 4.6 to 4.8.
#pragma once

#include "mrvr/detail/data/correlations.hpp"
#include "mrvr/detail/data/target_transform.hpp"
#include "mrvr/detail/model/expansion.hpp"
#include "mrvr/detail/rvm/solution.hpp"
#include "mrvr/detail/rvm/working_set.hpp"

namespace mrvr::detail {

/// A posterior for the standardised outputs.
struct StandardizedPosterior {
  Indices active;  ///< Ascending columns of Φ, with a row for each in the next three.
  Vector alpha;
  Matrix weights;
  Matrix factor;
  Covariance noise;
};

/// `candidates` are the bases behind the columns of Φ.
inline Expansion in_user_units(const StandardizedPosterior& posterior, const Basis& candidates,
                               const TargetTransform& transform, const TargetSettings& settings) {
  const auto& [active, alpha, weights, factor, noise] = posterior;
  const Index constant = !active.empty() && active[0] == 0 ? 1 : 0;
  const Index size = count(active) - constant;
  const Index n_outputs = transform.mean.size();

  Expansion model;
  model.noise = settings.noise;
  model.basis = candidates.subset(bases_in(active));
  model.alpha = transform.alpha_unit * alpha.tail(size);
  model.bias_alpha = constant == 1 ? transform.alpha_unit * alpha[0] : infinity;
  Uncertainty& pattern = model.uncertainties[0];
  pattern.outputs = range(n_outputs);
  pattern.factor.setZero(1 + size, count(active));
  pattern.factor.bottomRows(count(active)) = factor;

  // A constant output is predicted exactly, with noise at the level of rounding.
  model.bias = transform.offset;
  model.weights.setZero(size, n_outputs);
  const Eigen::ArrayXd magnitudes = transform.mean.array().abs();
  const Vector rounding =
      (least_noise_share * (magnitudes > 1e-100).select(magnitudes, 1.0)).square();
  model.covariances.noise = settings.noise_is_known()
                                ? settings.known_covariance(n_outputs)
                                : noise.placed(transform.varying, transform.scale, rounding);
  for (Index k = 0; k < count(transform.varying); ++k) {
    const Index v = transform.varying[k];
    model.weights.col(v) = transform.scale[k] * weights.col(k).tail(size);
    if (constant == 1) model.bias[v] += transform.scale[k] * weights(0, k);
  }
  return model;
}

class RvmPosterior {
 public:
  /// Outputs of one pattern among several are not `alone`, and their correlations are left for
  /// later.
  RvmPosterior(Workers& workers, const LeastSquares& problem, const TargetTransform& transform,
               const TargetSettings& settings, const Solution& solution, bool alone = true)
      : workers_(workers),
        problem_(problem),
        transform_(transform),
        settings_(settings),
        solution_(solution),
        alone_(alone),
        set_(workers, problem.design, transform.standardized, NoiseStructure::uncorrelated) {
    Indices order = range(count(solution.active));
    std::sort(order.begin(), order.end(),
              [&](Index a, Index b) { return solution.active[a] < solution.active[b]; });
    active_ = pick(solution.active, order);
    alpha_ = pick(solution.alpha, order);
    weights_.resize(count(active_), count(transform.varying));
    factor_.setZero(count(active_), count(active_));
    if (transform.varying.empty()) return;
    set_.hold(active_,
              real(problem.design.rows()) * std::pow(real(count(active_)), 2) < cheap_flops);
    settings.noise == Noise::full ? solve_shared() : solve_separately();
  }

  [[nodiscard]] double rows() const { return problem_.rows; }

  /// Σγ: how many of the weights the data determine.
  [[nodiscard]] double determined() const { return determined_; }

  /// WorkingSet::condition
  [[nodiscard]] double condition() const {
    if (set_.size() == 0) return 0;
    return set_.condition(range(count(active_)), least_ridge_factor_ * alpha_);
  }

  /// How many bases are close to zero on all rows but one.
  [[nodiscard]] Index n_single_row_bases() const {
    Index found = 0;
    for (Index k = 0; k < set_.size(); ++k) {
      if (set_.values().col(k).cwiseAbs2().maxCoeff() > 0.8 * set_.norms()[k]) ++found;
    }
    return found;
  }

  /// R⁻¹ for the precision RᵀR of the weights, in units of the noise's.
  [[nodiscard]] const Matrix& factor() const { return factor_; }

  /// `candidates` are the bases behind the design's columns.
  [[nodiscard]] Expansion expansion(const Basis& candidates) const {
    Expansion model = in_user_units({active_, alpha_, weights_, factor_, covariance_}, candidates,
                                    transform_, settings_);
    model.record.log_evidence = transform_.log_jacobians.sum() + log_evidence_;
    model.record.n_rows = static_cast<Index>(problem_.rows);
    if (settings_.noise == Noise::diagonal) {
      model.output_factors.setZero(count(active_), model.n_outputs());
      put_cols(model.output_factors, transform_.varying, output_factors_);
    }
    return model;
  }

 private:
  static constexpr double cheap_flops = 2e7;

  /// For the ridge κα and some of the standardised outputs.
  Conditioned condition_on(double ridge_factor, Index first, Index width) {
    const Indices in = range(count(active_));
    const Vector ones = Vector::Ones(width);
    const OutputBlockNoise outputs(NoiseStructure::uncorrelated, first, problem_.rows, ones, ones,
                                   true);
    set_.use_qr_if_needed(in, ridge_factor * alpha_);
    return set_.condition_on(in, ridge_factor * alpha_, {}, outputs);
  }

  /// Sets the factor to R⁻¹, and returns √κA R⁻¹.
  Matrix invert(const Matrix& r, double ridge_factor) {
    factor_ = invert_upper(workers_, r);
    Matrix scaled = (ridge_factor * alpha_).cwiseSqrt().asDiagonal() * factor_;
    determined_ = real(count(active_)) - scaled.squaredNorm();
    return scaled;
  }

  [[nodiscard]] Matrix residuals() const {
    Matrix residuals = transform_.standardized;
    add_product(workers_, residuals, -1, Form::ab, set_.values(), weights_);
    return residuals;
  }

  /// Whether the solution has the noise of all these outputs, and not of a sample or of other
  /// patterns.
  [[nodiscard]] bool has_their_noise() const {
    return !solution_.is_borrowed && n_outputs(solution_.noise) == weights_.cols();
  }

  [[nodiscard]] Covariance correlated(const Vector& variances, const Matrix& errors) const {
    if (!alone_) return Covariance::independent(variances);
    const bool determined = solution_.to_outputs.size() > 0 ||
                            determines_covariance(problem_.rows, weights_.cols(), settings_.search);
    return with_correlations(workers_, variances, evaluated(errors), problem_.rows, determined);
  }

  void solve_shared() {
    const Index width = weights_.cols();
    const Conditioned parts = condition_on(1, 0, width);
    weights_ = parts.weights();
    invert(parts.factor, 1);
    // Their scatter is TᵀC⁻¹T.
    Matrix errors = unfilled(problem_.design.rows() + count(active_), width);
    auto top = errors.topRows(problem_.design.rows());
    top = transform_.standardized;
    add_product(workers_, top, -1, Form::ab, set_.values(), weights_);
    errors.bottomRows(count(active_)) = alpha_.cwiseSqrt().asDiagonal() * weights_;

    const Matrix& searched = solution_.noise[0].covariance();
    const Matrix& backward = solution_.to_outputs;
    if (!transform_.known.empty()) {
      covariance_ = transform_.known;
    } else if (backward.rows() == width) {  // The search's own, which in the paper lags a step.
      covariance_ = Covariance::of(gram(
          workers_, product(workers_, Form::ab, jittered_cholesky(workers_, searched), backward)));
    } else if (backward.size() == 0 && has_their_noise()) {
      covariance_ = correlated(searched.col(0), errors);
    } else {
      covariance_ = correlated(errors.colwise().squaredNorm().transpose().array() / problem_.rows +
                                   least_noise(problem_),
                               errors);
    }
    log_evidence_ = covariance_.log_density(workers_, std::move(errors), problem_.rows) -
                    0.5 * real(width) * parts.log_det;
  }

  /// One eigendecomposition serves every output. With R for a typical κ and κR⁻ᵀAR⁻¹ = E e Eᵀ,
  /// (ΦᵀΦ + σⱼ²A)⁻¹ = R⁻¹E d⁻¹ EᵀR⁻ᵀ, where d = 1 − e + e σⱼ²/κ.
  void solve_separately() {
    const Index width = weights_.cols();
    Vector variances = transform_.known.variances();
    if (variances.size() == 0 && has_their_noise()) variances = stacked_covariance(solution_.noise);
    const double typical = variances.size() > 0 ? std::exp(variances.array().log().mean())
                                                : typical_ridge_factor(solution_.noise);
    set_.use_qr_if_needed(range(count(active_)),
                          (variances.size() > 0 ? variances.minCoeff() : typical) * alpha_);
    const Conditioned all = condition_on(typical, 0, width);
    const Matrix scaled = invert(all.factor, typical);
    output_factors_.setOnes(count(active_), width);
    if (variances.size() != 1) {
      const auto [values, vectors] = symmetric_eigen(workers_, gram(workers_, scaled));
      factor_ = product(workers_, Form::ab, factor_, vectors);
      const Eigen::ArrayXd e = values.array().max(0.0).min(1.0);
      if (variances.size() == 0) {
        variances = best_variances(typical, e, product(workers_, Form::ab, all.cross, vectors),
                                   all.scatter);
      }
      for (Index v = 0; v < width; ++v)
        output_factors_.col(v) = (1 - e + e * (variances[v] / typical)).inverse();
    }

    least_ridge_factor_ = variances.minCoeff();
    set_.use_qr_if_needed(range(count(active_)), least_ridge_factor_ * alpha_);
    Vector evidence(width);
    workers_.run(width, real(width) * std::pow(real(count(active_)), 3), [&](Index v) {
      const Conditioned parts = condition_on(variances[v], v, 1);
      weights_.col(v) = parts.weights();
      evidence[v] = OutputBlockNoise(NoiseStructure::separate, v, problem_.rows, Vector::Zero(1),
                                     variances.segment(v, 1), true)
                        .log_evidence(parts.log_det, parts.scatter);
    });
    log_evidence_ = evidence.sum();
    covariance_ = correlated(variances, residuals());  // The paper's D R D.
  }

  /// The fixed points of σ² = ‖t − Φμ‖²/(N − Σγ). With an output's row c of TᵀΦR⁻¹E and its scatter
  /// S at κ, the residual is S − Σ c²(1 − d + e σ²/κ/d)/d, and Σγ = Σ (1 − e)/d.
  [[nodiscard]] Vector best_variances(double typical, const Eigen::ArrayXd& e, const Matrix& c,
                                      const Vector& scatter) const {
    constexpr int most_iterations = 200;
    const double floor = problem_.rows * least_noise(problem_);
    Vector variances = Vector::Constant(c.rows(), typical);
    workers_.run(c.rows(), 200 * real(c.size()), [&](Index v) {
      const Eigen::ArrayXd squares = c.row(v).transpose().array().square();
      for (int iteration = 0; iteration < most_iterations; ++iteration) {
        const double before = variances[v];
        const Eigen::ArrayXd d = 1 - e + e * (before / typical);
        const double residual =
            scatter[v] - (squares * (1 - d + e * (before / typical) / d) / d).sum();
        variances[v] =
            (std::max(residual, 0.0) + floor) / std::max(problem_.rows - ((1 - e) / d).sum(), 1e-3);
        if (std::abs(variances[v] - before) < 1e-7 * before) break;
      }
    });
    return variances;
  }

  Workers& workers_;
  const LeastSquares& problem_;
  const TargetTransform& transform_;
  const TargetSettings& settings_;
  const Solution& solution_;
  bool alone_;
  WorkingSet set_;

  Indices active_;
  Vector alpha_;
  Matrix weights_;
  Matrix factor_;
  Matrix output_factors_;
  Covariance covariance_;
  double log_evidence_ = 0;
  double determined_ = 0;
  double least_ridge_factor_ = 1;
};

}  // namespace mrvr::detail
