// The chain rule from a function L of kernel values to the points, and to the kernel's parameters.
#pragma once

#include "mrvr/detail/kernel/kernel.hpp"
#include "mrvr/detail/kernel/mapped_points.hpp"
#include "mrvr/detail/kernel/term_gradient.hpp"

namespace mrvr::detail {

/// The kernel between some points and some centres, differentiated in either.
class KernelGradient {
 public:
  KernelGradient(Workers& workers, Kernel kernel, Matrix points, Matrix centres)
      : workers_(workers),
        kernel_(std::move(kernel)),
        points_(std::move(points)),
        centres_(std::move(centres)) {
    for (Index t = 0; t < n_terms(); ++t) {
      const Term& term = kernel_.terms[t];
      Matrix own(points_.rows(), centres_.rows());
      if (own.size() > 0) term.argument(points_of(t), centres_of(t), own);
      auto entries = entries_of(own);
      // A point that is on a centre must get the derivative of r = 0, even where that is a cusp.
      if (term.is<Matern>()) entries = (entries < least_squared_distance).select(0, entries);
      Matrix& values = values_.emplace_back().values;
      if (kernel_.logits.size() > 0 && !term.is_own_derivative())
        term.value(entries_of(values = own));
      term.derivative(entries);
      derivatives_.push_back({std::move(own)});
    }
  }

  /// Between all pairs of the points, from lower triangles that are at hand: of the values of all
  /// the terms, or else of the `arguments` of the only one.
  KernelGradient(Workers& workers, Kernel kernel, Matrix points, std::vector<Matrix> terms,
                 Matrix arguments)
      : workers_(workers), kernel_(std::move(kernel)), points_(std::move(points)) {
    terms.resize(n_terms());
    for (Index t = 0; t < n_terms(); ++t) {
      const Term& term = kernel_.terms[t];
      Matrix own;
      if (term.is_own_derivative()) {
        own = std::exchange(terms[t], {});
      } else if (arguments.size() > 0) {
        own = term.from_arguments(workers, std::exchange(arguments, {}), &Term::derivative);
      } else {
        own = term.pairwise(workers, points_of(t), &Term::derivative);
      }
      derivatives_.push_back({std::move(own), true});
      values_.push_back({std::move(terms[t]), true});
    }
    are_same_ = true;
  }

  /// From a = ∂L/∂K to ∂L/∂z, with a row for each point. Between all pairs, a is a lower triangle.
  [[nodiscard]] Matrix in_points(const Matrix& a) const {
    return sum(points_.rows(), [&](Index t) {
      const Term& term = kernel_.terms[t];
      const Matrix& g = derivatives_[t].values;
      return are_same_ ? summed_slopes_among(workers_, term, a, g, points_of(t))
                       : summed_slopes(workers_, term, Form::ab, a.cwiseProduct(g), points_of(t),
                                       centres_of(t));
    });
  }

  /// The same, and below it a row for each centre.
  [[nodiscard]] Matrix in_points_and_centres(const Matrix& a) const {
    return sum(a.rows() + a.cols(), [&](Index t) {
      const Matrix own = a.cwiseProduct(derivatives_[t].values);
      const Term& term = kernel_.terms[t];
      return stacked_rows(
          summed_slopes(workers_, term, Form::ab, own, points_of(t), centres_of(t)),
          summed_slopes(workers_, term, Form::atb, own, centres_of(t), points_of(t)));
    });
  }

  /// The same for the kernel's logits.
  [[nodiscard]] Vector in_logits(const Matrix& a) const {
    Matrix sums = Matrix::Zero(1, n_terms());
    if (kernel_.logits.size() == 0) return {};
    workers_.run(n_terms(), 10 * real(a.size() * n_terms()), [&](Index t) {
      const Matrix& own = values_of(t).values;
      for (Index j = 0; j < a.cols(); ++j) {
        const Index n = a.rows() - (are_same_ ? j : 0);
        const double column = a.col(j).tail(n).dot(own.col(j).tail(n));
        sums(t) += are_same_ ? 2 * column - a(j, j) * own(j, j) : column;
      }
    });
    return kernel_.in_logits(sums).transpose();
  }

  /// The gradient of Σⱼ weightsⱼ·k(z, cⱼ) at each point.
  [[nodiscard]] Matrix of_expansion(const Vector& weights) const {
    return sum(points_.rows(), [&](Index t) {
      return summed_slopes(workers_, kernel_.terms[t], Form::ab,
                           derivatives_[t].values * weights.asDiagonal(), points_of(t),
                           centres_of(t));
    });
  }

  /// A column (∂K/∂value)·α for each of the kernel's parameters. `mapped` has the points, and the
  /// centres are the first of them.
  [[nodiscard]] Matrix jvp(const MappedPoints& mapped, const Vector& alpha) const {
    Matrix columns = Matrix::Zero(points_.rows(), kernel_.parameters().size());
    Matrix in_amplitudes = Matrix::Zero(points_.rows(), n_terms());
    for (Index t = 0; t < n_terms(); ++t) {
      if (kernel_.logits.size() > 0) in_amplitudes.col(t) = values_of(t).times(workers_, alpha);
      TermJvp term(workers_, kernel_.terms[t], derivatives_[t], points_of(t),
                   kernel_.amplitudes[t] * alpha);
      mapped.backwards(t, [&](const auto& stage, const MappedPoints::Visit& at) {
        if (const Index n = stage.parameters.size(); n > 0)
          columns.middleCols(at.first_parameter, n) +=
              stage.covariance_jvp(at.x, at.z, std::cref(term));
        if (!at.is_first) term.pull_back(stage, at.x);
      });
    }
    columns.rightCols(kernel_.logits.size()) = kernel_.in_logits(in_amplitudes);
    return columns;
  }

 private:
  [[nodiscard]] Index n_terms() const { return count(kernel_.terms); }
  [[nodiscard]] ConstRef points_of(Index t) const { return kernel_.map.columns_of(t, points_); }
  [[nodiscard]] ConstRef centres_of(Index t) const { return kernel_.map.columns_of(t, centres_); }

  [[nodiscard]] const PairMatrix& values_of(Index t) const {
    return kernel_.terms[t].is_own_derivative() ? derivatives_[t] : values_[t];
  }

  /// From the summed slopes of each term.
  [[nodiscard]] Matrix sum(Index rows, const std::function<Matrix(Index)>& slopes) const {
    if (n_terms() == 1) return slopes(0);
    Matrix gradient(rows, points_.cols());
    for (Index t = 0; t < n_terms(); ++t) {
      const Matrix own = slopes(t);
      gradient.middleCols(kernel_.map.first_column(t), own.cols()) = kernel_.amplitudes[t] * own;
    }
    return gradient;
  }

  Workers& workers_;
  Kernel kernel_;
  Matrix points_;
  Matrix centres_;  // Empty if they `are_same_`.
  bool are_same_ = false;
  std::vector<PairMatrix> derivatives_;  // Each term's G,
  std::vector<PairMatrix> values_;       // and its k where that differs and there are logits.
};

/// A dot-product kernel is divided by its mean diagonal, so that a noise ratio means the same for
/// all kernels.
inline Matrix normalized(const Kernel& kernel, Matrix values) {
  if (kernel.is<Local>()) return values;
  if (const double mean = values.diagonal().mean(); mean != 1 && mean > 0) values /= mean;
  return values;
}

/// K between all pairs of some rows, differentiated in the parameters' values. Matrices are lower
/// triangles, and the derivatives need a Local kernel.
class KernelMatrix {
 public:
  KernelMatrix(Workers& workers, Kernel kernel, Matrix x)
      : workers_(workers),
        kernel_(std::move(kernel)),
        mapped_(workers, kernel_.map, std::move(x)) {}

  /// This comes first, and once. It holds until a derivative is asked for.
  [[nodiscard]] const Matrix& values() {
    const Term& first = kernel_.terms[0];
    if (!kernel_.is_one<Local>()) {
      return sum_ = normalized(kernel_, kernel_.pairwise(workers_, mapped_.points(), &terms_));
    }
    if (first.is_own_derivative())
      return terms_.emplace_back(kernel_.pairwise(workers_, mapped_.points()));
    arguments_ = first.pairwise(workers_, mapped_.points());
    return sum_ = first.from_arguments(workers_, arguments_, &Term::value);
  }

  /// From the S with dL = ½ Σ Sᵢⱼ dKᵢⱼ.
  [[nodiscard]] Vector gradient(const Matrix& s) {
    return joined(mapped_.parameter_gradient(derivatives().in_points(s)),
                  derivatives().in_logits(s) / 2);
  }

  /// A column (∂K/∂value)·α for each parameter.
  [[nodiscard]] Matrix jvp(const Vector& alpha) { return derivatives().jvp(mapped_, alpha); }

 private:
  const KernelGradient& derivatives() {
    sum_ = Matrix();
    if (!derivatives_)
      derivatives_.emplace(workers_, kernel_, mapped_.points(), std::move(terms_),
                           std::move(arguments_));
    return *derivatives_;
  }

  Workers& workers_;
  Kernel kernel_;
  MappedPoints mapped_;
  Matrix sum_;
  std::vector<Matrix> terms_;
  Matrix arguments_;
  std::optional<KernelGradient> derivatives_;
};

}  // namespace mrvr::detail
