// Factor analysis of the encoded X, which fills a hole with its mean given the rest of its row:
// Bishop (2006), "Pattern recognition and machine learning", section 12.2.4.
//
// A standardised row is x = Wᵀz + e, with z ~ N(0, I) and independent e of variances ψ. Given the
// columns o, z has the precision A = I + WₒΨₒ⁻¹Wₒᵀ and the mean A⁻¹WₒΨₒ⁻¹xₒ. With a factor for each
// column, that is the conditional of any normal distribution.
#pragma once

#include "mrvr/detail/base/moments.hpp"
#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/linalg/factorizations.hpp"
#include "mrvr/detail/linalg/subspace_iteration.hpp"

namespace mrvr::detail {

struct FactorModel {
  static constexpr Index most_factors = 16;

  Vector mean;
  Vector sd;          ///< Positive.
  Matrix loadings;    ///< W, with a row for each factor.
  Vector uniqueness;  ///< ψ

  /// Each column of x needs a value. It alternates between filling the holes and a step of
  /// Barber's algorithm 21.1 in "Bayesian reasoning and machine learning" (2012).
  static FactorModel fitted(Workers& workers, const Matrix& x, bool are_spectra) {
    constexpr int n_steps = 20;
    const auto [mean, deviation] = column_moments(x);
    const Index factors = std::min({most_factors, x.cols(), 1 + x.rows() / 3});
    const double rows = real(x.rows());
    // One more row, of unrelated columns. Channels are known to be related, and their derivatives
    // need far more digits than that would leave.
    const double prior = are_spectra ? 2e-6 : 1 / rows;
    FactorModel model{mean,
                      (deviation.array() > 0).select(deviation, mean.cwiseAbs().cwiseMax(1.0)),
                      Matrix(0, x.cols()), Vector::Ones(x.cols())};
    // A constant column, or one with so few values that any factors would fit them, gets none.
    const Vector is_related =
        (deviation.array() > 0 && count_measured(x).array() > real(factors + 1)).cast<double>();
    Vector psi = Vector::Constant(x.cols(), prior);
    Matrix axes = Random(0).normal(x.cols(), factors);
    for (int step = 0; step < n_steps; ++step) {
      workers.checkpoint();
      Matrix filled = x;
      const Matrix variances = model.fill(filled);
      // The covariance is that of the filled rows, plus this diagonal.
      Vector diagonal = Vector::Constant(x.cols(), prior);
      if (variances.size() > 0) diagonal += variances.colwise().mean().transpose();
      filled = model.standardized(filled) / std::sqrt(rows);
      const Vector roots = psi.cwiseSqrt();
      const auto [eigenvalues, turned] = leading_eigenpairs(
          workers, filled * roots.cwiseInverse().asDiagonal(), diagonal.cwiseQuotient(psi), axes);
      axes = turned;
      model.loadings = (eigenvalues.array() - 1).max(0.0).sqrt().matrix().asDiagonal() *
                       axes.transpose() * roots.cwiseProduct(is_related).asDiagonal();
      model.uniqueness = psi = (filled.colwise().squaredNorm().transpose() + diagonal -
                                model.loadings.colwise().squaredNorm().transpose())
                                   .cwiseMax(prior);
    }
    return model;
  }

  [[nodiscard]] bool empty() const { return mean.size() == 0; }

  /// Fills each NaN of x. It returns their variances in units of sd², which are 0 for the other
  /// entries, or nothing if there are no holes.
  Matrix fill(Matrix& x) const {
    if (!x.hasNaN()) return {};
    Matrix variances = Matrix::Zero(x.rows(), x.cols());
    const Matrix values = zero_filled(standardized(x));
    for_rows_with_holes(
        x, [&](Index row, const Indices& holes, const Matrix& weighted, const Matrix& gains) {
          const Vector evidence = weighted.lazyProduct(values.row(row).transpose());
          for (Index k = 0; k < count(holes); ++k) {
            const Index j = holes[k];
            x(row, j) = mean[j] + sd[j] * gains.col(k).dot(evidence);
            variances(row, j) = uniqueness[j] + gains.col(k).dot(loadings.col(j));
          }
        });
    return variances;
  }

  /// From a gradient in the filled x to that in its given values. It is 0 in the holes.
  void pull_back(const Matrix& x, Matrix& gradient) const {
    for_rows_with_holes(
        x, [&](Index row, const Indices& holes, const Matrix& weighted, const Matrix& gains) {
          Vector in_evidence = Vector::Zero(gains.rows());
          for (Index k = 0; k < count(holes); ++k)
            in_evidence += sd[holes[k]] * gradient(row, holes[k]) * gains.col(k);
          gradient.row(row) +=
              in_evidence.transpose().lazyProduct(weighted).cwiseQuotient(sd.transpose());
          for (const Index j : holes) gradient(row, j) = 0;
        });
  }

  /// For one that was read from a file. It may also be empty.
  [[nodiscard]] bool is_valid(Index columns) const {
    const Index n = empty() ? 0 : columns;
    return is_sized(mean, n, 1) && is_sized(sd, n, 1) && is_sized(uniqueness, n, 1) &&
           is_sized(loadings, std::min(loadings.rows(), most_factors), n) &&
           (loadings.rows() == 0) == empty() && (sd.array() > 0).all() &&
           (uniqueness.array() > 1e-6).all() && (loadings.array().abs() < 1e3).all();
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive(self.mean, self.sd, self.loadings, self.uniqueness);
  }

 private:
  [[nodiscard]] Matrix standardized(const Matrix& x) const {
    return (x.rowwise() - mean.transpose()) * sd.cwiseInverse().asDiagonal();
  }

  /// Calls use(row, its holes h, WΨ⁻¹, A⁻¹Wₕ).
  template <class Use>
  void for_rows_with_holes(const Matrix& x, const Use& use) const {
    Workers serial;
    const Matrix weighted = loadings * uniqueness.cwiseInverse().asDiagonal();
    Matrix complete = product(serial, Form::abt, weighted, loadings);
    complete.diagonal().array() += 1;
    std::map<Indices, Matrix> gains;
    for (Index row = 0; row < x.rows(); ++row) {
      if (!x.row(row).hasNaN()) continue;
      const Indices holes = indices_where(x.cols(), [&](Index j) { return std::isnan(x(row, j)); });
      const auto [entry, is_new] = gains.try_emplace(holes, pick_cols(loadings, holes));
      if (Matrix& own = entry->second; is_new && own.size() > 0) {
        own = solve_positive(
            serial, complete - product(serial, Form::abt, pick_cols(weighted, holes), own), own);
      }
      use(row, holes, weighted, entry->second);
    }
  }
};

}  // namespace mrvr::detail
