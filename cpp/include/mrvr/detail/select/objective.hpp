// The teacher's objective at one hypothesis, V′·(mean evidence) − ½‖θ‖², and its derivatives.
#pragma once

#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/basis/span.hpp"
#include "mrvr/detail/select/curvature.hpp"
#include "mrvr/detail/select/hypothesis.hpp"

namespace mrvr::detail {

/// What hypotheses are judged on. Its rows are the leading ones of any Axes.
struct Task {
  KernelSpec kernel;
  Observations data;
  double independent_outputs = 1;  ///< V′: outputs that repeat one another are no more evidence.
};

/// A dot-product kernel is divided by its mean diagonal, so that ratios mean the same for all.
inline Matrix normalized(Matrix kernel) {
  if (const double mean = kernel.diagonal().mean(); mean != 1 && mean > 0) kernel /= mean;
  return kernel;
}

class Objective {
 public:
  Objective(Workers& workers, const Task& task, Hypothesis hypothesis)
      : workers_(workers),
        task_(task),
        at_(std::move(hypothesis)),
        ratios_(at_.ratios(task.data)),
        mixing_(at_.mixing()),
        stretched_(at_.axes->points.topRows(task.data.rows()) * at_.stretch().asDiagonal()),
        points_(mixed(stretched_)),
        process_(workers, task.data, kernel(), ratios_) {
    at_.log_posterior = log_posterior(task, process_, at_);
    if (value() > -infinity)
      at_.noise_share = process_.amplitudes().maxCoeff() * (ratios_.own + ratios_.floor);
  }

  static double log_posterior(const Task& task, const Process& process, const Hypothesis& at) {
    return task.independent_outputs * process.log_evidence() - 0.5 * at.theta.squaredNorm();
  }

  [[nodiscard]] const Hypothesis& hypothesis() const { return at_; }
  [[nodiscard]] double value() const { return at_.log_posterior; }
  [[nodiscard]] const Process& process() const { return process_; }

  /// In θ. A dot-product kernel's width is left to the scan.
  [[nodiscard]] Vector gradient() {
    const Observations& data = task_.data;
    Matrix slope = process_.slope();
    Vector gradient = Vector::Zero(at_.theta.size());
    for (const Indices& group : data.groups) {
      for (const Index j : group) {
        for (const Index i : group) {
          gradient[Hypothesis::sharing] +=
              0.5 * ratios_.shared * slope(std::max(i, j), std::min(i, j));
        }
      }
    }
    gradient[Hypothesis::noise] =
        0.5 * ratios_.own * slope.diagonal().dot(data.noise) + gradient[Hypothesis::sharing];
    gradient.head(2) += 0.5 * (process_.misfit() - data.freedom()) * amplitude_slopes();
    if (task_.kernel.is_local()) add_metric_gradient(std::move(slope), gradient);
    gradient = task_.independent_outputs * gradient.cwiseProduct(at_.prior_sds()) - at_.theta;
    if (!task_.kernel.is_local()) gradient[Hypothesis::width] = 0;
    return gradient;
  }

  /// From the average information ½(∂ᵢC α)ᵀP(∂ⱼC α), with α = Pt/√aᵥ. It costs no inverse, and is
  /// never indefinite. Many outputs are stood in for by a few random sums of them.
  [[nodiscard]] Curvature curvature() {
    const Index rows = task_.data.rows();
    Matrix probes = process_.white_targets();
    const Index wanted = std::clamp<Index>(rows * rows / (at_.theta.size() * 500), 1, 4);
    if (probes.rows() > wanted) {
      probes = product(workers_, Form::ab, Random(0).signs(wanted, probes.rows()), probes) /
               std::sqrt(real(probes.rows()));
    }
    const Matrix duals = process_.duals(probes);
    Matrix transposed(at_.theta.size(), rows * probes.rows());
    for (Index k = 0; k < probes.rows(); ++k) {
      Matrix white = process_.whiten(changes(duals.col(k)));
      // An amplitude that is free takes up the part along the target; one that is tied adds to it.
      Vector along = Vector::Zero(white.rows());
      along.head(2) = amplitude_slopes();
      if (!task_.data.noise_is_known) {
        along = -product(workers_, Form::abt, white, probes.middleRows(k, 1)) /
                std::max(probes.row(k).squaredNorm(), 1e-290);
      }
      transposed.middleCols(k * rows, rows) = white + along.lazyProduct(probes.row(k));
    }
    const double share = 0.5 * task_.independent_outputs / real(probes.rows());
    return {workers_, (std::sqrt(share) * at_.prior_sds()).asDiagonal() * transposed};
  }

 private:
  [[nodiscard]] Matrix mixed(const Matrix& points) const {
    return mixing_.size() == 0 ? points : product(workers_, Form::ab, points, mixing_);
  }

  [[nodiscard]] Matrix kernel() {
    Matrix kernel = pairwise(workers_, task_.kernel, points_);
    if (task_.kernel.type == Kernel::rbf) decline_ = kernel;
    return task_.kernel.is_local() ? kernel : normalized(std::move(kernel));
  }

  /// G = −k′(r)/r, with which dKᵢⱼ = −Gᵢⱼ (zᵢ − zⱼ)·(dzᵢ − dzⱼ). Only its lower triangle.
  Matrix& decline() {
    if (decline_.size() == 0) {
      decline_ = pairwise(workers_, task_.kernel, points_, &KernelSpec::apply_decline);
    }
    return decline_;
  }

  /// Of log aᵥ in the two noise parameters.
  [[nodiscard]] Vector amplitude_slopes() const {
    if (!task_.data.noise_is_known) return Vector::Zero(2);
    Vector parts(2);
    parts << ratios_.own * task_.data.typical_weight + ratios_.shared, ratios_.shared;
    return -parts / ratios_.total(task_.data);
  }

  /// With T = S ∘ G, the slope in zᵢ is Σⱼ Tᵢⱼ (zⱼ − zᵢ).
  void add_metric_gradient(Matrix slope, Vector& gradient) {
    const Index rows = slope.rows();
    slope.array() *= decline().array();
    slope.diagonal().setZero();
    Matrix columns(rows, 1 + points_.cols());
    columns << Vector::Ones(rows), points_;
    const Matrix sums = symmetric_product(workers_, slope, columns);
    const Matrix pulls = sums.rightCols(points_.cols()) - sums.col(0).asDiagonal() * points_;

    const Vector by_axis = mixed(pulls).cwiseProduct(stretched_).colwise().sum().transpose();
    gradient[Hypothesis::width] = by_axis.sum();
    gradient.segment(Hypothesis::first_scale, at_.n_scales()) = by_axis.head(at_.n_scales());
    if (at_.n_mixes() == 0) return;
    const Matrix by_entry = product(workers_, Form::atb, stretched_, pulls);
    at_.for_each_mix(
        [&](Index k, Index a, Index b) { gradient[k] = by_entry(a, b) + by_entry(b, a); });
  }

  /// ∂C α for each parameter, in its own units.
  Matrix changes(const Vector& alpha) {
    const Observations& data = task_.data;
    Matrix changes = Matrix::Zero(data.rows(), at_.theta.size());
    for (const Indices& group : data.groups) {
      const double sum = ratios_.shared * pick(alpha, group).sum();
      for (const Index i : group) changes(i, Hypothesis::sharing) = sum;
    }
    changes.col(Hypothesis::noise) =
        ratios_.own * data.noise.cwiseProduct(alpha) + changes.col(Hypothesis::sharing);
    if (task_.kernel.is_local()) add_metric_changes(alpha, changes);
    return changes;
  }

  /// Each is made of sums Σⱼ Gᵢⱼ αⱼ (pᵢ − pⱼ)(qᵢ − qⱼ) = pq·⟨1⟩ − p·⟨q⟩ − q·⟨p⟩ + ⟨pq⟩, where
  /// ⟨f⟩ = G(α ∘ f). With s for the stretched points, axis u's scale has p = sᵤ and q = (zB)ᵤ, and
  /// B's entry (a, b) has p = sₐ and q = z_b, plus the same with a and b exchanged.
  void add_metric_changes(const Vector& alpha, Matrix& changes) {
    const auto smooth = [&](const Matrix& f) {
      return symmetric_product(workers_, decline(), alpha.asDiagonal() * f);
    };
    const Vector total = smooth(Vector::Ones(alpha.size()));
    const auto minus_sums = [&](const Matrix& pq, const Matrix& crossed) -> Matrix {
      return crossed - total.asDiagonal() * pq - smooth(pq);
    };
    const Matrix& s = stretched_;
    const Matrix smooth_s = smooth(s);
    const Matrix smooth_z = mixed(smooth_s);
    const Matrix zb = mixed(points_);
    const Matrix by_axis =
        minus_sums(s.cwiseProduct(zb), s.cwiseProduct(mixed(smooth_z)) + zb.cwiseProduct(smooth_s));
    changes.col(Hypothesis::width) = by_axis.rowwise().sum();
    changes.middleCols(Hypothesis::first_scale, at_.n_scales()) = by_axis.leftCols(at_.n_scales());

    Matrix pq = Matrix::Zero(s.rows(), at_.n_mixes());
    Matrix crossed = pq;
    const Index first = changes.cols() - at_.n_mixes();
    at_.for_each_mix([&](Index k, Index a, Index b) {
      for (const auto& [p, q] : {std::pair(a, b), std::pair(b, a)}) {
        pq.col(k - first) += s.col(p).cwiseProduct(points_.col(q));
        crossed.col(k - first) +=
            s.col(p).cwiseProduct(smooth_z.col(q)) + points_.col(q).cwiseProduct(smooth_s.col(p));
      }
    });
    changes.rightCols(at_.n_mixes()) = minus_sums(pq, crossed);
  }

  Workers& workers_;
  const Task& task_;
  Hypothesis at_;
  Ratios ratios_;
  Matrix mixing_;
  Matrix stretched_;
  Matrix points_;
  Matrix decline_;
  Process process_;
};

}  // namespace mrvr::detail
