// The leading rows as a hypothesis places them, z = (x ∘ stretch)·B, and the chain rule from their
// distances to its parameters. With G = −k′(r)/r, dKᵢⱼ = −Gᵢⱼ (zᵢ − zⱼ)·(dzᵢ − dzⱼ).
#pragma once

#include "mrvr/detail/select/hypothesis.hpp"

namespace mrvr::detail {

class Geometry {
 public:
  /// A matrix with a row for each point, to one with a row for each point.
  using Smoother = std::function<Matrix(const Matrix&)>;

  Geometry(Workers& workers, const Hypothesis& at, Index rows)
      : workers_(workers),
        at_(at),
        mixing_(at.mixing()),
        stretched_(at.axes->points.topRows(rows) * at.stretch().asDiagonal()),
        points_(mixed(stretched_)) {}

  [[nodiscard]] const Matrix& points() const { return points_; }

  /// From the slope in each point to that in the metric's parameters, in their own units.
  void fill_gradient(const Matrix& pulls, Vector& gradient) const {
    const Vector by_axis = mixed(pulls).cwiseProduct(stretched_).colwise().sum().transpose();
    gradient[Hypothesis::width] = by_axis.sum();
    gradient.segment(Hypothesis::first_scale, at_.n_scales()) = by_axis.head(at_.n_scales());
    if (at_.n_mixes() == 0) return;
    const Matrix by_entry = product(workers_, Form::atb, stretched_, pulls);
    at_.for_each_mix(
        [&](Index k, Index a, Index b) { gradient[k] = by_entry(a, b) + by_entry(b, a); });
  }

  /// ∂K α for each of those parameters, given the `smooth` function ⟨f⟩ = G(α ∘ f).
  ///
  /// Each is made of sums Σⱼ Gᵢⱼ αⱼ (pᵢ − pⱼ)(qᵢ − qⱼ) = pq·⟨1⟩ − p·⟨q⟩ − q·⟨p⟩ + ⟨pq⟩. With s for
  /// the stretched points, axis u's scale has p = sᵤ and q = (zB)ᵤ, and B's entry (a, b) has p = sₐ
  /// and q = z_b, plus the same with a and b exchanged.
  void fill_changes(const Smoother& smooth, Matrix& changes) const {
    const Vector total = smooth(Vector::Ones(points_.rows()));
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

 private:
  [[nodiscard]] Matrix mixed(const Matrix& points) const {
    return mixing_.size() == 0 ? points : product(workers_, Form::ab, points, mixing_);
  }

  Workers& workers_;
  Hypothesis at_;
  Matrix mixing_;
  Matrix stretched_;
  Matrix points_;
};

}  // namespace mrvr::detail
