// Sufficient statistics of some columns of Φ and of the targets, from which any posterior over
// those columns follows at a cost that does not depend on N.
//
// They are inner products while those are accurate enough, since they are the cheapest to extend,
// and from then on a QR factor, which loses half as many digits.
#pragma once

#include "mrvr/detail/rvm/output_noise.hpp"

namespace mrvr::detail {

/// One block's posterior over the bases Φ, and what it leaves of some other bases φ.
struct Conditioned {
  Matrix factor;       ///< R with RᵀR = ΦᵀΦ + κA
  Matrix cross;        ///< [φ T]ᵀΦR⁻¹
  Matrix sparsity;     ///< φᵀC⁻¹φ, in the lower triangle
  Matrix quality;      ///< φᵀC⁻¹T
  Matrix scatter;      ///< TᵀC⁻¹T
  double log_det = 0;  ///< log |C|

  /// μ, one row for each basis in the model.
  [[nodiscard]] Matrix weights() const {
    Matrix transposed = cross.bottomRows(scatter.rows());
    loops.solve_right_upper(transposed, factor, true);
    return transposed.transpose();
  }
};

/// For so many columns, with some to spare up to `most`. Its first `kept` columns stay. Without
/// `rows` it is square.
inline void make_room(Matrix& matrix, std::optional<Index> rows, Index kept, Index needed,
                      Index most) {
  if (needed <= matrix.cols()) return;
  const Index cols = kept == 0 ? needed : std::min(needed + needed / 2, most);
  Matrix larger = unfilled(rows.value_or(cols), cols);
  larger.topLeftCorner(rows.value_or(kept), kept) = matrix.topLeftCorner(rows.value_or(kept), kept);
  matrix = std::move(larger);
}

class WorkingStatistics {
 public:
  WorkingStatistics(Workers& workers, NoiseStructure structure, Index outputs)
      : workers_(workers), structure_(structure), projections_(0, outputs) {}

  /// Of the inner products: those of the ascending positions `kept`.
  void retain(const Indices& kept) {
    for (Index j = 0; j < count(kept); ++j) {
      for (Index i = j; i < count(kept); ++i) gram_(i, j) = gram_(kept[i], kept[j]);
    }
    projections_ = pick_rows(projections_, kept);
  }

  /// Extends the inner products to the columns that lack them, of which there will be at `most`.
  void multiply(const ConstRef& values, const Matrix& targets, Index most) {
    size_ = values.cols();
    const Index old = projections_.rows();
    const Index added = size_ - old;
    const auto fresh = values.rightCols(added);
    make_room(gram_, std::nullopt, old, size_, most);
    auto rows = gram_.block(old, 0, added, size_);
    rows.setZero();
    add_symmetric_by_halves(workers_, rows, fresh, values);
    projections_.conservativeResize(size_, Eigen::NoChange);
    projections_.bottomRows(added) = product(workers_, Form::atb, targets, fresh).transpose();
    if (old == 0) unexplained_ = scatter_of(targets, structure_);
  }

  /// φᵀφ, from the inner products.
  [[nodiscard]] double norm(Index position) const { return gram_(position, position); }

  /// Makes the QR factor in their place.
  void rotate(const ConstRef& values, const Matrix& targets) {
    size_ = values.cols();
    gram_.resize(0, 0);
    const Index rows = values.rows();
    rotated_.resize(rows, size_ + targets.cols());
    prefer_huge_pages(rotated_);
    rotated_.leftCols(size_) = values;
    rotated_.rightCols(targets.cols()) = targets;
    const Index kept = 4 * size_ < 3 * rows ? size_ : rows;
    if (kept < rows) qr_in_place(workers_, rotated_, kept);
    unexplained_ = scatter_of(rotated_.bottomRightCorner(rows - kept, targets.cols()), structure_);
    rotated_.conservativeResize(kept, Eigen::NoChange);
  }

  /// From the QR factor if `precise`.
  [[nodiscard]] Conditioned condition_on(const Indices& in, const Vector& ridge, const Indices& out,
                                         const OutputBlockNoise& noise, bool precise) const {
    Conditioned result =
        precise ? by_reflections(in, ridge, out, noise) : by_cholesky(in, ridge, out, noise);
    result.scatter += unexplained_.middleRows(noise.first(), noise.width());
    result.log_det = log_determinant(result.factor) - ridge.array().log().sum();
    return result;
  }

 private:
  /// The lower triangle of the inner products between ascending positions.
  [[nodiscard]] Matrix gram_among(const Indices& positions) const {
    const Index n = count(positions);
    Matrix result(n, n);
    workers_.run_blocks(n, 48, 20 * real(n * n), [&](Index first, Index width) {
      for (Index j = first; j < first + width; ++j) {
        std::fill_n(&result(0, j), j, 0.0);
        const double* column = &gram_(0, positions[j]);
        for (Index i = j; i < n; ++i) result(i, j) = column[positions[i]];
      }
    });
    return result;
  }

  [[nodiscard]] Conditioned by_cholesky(const Indices& in, const Vector& ridge, const Indices& out,
                                        const OutputBlockNoise& noise) const {
    const Indices outputs = range(noise.width(), noise.first());
    Conditioned result;
    const auto precision = [&] {
      Matrix sum = gram_among(in);
      sum.diagonal() += ridge;
      return sum;
    };
    result.factor = precision();
    if (!cholesky(workers_, result.factor))
      result.factor = jittered_cholesky(workers_, precision());
    result.cross.resize(count(out) + noise.width(), count(in));
    auto bases = result.cross.topRows(count(out));
    auto targets = result.cross.bottomRows(noise.width());
    for (Index k = 0; k < count(in); ++k) {
      for (Index j = 0; j < count(out); ++j) {
        bases(j, k) = gram_(std::max(out[j], in[k]), std::min(out[j], in[k]));
      }
    }
    targets = pick(projections_, in, outputs).transpose();
    solve_right_upper(workers_, result.cross, result.factor);
    result.sparsity = gram_among(out);
    add_symmetric(workers_, result.sparsity, -1, Form::abt, bases, bases);
    result.quality = pick(projections_, out, outputs);
    add_product(workers_, result.quality, -1, Form::abt, bases, targets);
    result.scatter = -scatter_of(targets.transpose(), structure_);
    return result;
  }

  /// By the QR decomposition of [Φ φ T; √κA 0 0].
  [[nodiscard]] Conditioned by_reflections(const Indices& in, const Vector& ridge,
                                           const Indices& out,
                                           const OutputBlockNoise& noise) const {
    const Index m = count(in);
    const Index rows = rotated_.rows();
    Matrix stacked = evaluated(Matrix::Zero(rows + m, m + count(out) + noise.width()));
    for (Index k = 0; k < m; ++k) {
      stacked.col(k).head(rows) = rotated_.col(in[k]);
      stacked(rows + k, k) = std::sqrt(ridge[k]);
    }
    for (Index k = 0; k < count(out); ++k) stacked.col(m + k).head(rows) = rotated_.col(out[k]);
    stacked.topRightCorner(rows, noise.width()) =
        rotated_.middleCols(size_ + noise.first(), noise.width());
    qr_in_place(workers_, stacked, m, rows);

    const auto bases = stacked.block(m, m, rows, count(out));
    const auto targets = stacked.bottomRightCorner(rows, noise.width());
    Conditioned result;
    result.factor = stacked.topLeftCorner(m, m);
    result.cross = stacked.topRightCorner(m, stacked.cols() - m).transpose();
    result.sparsity.setZero(count(out), count(out));
    add_symmetric(workers_, result.sparsity, 1, Form::atb, bases, bases);
    result.quality = product(workers_, Form::atb, bases, targets);
    result.scatter = scatter_of(targets, structure_);
    return result;
  }

  Workers& workers_;
  NoiseStructure structure_;
  Index size_ = 0;
  Matrix gram_;         // ΦᵀΦ's lower triangle; empty while the QR factor is in use.
  Matrix projections_;  // ΦᵀT
  Matrix rotated_;      // The leading rows of Qᵀ[Φ T].
  Matrix unexplained_;  // The scatter of T that neither form holds.
};

}  // namespace mrvr::detail
