// The tables of a model's novelty, with thresholds from held-out rows. model/novelty_model.hpp
// defines them.
#pragma once

#include "mrvr/detail/data/dataset.hpp"
#include "mrvr/detail/data/settings.hpp"
#include "mrvr/detail/kernel/design.hpp"
#include "mrvr/detail/linalg/subspace_iteration.hpp"
#include "mrvr/detail/model/state.hpp"

namespace mrvr::detail {

/// Of rows whose total variance is about 1. A smaller squared distance may be rounding alone.
inline constexpr double least_novel_square = 1e-10;

/// The first `standardization` gives the rows x that variance. As in factor analysis, each column
/// then takes the size of its residuals as its unit, or a few noisy channels would hide a foreign
/// band in all the others.
inline PrincipalAxes fit_pca(Workers& workers, const Matrix& x, Scale standardization,
                             Index n_axes) {
  constexpr int n_rescalings = 2;
  constexpr double most_change = 10;  // An input that has an axis to itself has no residual.
  const Vector least = Vector::Constant(x.cols(), least_novel_square / real(x.cols()));
  const Matrix start = Random(0).normal(x.cols(), n_axes);
  Matrix points = standardization.apply(workers, x) / std::sqrt(real(x.rows()));
  for (int done = 0;; ++done) {
    const auto [variances, axes] = leading_eigenpairs(workers, points, least, start);
    Matrix residuals = points;
    add_product(workers, residuals, -1, Form::abt, product(workers, Form::ab, points, axes), axes);
    const Vector squares = residuals.colwise().squaredNorm().transpose() + least;
    if (done == n_rescalings || n_axes == x.cols())
      return {standardization, axes, variances.cwiseSqrt(), std::sqrt(squares.sum())};
    const Vector changes =
        (squares / median(squares)).cwiseSqrt().cwiseMax(1 / most_change).cwiseMin(most_change);
    standardization.length_scale.array() *= changes.array();
    points *= changes.cwiseInverse().asDiagonal();
  }
}

/// Of squared distances. Fewer than a hundred values do not reach it, and one wild value would set
/// it. So it comes from a power law for the greatest √n, by the estimator of Weissman (1978), as
/// in the R package ReIns.
inline double percentile_99(Vector squares) {
  std::sort(squares.begin(), squares.end(), std::greater<>());
  const double n = real(squares.size());
  const auto k = std::min(static_cast<Index>(std::sqrt(n)), squares.size() - 1);
  if (k == 0 || squares[k] < least_novel_square)  // Nearly all rows coincide.
    return std::max(squares[0], least_novel_square);
  const double exponent = (squares.head(k) / squares[k]).array().log().mean();
  return squares[k] * std::pow(real(k + 1) / (0.01 * (n + 1)), exponent);
}

class NoveltyFit {
 public:
  /// The data must outlive it. Rows of one group, or else with the same X, form a set, and are held
  /// out together.
  NoveltyFit(Workers& workers, const Dataset& data, const Settings& settings)
      : workers_(workers), data_(data), input_of_columns_(settings.input_of_columns) {
    Indices rows = range(data.size());
    const RowNoise noise = data.noise_with_replicates();
    set_of_ = noise.has_groups() ? noise.labels : rows;
    Random(data.seed).shuffle(rows);
    take(head(rows, most_rows));
    // In a table, rows that are unlike all others may be those of a rare level.
    if (settings.spectra) drop_faulty_rows();
  }

  /// For some expansions of those data.
  [[nodiscard]] NoveltyModel run(const std::vector<Expansion>& expansions) const {
    Matrix squares(count(rows_), to_centres + count(expansions));
    squares.leftCols(to_centres) = held_out_by_axes();
    for (Index p = 0; p < count(expansions); ++p)
      squares.col(to_centres + p) = held_out_to_centres(expansions[p].basis);
    const PrincipalAxes pca = fit_pca(workers_, x_, standardization_, n_axes_);
    return {pca, references(pca), thresholds(squares)};
  }

 private:
  static constexpr Index most_rows = 2000;
  static constexpr Index most_references = 64;
  static constexpr Index most_axes = 16;

  void take(Indices rows) {
    rows_ = std::move(rows);
    sets_ = members_by_label(pick(set_of_, rows_));
    x_ = pick_rows(data_.x, rows_);
    n_axes_ = std::min({most_axes, x_.cols(), 1 + count(sets_) / 4});
    standardization_ = standardizing_map(x_, input_of_columns_).get<Scale>();
  }

  /// A few spectra with one fault get an axis of their own, and would then vouch for one another.
  /// So the tenth of the rows that weigh most on the axes are judged by the others alone.
  void drop_faulty_rows() {
    constexpr double most_novelty = 5;
    const Indices all = rows_;
    const Matrix x = x_;
    if (count(all) < 10) return;
    const Matrix scores =
        fit_pca(workers_, x, standardization_, n_axes_).project(workers_, x).scores;
    const Indices usual =
        highest(-squared_row_norms(scores), range(count(all)), count(all) - count(all) / 10);
    take(pick(all, usual));
    const Vector squares = run({}).squares_by_axes(workers_, x);
    take(pick(all, indices_where(count(all), [&](Index i) {
                return squares[i] <= most_novelty * most_novelty ||
                       std::binary_search(usual.begin(), usual.end(), i);
              })));
  }

  /// They are the first rows, and so a random sample.
  [[nodiscard]] Matrix references(const PrincipalAxes& pca) const {
    return pca.project(workers_, x_.topRows(std::min(x_.rows(), most_references))).scores;
  }

  /// The squared distance from each point to the nearest of the others that is not in its set, or 0
  /// if there is none. Both are given with their rows of the data.
  [[nodiscard]] Vector to_other_sets(const Matrix& points, const Indices& rows,
                                     const Matrix& others, const Indices& other_rows) const {
    Vector nearest = Vector::Constant(points.rows(), infinity);
    const double flops = 3 * real(points.rows() * others.size());
    workers_.run_blocks(points.rows(), block_rows, flops, [&](Index first, Index n) {
      Matrix squares(n, others.rows());
      loops.squared_distances(points.middleRows(first, n), others, squares);
      for (Index m = 0; m < others.rows(); ++m) {
        for (Index i = first; i < first + n; ++i) {
          if (set_of_[rows[i]] != set_of_[other_rows[m]])
            nearest[i] = std::min(nearest[i], squares(i - first, m));
        }
      }
    });
    return (nearest.array() < infinity).select(nearest, 0);
  }

  /// The first two distances. Each fold is measured by the axes of the other folds.
  [[nodiscard]] Matrix held_out_by_axes() const {
    constexpr Index n_folds = 5;
    Matrix squares = Matrix::Zero(count(rows_), to_centres);
    for (Index fold = 0; fold < std::min(n_folds, count(sets_)) && count(sets_) > 1; ++fold) {
      Indices test;
      for (Index g = fold; g < count(sets_); g += n_folds)
        test.insert(test.end(), sets_[g].begin(), sets_[g].end());
      test = ascending_and_distinct(std::move(test));
      const Indices all = followed_by_rest(test, count(rows_));
      const Indices train(all.begin() + count(test), all.end());
      const PrincipalAxes pca = fit_pca(workers_, pick_rows(x_, train), standardization_, n_axes_);
      const auto [scores, residuals] = pca.project(workers_, pick_rows(x_, test));
      put(squares, test, {from_axes}, squared_row_norms(residuals));
      put(squares, test, {to_references},
          to_other_sets(scores, pick(rows_, test), references(pca), rows_));
    }
    return squares;
  }

  [[nodiscard]] Vector held_out_to_centres(const Basis& basis) const {
    const Matrix points = basis.kernel.map(workers_, x_);
    if (basis.size() == 0) return nearest_squares(points, basis.centres);
    return to_other_sets(points, rows_, basis.centres, data_.positions(basis.sources));
  }

  /// Each kind of distance first gets a threshold of its own, and then their greatest does.
  static Vector thresholds(const Matrix& squares) {
    Vector own(squares.cols());
    for (Index k = 0; k < squares.cols(); ++k) own[k] = percentile_99(squares.col(k));
    own[from_axes] = std::max(own[from_axes], 1.0);  // Less is rounding, in rows on the axes.
    const Vector most = (squares * own.cwiseInverse().asDiagonal()).rowwise().maxCoeff();
    return std::max(percentile_99(most), 1.0) * own;
  }

  Workers& workers_;
  const Dataset& data_;
  Indices input_of_columns_;
  Indices set_of_;  // For each row of the data.
  Indices rows_;    // Some of those, in a random order.
  Partition sets_;  // Of positions among the `rows_`, as are the rows of x.
  Matrix x_;
  Scale standardization_;
  Index n_axes_ = 0;
};

}  // namespace mrvr::detail
