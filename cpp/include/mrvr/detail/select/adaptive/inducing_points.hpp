// Inducing points that leave their rows. Where max_vectors holds a model short of the exact
// process, their locations, the width and λ maximise the sparse evidence, for as long as the error
// on validation rows falls.
#pragma once

#include "mrvr/detail/base/monitor.hpp"
#include "mrvr/detail/data/gp_rows.hpp"
#include "mrvr/detail/gp/lbfgs.hpp"
#include "mrvr/detail/gp/sparse.hpp"
#include "mrvr/detail/select/selection.hpp"

namespace mrvr::detail {

class InducingPointOptimization {
 public:
  /// From the `basis` that a model of this selection chose. Both must outlive it.
  InducingPointOptimization(Workers& workers, const Dataset& data, const Settings& settings,
                            const Selection& selection, const Basis& basis, Monitor& monitor)
      : workers_(workers),
        selection_(selection),
        basis_(basis),
        monitor_(monitor),
        jitter_(settings.floors.noise_ratio),
        coordinates_{basis.kernel.map, {}} {
    const GpRows rows(workers, data, settings.targets);
    if (count(rows.independent()) < std::max(least_rows, 2 * basis.size())) return;
    pose(data,
         rows.independent_problem(rows.independent(), selection.hyperparameters.noise.shares));
  }

  InducingPointOptimization(const InducingPointOptimization&) = delete;
  InducingPointOptimization& operator=(const InducingPointOptimization&) = delete;

  /// With the moved bases. Empty unless they predict the validation rows significantly better.
  std::optional<Selection> run() {
    if (problem_.targets.cols() == 0 || affordable_steps() < patience) return std::nullopt;
    const double typical_weight = problem_.noise.typical_weight;
    start_.noise.set_typical(selection_.hyperparameters.noise.value / typical_weight);
    start_ = SparseGp(workers_, problem_, start_, true).hyperparameters();
    const Vector unmoved = Vector::Zero(theta_units_.size() + basis_.centres.size());
    const Vector best = optimized(unmoved);
    const auto [validation_before, loo_before] = squares_at(unmoved);
    const auto [validation, loo] = squares_at(best);
    if (!better(validation, validation_before, Burden::on_the_trial)) return std::nullopt;

    const Hyperparameters at = move_to(best);
    const double inverse_scale = inverse_scale_of(at);
    Selection moved = selection_;
    Kernel& kernel = moved.hyperparameters.kernel;
    kernel.map = kernel.map.widened(1 / inverse_scale);
    moved.hyperparameters.noise.value = at.noise.typical() * typical_weight;
    moved.moved = {kernel, basis_.sources,
                   inverse_scale * coordinates_.points.topRows(basis_.size())};
    moved.hints.selection_bias =
        std::exp(std::max(mean_log_sse(validation) - mean_log_sse(validation_before) -
                              mean_log_sse(loo) + mean_log_sse(loo_before),
                          0.0));
    return moved;
  }

 private:
  static constexpr Index least_rows = 48;  // A sixth of fewer could show no clear gain.
  static constexpr Index patience = 15;    // Steps without 1% less squared error.

  static double inverse_scale_of(const Hyperparameters& at) {
    return at.kernel.map.get<Scale>().inverse_scale[0];
  }

  /// Some of `all` the rows are kept for validation. The inducing points come before the others, as
  /// rows without values.
  void pose(const Dataset& data, const GpProblem& all) {
    constexpr Index most_validation_rows = 2000;
    const Indices held = stratified(all.rows(), std::min(all.rows() / 6, most_validation_rows));
    const Indices order = followed_by_rest(held, all.rows());
    const Indices rest(order.begin() + count(held), order.end());
    rows_ = {coordinates_.map, coordinates_.map(workers_, data.x)};
    const Matrix& points = rows_.points;
    validation_.positions = pick(all.positions, held);
    validation_.targets = pick_rows(all.targets, held);
    validation_.noise.variances = pick(all.noise.variances, held);

    const Index m = problem_.n_inducing = basis_.size();
    coordinates_.points =
        stacked_rows(basis_.centres, pick_rows(points, pick(all.positions, rest)));
    problem_.has_mean = all.has_mean;
    problem_.set_targets(stacked_rows(Matrix::Constant(m, all.targets.cols(), missing),
                                      pick_rows(all.targets, rest)));
    problem_.noise = {joined(Vector::Ones(m), pick(all.noise.variances, rest)),
                      all.noise.typical_weight};
    start_ = Hyperparameters::isotropic(basis_.kernel, coordinates_);
    start_.noise = NoiseRatio::learned(false);
    start_.noise.jitter = jitter_;

    // A step of length 1 moves each point by a small share of the rows' extent, and the rest alike.
    point_unit_ = column_moments(points).deviation.norm() / std::sqrt(real(points.cols()));
    theta_units_ = 2 / std::sqrt(real(m)) *
                   joined(4 * start_.noise.parameters.prior_sds.cwiseInverse(),
                          start_.kernel.map.parameters().prior_sds.cwiseInverse());
  }

  /// They bound the time to about half a minute.
  [[nodiscard]] Index affordable_steps() const {
    const double cost =
        real(problem_.rows() * count(problem_.patterns)) * std::pow(real(basis_.size()), 2);
    return static_cast<Index>(std::min(100.0, 2e11 / cost));
  }

  /// A position holds the changes in θ and in the points. Puts the points there.
  Hyperparameters move_to(const Vector& position) {
    const Matrix& centres = basis_.centres;
    coordinates_.points.topRows(centres.rows()) =
        centres +
        point_unit_ * position.tail(centres.size()).reshaped(centres.rows(), centres.cols());
    Hyperparameters at = start_;
    at.unpack(start_.packed().theta +
              theta_units_.cwiseProduct(position.head(theta_units_.size())));
    return at;
  }

  [[nodiscard]] Vector gradient(const SparseGp& gp) const {
    const auto [in_theta, in_points] = gp.gradients();
    return joined(theta_units_.cwiseProduct(in_theta),
                  point_unit_ * inverse_scale_of(gp.hyperparameters()) * in_points.reshaped());
  }

  [[nodiscard]] Matrix validation_squares(const SparseGp& gp) const {
    return gp.residuals(validation_, rows_).squares();
  }

  /// Of the validation rows' errors, and of the others' when each is left out of the weights.
  std::pair<Matrix, Matrix> squares_at(const Vector& position) {
    const SparseGp gp(workers_, problem_, move_to(position));
    return {validation_squares(gp), gp.residuals().squares()};
  }

  /// The position on the way at which the validation error was least.
  Vector optimized(const Vector& unmoved) {
    const auto evaluate = [&](const Vector& position) {
      return std::make_unique<SparseGp>(workers_, problem_, move_to(position));
    };
    Lbfgs<SparseGp> lbfgs(unmoved, evaluate(unmoved), evaluate,
                          [&](const SparseGp& gp) { return gradient(gp); });
    Vector best = unmoved;
    double least = mean_log_sse(validation_squares(*lbfgs.gp));
    double milestone = least;
    for (Index done = 0, idle = 0;
         done < affordable_steps() && idle < patience && !monitor_.selecting(); ++done, ++idle) {
      const Vector& slopes = lbfgs.gradient();
      const double scale = lbfgs.history.empty() ? 1 / slopes.norm() : lbfgs.history.last_scale();
      Vector step =
          lbfgs.history.direction(slopes, [&](const Vector& g) -> Vector { return scale * g; });
      step *= std::min(1.0, 1 / step.cwiseAbs().maxCoeff());
      if (lbfgs.advance(step, 8) == 0) break;
      const double error = mean_log_sse(validation_squares(*lbfgs.gp));
      if (error < least) std::tie(best, least) = std::pair(lbfgs.position, error);
      if (error < milestone - 0.01) std::tie(milestone, idle) = std::pair(error, 0);
    }
    return best;
  }

  Workers& workers_;
  const Selection& selection_;
  const Basis& basis_;
  Monitor& monitor_;
  double jitter_;
  Coordinates coordinates_;
  Coordinates rows_;  // The same for the data.
  GpProblem validation_;
  SparseProblem problem_;
  Hyperparameters start_;
  double point_unit_ = 1;
  Vector theta_units_;
};

}  // namespace mrvr::detail
