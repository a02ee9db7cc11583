// A few hundred columns of Φ with their statistics, from which any posterior over them follows
// at a cost that does not depend on N.
//
// The statistics are inner products while those are accurate enough, since they are the cheapest
// to extend, and from then on a QR factor, which loses half as many digits.
#pragma once

#include "mrvr/detail/basis/design.hpp"
#include "mrvr/detail/search/noise.hpp"

namespace mrvr::detail {

/// One group's posterior over the bases Φ, and what it leaves of some other bases φ.
struct Elimination {
  Matrix factor;       ///< R with RᵀR = ΦᵀΦ + κA
  Matrix cross;        ///< [φ T]ᵀΦR⁻¹
  Matrix sparsity;     ///< φᵀC⁻¹φ, in the lower triangle
  Matrix quality;      ///< φᵀC⁻¹T
  Matrix scatter;      ///< TᵀC⁻¹T
  double log_det = 0;  ///< log |C|

  /// μ, one row for each basis in the model.
  [[nodiscard]] Matrix weights() const {
    Matrix transposed = cross.bottomRows(scatter.rows());
    loops.divide(transposed, factor, true);
    return transposed.transpose();
  }
};

class WorkingSet {
 public:
  /// Inner products cost the evidence about ε·Σ φᵀφ/κα nats for each output.
  static constexpr double most_condition = 1e12;

  WorkingSet(Workers& workers, const Design& design, const Matrix& targets, Coupling coupling)
      : workers_(workers),
        design_(design),
        targets_(targets),
        coupling_(coupling),
        positions_(design.cols(), -1),
        values_(design.rows(), 0),
        projections_(0, targets.cols()) {}

  [[nodiscard]] Index size() const { return count(columns_); }
  [[nodiscard]] const Indices& columns() const { return columns_; }
  [[nodiscard]] bool holds(Index column) const { return positions_[column] >= 0; }
  [[nodiscard]] Indices positions(const Indices& columns) const {
    return pick(positions_, columns);
  }
  [[nodiscard]] ConstRef values() const { return values_.leftCols(size()); }
  [[nodiscard]] const Vector& norms() const { return norms_; }
  [[nodiscard]] bool is_precise() const { return precise_; }

  /// The share of φᵀφ below which φᵀC⁻¹φ is mostly rounding.
  [[nodiscard]] double resolution() const { return precise_ ? 1e-20 : 1e-12; }

  /// Keeps the given columns, which are in the set's own order. `extend` must follow.
  void retain(const Indices& columns) {
    const Indices kept = positions(columns);
    for (const Index column : columns_) positions_[column] = -1;
    columns_ = columns;
    for (Index k = 0; k < size(); ++k) {
      positions_[columns_[k]] = k;
      if (kept[k] != k) std::copy_n(&values_(0, kept[k]), values_.rows(), &values_(0, k));
    }
    norms_ = pick(norms_, kept);
    if (!precise_) {
      for (Index j = 0; j < size(); ++j) {
        for (Index i = j; i < size(); ++i) gram_(i, j) = gram_(kept[i], kept[j]);
      }
      projections_ = pick_rows(projections_, kept);
    }
  }

  /// Makes the set exactly these columns.
  void hold(const Indices& columns, bool precise = false) {
    precise_ = precise;
    retain({});
    extend(columns);
  }

  void extend(const Indices& columns) {
    const Index old = size();
    for (const Index column : columns) {
      positions_[column] = size();
      columns_.push_back(column);
    }
    make_room(values_, design_.rows(), old);
    const auto fresh = values_.middleCols(old, count(columns));
    design_.columns(workers_, columns, fresh);
    precise_ ? rotate() : multiply();
    norms_.conservativeResize(size());
    for (Index k = old; k < size(); ++k) {
      norms_[k] = precise_ ? values_.col(k).squaredNorm() : gram_(k, k);
    }
  }

  /// Σ φᵀφ/κα over the positions `in`, which bounds the condition number of their posterior.
  [[nodiscard]] double condition(const Indices& in, const Vector& ridge) const {
    return pick(norms_, in).cwiseQuotient(ridge).sum();
  }

  /// Changes to the QR factor if inner products would not do for these ridges.
  void sharpen_for(const Indices& in, const Vector& ridge) {
    if (precise_ || !(condition(in, ridge) > most_condition)) return;
    precise_ = true;
    rotate();
  }

  /// Whether inner products are in use, and would not do for this one ridge.
  [[nodiscard]] bool is_too_blunt_for(Index position, double ridge) const {
    return !precise_ && norms_[position] > most_condition * ridge;
  }

  /// For a model of the positions `in`, and other positions `out`, both ascending.
  [[nodiscard]] Elimination eliminate(const Indices& in, const Vector& ridge, const Indices& out,
                                      const GroupNoise& noise) const {
    Elimination result =
        precise_ ? by_reflections(in, ridge, out, noise) : by_cholesky(in, ridge, out, noise);
    result.scatter += unexplained_.middleRows(noise.first(), noise.width());
    result.log_det = log_determinant(result.factor) - ridge.array().log().sum();
    return result;
  }

 private:
  /// For a column for each basis, with some to spare. Its first `kept` columns stay.
  void make_room(Matrix& matrix, std::optional<Index> rows, Index kept) const {
    if (size() <= matrix.cols()) return;
    const Index cols = kept == 0 ? size() : std::min(size() + size() / 2, design_.cols());
    Matrix larger(rows.value_or(cols), cols);
    prefer_huge_pages(larger);
    larger.topLeftCorner(rows.value_or(kept), kept) =
        matrix.topLeftCorner(rows.value_or(kept), kept);
    matrix = std::move(larger);
  }

  /// Extends the inner products to the columns that lack them.
  void multiply() {
    const Index old = projections_.rows();
    const Index added = size() - old;
    const auto fresh = values_.middleCols(old, added);
    make_room(gram_, std::nullopt, old);
    auto rows = gram_.block(old, 0, added, size());
    rows.setZero();
    add_symmetric(workers_, rows, 1, Form::atb, fresh, values());
    projections_.conservativeResize(size(), Eigen::NoChange);
    projections_.bottomRows(added) = product(workers_, Form::atb, targets_, fresh).transpose();
    if (old == 0) unexplained_ = scatter_of(targets_, coupling_);
  }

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

  void rotate() {
    gram_.resize(0, 0);
    const Index rows = design_.rows();
    rotated_.resize(rows, size() + targets_.cols());
    rotated_.leftCols(size()) = values();
    rotated_.rightCols(targets_.cols()) = targets_;
    const Index kept = 4 * size() < 3 * rows ? size() : rows;
    if (kept < rows) triangularize(workers_, rotated_, kept);
    unexplained_ = scatter_of(rotated_.bottomRightCorner(rows - kept, targets_.cols()), coupling_);
    rotated_.conservativeResize(kept, Eigen::NoChange);
  }

  [[nodiscard]] Elimination by_cholesky(const Indices& in, const Vector& ridge, const Indices& out,
                                        const GroupNoise& noise) const {
    const Indices outputs = range(noise.width(), noise.first());
    Elimination result;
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
    divide(workers_, result.cross, result.factor);
    result.sparsity = gram_among(out);
    add_symmetric(workers_, result.sparsity, -1, Form::abt, bases, bases);
    result.quality = pick(projections_, out, outputs);
    add_product(workers_, result.quality, -1, Form::abt, bases, targets);
    result.scatter = -scatter_of(targets.transpose(), coupling_);
    return result;
  }

  /// By the QR decomposition of [Φ φ T; √κA 0 0].
  [[nodiscard]] Elimination by_reflections(const Indices& in, const Vector& ridge,
                                           const Indices& out, const GroupNoise& noise) const {
    const Index m = count(in);
    const Index rows = rotated_.rows();
    Matrix stacked = Matrix::Zero(rows + m, m + count(out) + noise.width());
    for (Index k = 0; k < m; ++k) {
      stacked.col(k).head(rows) = rotated_.col(in[k]);
      stacked(rows + k, k) = std::sqrt(ridge[k]);
    }
    for (Index k = 0; k < count(out); ++k) stacked.col(m + k).head(rows) = rotated_.col(out[k]);
    stacked.topRightCorner(rows, noise.width()) =
        rotated_.middleCols(size() + noise.first(), noise.width());
    triangularize(workers_, stacked, m, rows);

    const auto bases = stacked.block(m, m, rows, count(out));
    const auto targets = stacked.bottomRightCorner(rows, noise.width());
    Elimination result;
    result.factor = stacked.topLeftCorner(m, m);
    result.cross = stacked.topRightCorner(m, stacked.cols() - m).transpose();
    result.sparsity.setZero(count(out), count(out));
    add_symmetric(workers_, result.sparsity, 1, Form::atb, bases, bases);
    result.quality = product(workers_, Form::atb, bases, targets);
    result.scatter = scatter_of(targets, coupling_);
    return result;
  }

  Workers& workers_;
  const Design& design_;
  const Matrix& targets_;
  Coupling coupling_;
  bool precise_ = false;

  Indices columns_;
  Indices positions_;  // Of each column of Φ in the set, or −1.
  Matrix values_;
  Vector norms_;        // φᵀφ
  Matrix gram_;         // ΦᵀΦ's lower triangle; empty while the QR factor is in use.
  Matrix projections_;  // ΦᵀT
  Matrix rotated_;      // The leading rows of Qᵀ[Φ T].
  Matrix unexplained_;  // The scatter of T that neither form holds.
};

}  // namespace mrvr::detail
