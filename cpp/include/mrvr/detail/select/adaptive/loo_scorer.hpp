// The leave-one-out errors of an exact process on fixed rows, for any selection and any outputs.
#pragma once

#include "mrvr/detail/data/gp_rows.hpp"
#include "mrvr/detail/gp/exact.hpp"
#include "mrvr/detail/select/selection.hpp"

namespace mrvr::detail {

class LooScorer {
 public:
  LooScorer(Workers& workers, const Dataset& data, const Settings& settings)
      : workers_(workers), interpolates_(settings.interpolates) {
    GpRows all(workers, data, settings.targets);
    all.noise_is_known = false;  // That sets only the signal variances, which no error needs.
    problem_ = all.problem(all.for_exact_process());
    sees_enough_ = !all.exceed_exact_process();
    rows_ = data.subset(problem_.positions);
    const auto [mean, deviation] = column_moments(rows_.y);
    if (problem_.has_mean) rows_.y.rowwise() -= mean.transpose();
    rows_.y *= (deviation.array() > 0).select(deviation.cwiseInverse(), 0).asDiagonal();
  }

  [[nodiscard]] const Dataset& rows() const { return rows_; }

  /// Whether those are most of the data, so that no sparse process would refine the selection.
  [[nodiscard]] bool sees_enough() const { return sees_enough_; }

  /// As in an Estimate. They are huge if its process cannot be solved.
  [[nodiscard]] Matrix squares(const Selection& selection, const Indices& outputs) const {
    const Kernel kernel = selection.hyperparameters.kernel.covariance();
    const Matrix values =
        normalized(kernel, kernel.pairwise(workers_, kernel.map(workers_, rows_.x)));
    const Matrix targets = pick_cols(rows_.y, outputs);
    Matrix all = Matrix::Zero(count(problem_.left_out.sets), targets.cols());
    GpProblem problem = problem_;
    for (const Pattern& pattern : patterns_of(targets)) {  // In turn, since there may be hundreds.
      if (count(pattern.rows) < 2) continue;
      problem.set_targets(pick_cols(targets, pattern.outputs));
      const ExactGp gp(workers_, problem, selection.hyperparameters, values);
      Matrix own = Matrix::Constant(all.rows(), problem.targets.cols(), largest_value);
      if (gp.log_posterior() > -infinity) own = own.cwiseMin(squares_of(gp));
      put_cols(all, pattern.outputs, own);
    }
    const FitHints& hints = selection.hints;
    return hints.selection_bias * hyperparameter_selection_bias(hints.effective_parameters) * all;
  }

 private:
  /// A rough kernel bridges a grid's missing level well, and may yet be far worse between the
  /// levels. So the errors without single rows have an equal say.
  [[nodiscard]] Matrix squares_of(const ExactGp& gp) const {
    const Partition& sets = problem_.left_out.sets;
    Matrix squares = gp.held_out_squares().cwiseSqrt().cwiseProduct(
        sums_by(sets, gp.residuals(sets).squares()).cwiseSqrt());
    if (!interpolates_) return squares;
    // Under another output's wide kernel, the jitter may pass for noise. That must not win.
    const Eigen::ArrayXd excess = (gp.largest_misses() / interpolation_tolerance).cwiseMax(1.0);
    return squares * excess.pow(4).matrix().asDiagonal();
  }

  Workers& workers_;
  bool interpolates_;
  Dataset rows_;  // With standardised outputs.
  GpProblem problem_;
  bool sees_enough_ = true;
};

}  // namespace mrvr::detail
