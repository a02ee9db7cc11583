// The teacher's objective for a process that is confined to the span of m centres, on n ≫ m rows.
// A step costs n·m², where the dense one's costs n³.
//
// With S = ‖t − Φw‖² + λ·wᵀKw at the best weights, and Σ = (ΦᵀΦ + λK)⁻¹, the mean evidence is
//
//     −½ n·mean(log S) + ½ log |λKΣ|,
//
// and its slopes are r k wᵀ − ΦΣ in Φ and ½(K⁻¹ − λΣ − λ w k wᵀ) in K. Here r are the residuals,
// and the diagonal k holds n/(V·S) for each output.
#pragma once

#include "mrvr/detail/select/objective.hpp"
#include "mrvr/detail/solve/span_posterior.hpp"

namespace mrvr::detail {

/// Its rows are independent, and the first of them are the centres.
struct SparseTask : Task {
  Index centres = 0;
  Matrix withheld;  ///< Targets that it does not learn from. Their points follow those of its rows.
};

class SparseObjective {
 public:
  using Problem = SparseTask;

  /// `adapt_noise` first moves λ to where the evidence wants it.
  SparseObjective(Workers& workers, const SparseTask& task, Hypothesis hypothesis,
                  bool adapt_noise = false)
      : workers_(workers),
        task_(task),
        at_(std::move(hypothesis)),
        geometry_(workers, at_, rows()),
        basis_{task.kernel, range(task.centres), geometry_.points().topRows(task.centres)},
        roots_(task.data.noise.cwiseSqrt().cwiseInverse()),
        targets_(roots_.asDiagonal() * task.data.targets),
        kernel_root_(span_root(workers, basis_)),
        posterior_(workers, values(rows()), kernel_root_, own() + at_.least_ratio, targets_,
                   adapt_noise ? real(rows()) : 0, true) {
    if (adapt_noise) at_.set(Hypothesis::noise, std::log(posterior_.ridge()));
    const Vector scatter = posterior_.scatter().cwiseMax(1e-290);
    const Eigen::ArrayXd sums = scatter.array() + least_amplitude_share * scatter.mean();
    const double freedom = task.data.freedom();
    precisions_ = freedom / real(sums.size()) *
                  (sums.inverse() + least_amplitude_share * sums.inverse().mean());
    const double evidence = -0.5 * (freedom * ((sums / freedom).log().mean() + log_two_pi + 1) +
                                    posterior_.log_determinant());
    at_.log_posterior = task.independent_outputs * evidence - 0.5 * at_.theta.squaredNorm();
  }

  [[nodiscard]] const Hypothesis& hypothesis() const { return at_; }
  [[nodiscard]] double value() const { return at_.log_posterior; }

  /// Each row's error when it is left out, in units of its noise.
  [[nodiscard]] Matrix held_out_errors() const {
    Matrix errors(rows(), targets_.cols());
    for_each_block([&](Index first, Index n) {
      const AtRows at = posterior_.at(values(n, first), targets_.middleRows(first, n));
      const Vector freedom = (1 - squared_row_norms(at.features).array()).max(least_freedom);
      errors.middleRows(first, n) = freedom.cwiseInverse().asDiagonal() * at.residuals;
    });
    return errors;
  }

  [[nodiscard]] Matrix withheld_errors() const {
    const Index n = task_.withheld.rows();
    const Geometry all(workers_, at_, rows() + n);
    const Matrix bases = values({basis_, all.points().bottomRows(n), {}, Vector::Ones(n)});
    return task_.withheld - product(workers_, Form::ab, bases, posterior_.weights());
  }

  /// In θ.
  [[nodiscard]] Vector gradient() const {
    const Index m = task_.centres;
    const double ridge = posterior_.ridge();
    const Matrix whitened = posterior_.feature_weights() * precisions_.cwiseSqrt().asDiagonal();
    Matrix slope = Matrix::Identity(m, m) - ridge * posterior_.feature_covariance();
    add_product(workers_, slope, -ridge, Form::abt, whitened, whitened);
    Vector gradient = Vector::Zero(at_.theta.size());
    gradient[Hypothesis::noise] = 0.5 * slope.trace() * own() / ridge;

    divide(workers_, slope, kernel_root_, true);
    slope.transposeInPlace();
    divide(workers_, slope, kernel_root_, true);
    Matrix pulls = pulls_through_rows();
    pulls.topRows(m) += pulls_on(basis_.centres, slope.cwiseProduct(decline(m)), basis_.centres);
    geometry_.fill_gradient(pulls, gradient);
    return task_.independent_outputs * gradient.cwiseProduct(at_.prior_sds()) - at_.theta;
  }

  /// The average information, from some of the rows and one random sum of the outputs: each
  /// parameter changes the function, and the part that new weights cannot undo costs evidence. More
  /// noise is the same as less of the function.
  [[nodiscard]] Curvature curvature() const {
    const Index m = task_.centres;
    const Index n = std::min(rows(), 4 * m + 2 * at_.theta.size());
    const Vector mix = Random(0).signs(targets_.cols(), 1).cwiseProduct(precisions_.cwiseSqrt());
    const Vector weights = product(workers_, Form::ab, posterior_.weights().bottomRows(m), mix);
    const Matrix bases = values(n);
    const Matrix pushes = decline(n) * weights.asDiagonal();
    Matrix changes = Matrix::Zero(n, at_.theta.size());
    Geometry(workers_, at_, n)
        .fill_changes(
            [&](const Matrix& f) { return product(workers_, Form::ab, pushes, f.topRows(m)); },
            changes);
    changes = roots_.head(n).asDiagonal() * changes;
    changes.col(Hypothesis::noise) = -product(workers_, Form::ab, bases.rightCols(m), weights);

    const double share = real(n) / real(rows());
    const SpanPosterior undone(workers_, bases, kernel_root_, share * posterior_.ridge(), changes);
    Matrix transposed(at_.theta.size(), n + m);
    transposed << undone.at(bases, changes).residuals.transpose() / std::sqrt(share),
        undone.feature_weights().transpose() * std::sqrt(posterior_.ridge());
    return {workers_, (std::sqrt(0.5 * task_.independent_outputs) * at_.prior_sds()).asDiagonal() *
                          transposed};
  }

 private:
  [[nodiscard]] Index rows() const { return task_.data.rows(); }
  [[nodiscard]] Index fixed() const { return task_.data.has_mean ? 1 : 0; }
  [[nodiscard]] double own() const { return std::exp(at_.values()[Hypothesis::noise]); }

  template <class Function>
  void for_each_block(const Function& work) const {
    workers_.run_blocks(rows(), block_rows, real(rows() * task_.centres * task_.centres), work);
  }

  /// Of the constant, if there is one, and the bases.
  [[nodiscard]] Matrix values(const Design& design) const {
    return design.columns(workers_, range(fixed() + task_.centres, 1 - fixed()));
  }

  /// At n rows, in units of their noise.
  [[nodiscard]] Matrix values(Index n, Index first = 0) const {
    const Vector roots = roots_.segment(first, n);
    return values({basis_, geometry_.points().middleRows(first, n), roots, roots});
  }

  /// G between n rows and the centres.
  [[nodiscard]] Matrix decline(Index n, Index first = 0) const {
    Matrix values(n, task_.centres);
    task_.kernel.compare(geometry_.points().middleRows(first, n), basis_.centres, values);
    task_.kernel.apply_decline(Eigen::Map<Eigen::ArrayXd>(values.data(), values.size()));
    return values;
  }

  /// With T = slope ∘ G, the slope in zᵢ is Σⱼ Tᵢⱼ (cⱼ − zᵢ).
  [[nodiscard]] Matrix pulls_on(const ConstRef& z, const Matrix& tensions,
                                const ConstRef& c) const {
    const Vector totals = product(workers_, Form::ab, tensions, Vector::Ones(c.rows()));
    return product(workers_, Form::ab, tensions, c) - totals.asDiagonal() * z;
  }

  /// The slope in each point, the centres included, that comes through Φ.
  [[nodiscard]] Matrix pulls_through_rows() const {
    const Index m = task_.centres;
    const Matrix root = posterior_.root();
    const Matrix weights = posterior_.weights() * precisions_.asDiagonal();
    Matrix pulls(rows(), basis_.centres.cols());
    std::vector<Matrix> on_centres(blocks_of(block_rows, rows()));
    for_each_block([&](Index first, Index n) {
      auto [slope, residuals] = posterior_.at(values(n, first), targets_.middleRows(first, n));
      loops.divide(slope, root, true);
      loops.add_product(slope, -1, Form::abt, residuals, weights);
      const Matrix tensions = -(roots_.segment(first, n).asDiagonal() * slope.rightCols(m))
                                   .cwiseProduct(decline(n, first));
      const auto points = geometry_.points().middleRows(first, n);
      pulls.middleRows(first, n) = pulls_on(points, tensions, basis_.centres);
      on_centres[first / block_rows] = pulls_on(basis_.centres, tensions.transpose(), points);
    });
    for (const Matrix& part : on_centres) pulls.topRows(m) += part;
    return pulls;
  }

  Workers& workers_;
  const SparseTask& task_;
  Hypothesis at_;
  Geometry geometry_;
  Basis basis_;
  Vector roots_;  // Of the rows' precisions.
  Matrix targets_;
  Matrix kernel_root_;
  SpanPosterior posterior_;
  Vector precisions_;  // k
};

}  // namespace mrvr::detail
