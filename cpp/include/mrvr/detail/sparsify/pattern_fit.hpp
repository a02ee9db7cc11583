// One pattern's way from its rows to its expansion, on inducing points that are chosen for all.
#pragma once

#include "mrvr/detail/data/pattern_problems.hpp"
#include "mrvr/detail/rvm/posterior.hpp"
#include "mrvr/detail/sparsify/held_out.hpp"

namespace mrvr::detail {

class PatternFit {
 public:
  /// `rows` are the pattern's, with groups also for those that have the same X. It learns from
  /// them, unless its problem is summed from more.
  PatternFit(Workers& workers, const PatternProblems& problems, Index g, Dataset rows,
             const Candidates& candidates, double noise_ratio)
      : workers_(workers),
        candidates_(candidates),
        settings_(problems.targets_of(g)),
        alone_(problems.size() == 1),
        rows_(std::move(rows)),
        reported_(problems.problem(g)),
        transform_(reported_, settings_) {
    if (!varies()) return;
    if (!problems.are_summed() && rows_.noise.has_groups() && !problems.data().noise.has_groups())
      grouped_ = standardized(problems.problem_on(rows_));
    // Whole groups must be left out, so none is cut.
    const bool cut = !rows_.noise.has_groups() && rows_.size() > ValidationRows::most_rows;
    ++rows_.seed;  // The usual order begins with the rows that gave the inducing points.
    if (cut) rows_ = rows_.head(ValidationRows::most_rows);
    if (cut || problems.are_summed()) validated_ = standardized(problems.problem_on(rows_));

    // One λ suited all patterns together, so one of several may raise it. So may one whose
    // candidates leave many rows out, since what they cannot span adds to the noise. A lower one
    // would follow few values too closely.
    const bool may_raise = !settings_.noise_is_known() &&
                           (!alone_ || problem().rows > 1.5 * real(candidates.drawn_from));
    const PivotedKernel& pivoted = candidates.pivoted;
    workers.run(2, real(rows_.size()) * std::pow(real(count(candidates.columns)), 2), [&](Index k) {
      if (k == 0) {
        reference_.emplace(posterior_on(candidates.columns,
                                        pick_rows(pivoted.factor, pivoted.pivots).transpose(),
                                        noise_ratio, may_raise));
      } else {
        validation_.emplace(workers, rows_, problems.shares(), problems.data().noise.has_groups());
      }
    });
  }

  PatternFit(const PatternFit&) = delete;
  PatternFit& operator=(const PatternFit&) = delete;

  /// If no output does, it has no validation rows and no posteriors.
  [[nodiscard]] bool varies() const { return !transform_.varying.empty(); }
  [[nodiscard]] bool noise_is_known() const { return settings_.noise_is_known(); }

  /// From the evidence of the standardised outputs to that of Y.
  [[nodiscard]] double log_jacobian() const {
    return (0.5 * problem().log_weights - problem().rows * transform_.scale.array().log()).sum();
  }

  /// What it learns from.
  [[nodiscard]] const LeastSquares& problem() const { return grouped_ ? *grouped_ : reported_; }
  [[nodiscard]] const ValidationRows& validation() const { return *validation_; }
  [[nodiscard]] const Design& validation_design() const {
    return (validated_ ? *validated_ : problem()).design;
  }
  [[nodiscard]] const Matrix& validation_targets() const {
    return validated_ ? validated_->y : targets();
  }

  /// On all candidates, which is as near to the exact process as the model can come.
  [[nodiscard]] const SparsePosterior& reference() const { return *reference_; }

  /// On these ascending columns of Φ, which are the same in every call.
  const SparsePosterior& posterior(const Indices& chosen) {
    if (posterior_) return *posterior_;
    const Basis basis = candidates_.basis.subset(bases_in(chosen));
    SparsePosterior& own = posterior_.emplace(
        posterior_on(chosen, inducing_chol(workers_, basis.kernel, basis.centres),
                     reference_->ridge.noise_ratio(), false));
    // The scatter trusts that every output shares the same part of its error within groups. The
    // residuals, over the degrees of freedom that the fit leaves them, need no such trust.
    if (validation_->weights.minCoeff() != 1) {
      const Vector freedom = validation_->groups.counts() - squared_row_norms(own.fitted.features);
      own.noise =
          noise_from(validation_->squares(own.fitted.residuals), validation_->weights.dot(freedom));
    }
    return own;
  }

  /// The sparse posterior, whose error bars have yet to be set by one of the next two functions.
  Expansion expansion(const Solution& solution) {
    const Index size = count(solution.active);
    StandardizedPosterior own{
        solution.active, solution.alpha, Matrix(size, 0), Matrix::Zero(size, size), {}};
    if (varies()) {
      own.weights = posterior(solution.active).ridge.weights();
      own.noise = noise_of(*posterior_, whitened_targets(*posterior_, solution.active));
    }
    Expansion result = in_user_units(own, candidates_.basis, transform_, settings_);
    if (varies()) result.record.log_evidence = log_evidence();
    result.record.n_rows = static_cast<Index>(reported_.rows);
    return result;
  }

  /// The paper's formula, at the solution's bases and α.
  void set_uncalibrated_variance(Expansion& expansion, Solution solution) const {
    solution.noise =
        make_noise_model(NoiseStructure::uncorrelated, reported_.rows,
                         Vector::Zero(posterior_->noise.size()), posterior_->noise, false);
    const RvmPosterior paper(workers_, reported_, transform_, settings_, solution, false);
    expansion.uncertainties[0].factor.bottomRows(paper.factor().rows()) = paper.factor();
  }

  /// Unless `scores` is null, it becomes SparseCalibration::standardized_errors.
  void calibrate(Expansion& expansion, const FitHints& hints, Dataset* scores) const {
    const Matrix factor = invert_upper(workers_, posterior_->ridge.weight_chol());
    expansion.uncertainties[0].factor.bottomRows(factor.rows()) = factor;
    const SparseResiduals residuals = held_out_errors(
        workers_, *posterior_, *reference_, basis_selection_bias(factor.cols(), problem().rows),
        expansion, *validation_, hints);
    const SparseCalibration calibration(workers_, residuals, *validation_, transform_, hints,
                                        candidates_.floors, expansion);
    if (scores != nullptr) *scores = calibration.standardized_errors();
  }

 private:
  [[nodiscard]] const Matrix& targets() const {
    return grouped_ ? grouped_->y : transform_.standardized;
  }

  /// Rows whose scatter is TᵀC⁻¹T, for the posterior on these columns of Φ.
  [[nodiscard]] Matrix whitened_targets(const SparsePosterior& own, const Indices& columns) const {
    const NystromRidge& ridge = own.ridge;
    Matrix rows = stacked_rows(
        targets(), std::sqrt(ridge.noise_ratio()) *
                       ridge.feature_weights().bottomRows(count(columns) - candidates_.fixed));
    add_product(workers_, rows.topRows(targets().rows()), -1, Form::ab,
                problem().design.columns(workers_, columns), ridge.weights());
    return rows;
  }

  /// Ω. The correlations of one pattern among several are left for later.
  [[nodiscard]] Covariance noise_of(const SparsePosterior& own, Matrix whitened) const {
    if (!transform_.known.empty()) return transform_.known;
    if (!alone_) return Covariance::independent(own.noise);
    return with_correlations(workers_, own.noise, std::move(whitened), problem().rows);
  }

  /// The reference's, with the constant integrated out. That of the chosen points alone would
  /// favour whichever kernel loses more by their choice.
  [[nodiscard]] double log_evidence() const {
    Matrix whitened = whitened_targets(*reference_, candidates_.columns);
    const double log_det = real(whitened.cols()) * reference_->ridge.log_det();
    const Covariance noise = noise_of(*reference_, whitened);
    const double freedom = problem().rows - real(candidates_.fixed);
    return noise.log_density(workers_, std::move(whitened), freedom) - 0.5 * log_det +
           log_jacobian();
  }

  /// With the standardised outputs as its y.
  [[nodiscard]] LeastSquares standardized(LeastSquares problem) const {
    problem.y = transform_.standardized_for(problem);
    return problem;
  }

  [[nodiscard]] Vector noise_from(const Vector& squares, double freedom) const {
    return squares.array() / std::max(freedom, 1.0) + least_noise(problem());
  }

  [[nodiscard]] SparsePosterior posterior_on(const Indices& columns, const Matrix& kernel_chol,
                                             double noise_ratio, bool may_raise) const {
    const auto features_on = [&](const Design& design) {
      return nystrom_features(workers_, design, columns, kernel_chol);
    };
    MixedMatrix features = features_on(problem().design);
    NystromRidge ridge(workers_, features, kernel_chol, noise_ratio, targets(),
                       may_raise ? problem().rows : 0);
    if (validated_) features = features_on(validated_->design);
    FittedRows fitted = ridge.at(std::move(features), validation_targets());
    Vector noise = noise_from(ridge.scatter(), problem().rows - real(candidates_.fixed));
    return {std::move(ridge), std::move(fitted), std::move(noise)};
  }

  Workers& workers_;
  const Candidates& candidates_;
  TargetSettings settings_;
  bool alone_;
  Dataset rows_;
  // In this problem rows with the same X but no labels are independent, as in the paper.
  LeastSquares reported_;
  TargetTransform transform_;
  std::optional<LeastSquares> grouped_;    // If they are not.
  std::optional<LeastSquares> validated_;  // If the validation rows are not those it learns from.
  std::optional<ValidationRows> validation_;
  std::optional<SparsePosterior> reference_;
  std::optional<SparsePosterior> posterior_;
};

}  // namespace mrvr::detail
