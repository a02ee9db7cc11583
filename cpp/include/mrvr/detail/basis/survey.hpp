// A first look at a design: which bases span it well, and whether it has low rank.
//
// A smooth kernel on few inputs has K = LLᵀ to rounding, with r ≪ N columns in L. The evidence
// depends on [Φ T] through inner products alone, so r + V + 1 rotated rows can stand for all N.
#pragma once

#include <optional>

#include "mrvr/detail/basis/spread.hpp"
#include "mrvr/detail/loops/factorizations.hpp"

namespace mrvr::detail {

/// How many bases the search starts from.
inline constexpr Index start_size = 128;

struct Reduced {
  Design design;
  Matrix targets;
};

struct Survey {
  Indices start;  ///< Columns of Φ that are unlike one another.
  std::optional<Reduced> reduced;
};

/// Rotates [√w L, constant, T] to a triangle and expresses the bases in its coordinates.
inline Reduced reduce(Workers& workers, const Design& design, const Indices& centre_rows,
                      const ConstRef& factor, const ConstRef& targets) {
  const Index rank = factor.cols();
  Matrix stacked(design.rows(), rank + 1 + targets.cols());
  stacked << factor, design.constant, targets;
  if (design.root_weights.size() > 0) {
    stacked.leftCols(rank).array().colwise() *= design.root_weights.array();
  }
  triangularize(workers, stacked, stacked.cols());
  const auto r = stacked.topRows(stacked.cols());
  Matrix bases = product(workers, Form::abt, r.leftCols(rank), pick_rows(factor, centre_rows));
  return {Design::of_matrix(r.col(rank), std::move(bases)), r.rightCols(targets.cols())};
}

/// By pivoted Cholesky of a positive definite kernel. Basis i is centred on row centre_rows[i].
inline Survey survey_kernel(Workers& workers, const Design& design, const Indices& centre_rows,
                            const ConstRef& targets) {
  constexpr double exhausted = 1e-13;  // Of k(x, x): a few hundred roundings.
  constexpr double promising = 1e-5;   // After start_size pivots, if the rank is worth finding.
  const Index rows = design.rows();
  const Index most = std::min(rows, std::clamp<Index>(rows / 8, start_size, 512));

  Vector diagonal = Vector::Ones(rows);
  for (Index i = 0; i < rows && !design.basis.kernel.is_local(); ++i) {
    const ConstRef point = design.points.middleRows(i, 1);
    design.basis.kernel.evaluate(point, point, diagonal.segment(i, 1));
  }
  const Vector scale = diagonal.cwiseMax(1e-300).cwiseInverse();
  Vector left = diagonal.cwiseProduct(scale);  // The share of k(x, x) that L does not yet explain.

  Survey survey;
  Matrix factor(rows, most);
  Index rank = 0;
  for (; rank < most; ++rank) {
    workers.checkpoint();
    const Index basis = leading_entry(count(centre_rows) == rows ? left : pick(left, centre_rows));
    const Index row = centre_rows[basis];
    if (left[row] <= exhausted || (rank == start_size && left[row] > promising)) break;
    if (rank < start_size && left[row] * left[row] > least_new_share) {
      survey.start.push_back(1 + basis);
    }
    auto column = factor.middleCols(rank, 1);
    design.basis.evaluate(design.points, basis, column);
    loops.add_product(column, -1, Form::abt, factor.leftCols(rank), factor.block(row, 0, 1, rank));
    column *= std::sqrt(scale[row] / left[row]);
    left -= column.col(0).cwiseAbs2().cwiseProduct(scale);
    left[row] = 0;
  }
  if (left.maxCoeff() <= 2 * exhausted && 4 * (rank + 1 + targets.cols()) <= 3 * rows) {
    survey.reduced = reduce(workers, design, centre_rows, factor.leftCols(rank), targets);
  }
  return survey;
}

/// By pivoted QR of a sample of the columns, on a bounded number of rows.
inline Survey survey_columns(Workers& workers, const Design& design) {
  constexpr Index most_rows = 1024;
  Indices sample = evenly_spaced(design.basis.size(), 4 * start_size);
  for (Index& column : sample) ++column;
  const Indices rows = evenly_spaced(design.rows(), most_rows);
  const Design few{design.basis, pick_rows(design.points, rows), {}, pick(design.constant, rows)};
  return {pick(sample, independent_columns(workers, few.columns(workers, sample), start_size)), {}};
}

}  // namespace mrvr::detail
