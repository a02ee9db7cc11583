// Any number of rows, summed into the triangular factor of [1 Φ Y].
//
// Plain inner products would lose half the digits that a wide kernel needs. So each block of rows
// is first divided by the factor R₀ of a sample, which leaves its columns nearly orthogonal. The
// inner products of those are accurate, they add up over blocks, and R = chol(sum)·R₀.
//
// The rounding of an extreme row's products would drown the others' all the same. Such rows are
// set aside in a QR factor, which is slower but never squares them.
#pragma once

#include "mrvr/detail/model/format.hpp"
#include "mrvr/detail/search/working_set.hpp"
#include "mrvr/detail/solve/sample.hpp"
#include "mrvr/detail/solve/sums.hpp"

namespace mrvr::detail {

struct Summarizer {
  Metric metric;
  Basis basis;
  Vector shift;  ///< Taken from each row of Y.
  Vector usual;  ///< For each column of [1 Φ], a size that few entries exceed.
  double usual_weight = 1;
  Matrix preconditioner;  ///< R₀, or empty where plain inner products will do.

  static Summarizer of(const Metric& metric, const Basis& basis, const Sample& sample) {
    constexpr double usual_share = 0.9;
    const auto quantile_of = [](const Vector& values, double share) {
      return quantile({values.begin(), values.end()}, share);
    };
    const Indices some = evenly_spaced(sample.size(), 256);
    Summarizer self{metric,
                    basis,
                    Vector::Zero(sample.y.cols()),
                    Vector::Ones(1 + basis.size()),
                    quantile_of(pick(sample.weights, some), usual_share),
                    {}};
    const Matrix y = pick_rows(sample.y, some);
    for (Index v = 0; v < y.cols(); ++v) self.shift[v] = quantile_of(y.col(v), 0.5);
    if (basis.kernel.is_local()) return self;  // Its values are at most 1, however seldom near it.
    const Matrix sizes = self.columns(sample.x, sample.y, {}, some).cwiseAbs();
    for (Index j = 1; j <= basis.size(); ++j)
      self.usual[j] = quantile_of(sizes.col(j), usual_share);
    return self;
  }

  /// Sets R₀, which doubles the cost of the sums.
  void precondition(Workers& workers, const Sample& sample) {
    // Of each column's norm. It bounds how much R₀ can magnify a row unlike those in the sample.
    constexpr double ridge = 1e-6;
    const Index order = this->order();
    Indices rows = evenly_spaced(sample.size(), 2 * order);
    if (basis.kernel.type != Kernel::precomputed) {  // A basis on an outlier is zero elsewhere.
      for (const Index row : sample.positions(basis.sources)) rows.push_back(row);
    }
    Matrix stacked = Matrix::Zero(count(rows) + order, order);
    const double flops = real(stacked.size()) * basis.flops_per_value();
    workers.run_blocks(count(rows), block_rows, flops, [&](Index first, Index n) {
      Matrix block = columns(sample.x, sample.y, sample.weights, pick(rows, range(n, first)));
      take_extremes(block);
      stacked.middleRows(first, n) = block;
    });
    for (Index j = 0; j < order; ++j) {
      const double norm = stacked.col(j).norm();
      stacked(count(rows) + j, j) = norm > 1e-130 ? ridge * norm : 1;
    }
    triangularize(workers, stacked, order, count(rows));
    preconditioner = stacked.topRows(order);
  }

  [[nodiscard]] Index order() const { return 1 + basis.size() + shift.size(); }

  /// Empty `weights` are all 1. `on_progress` is told the rows done, and returns true to stop
  /// there.
  Sums summarize(Workers& workers, const Table& x, const Table& y, const Vector& weights,
                 const std::function<bool(Index)>& on_progress = {}) const {
    const Index height = block_height();
    const auto add_block = [&](Index block, Sums& sums) {
      Indices rows;
      for (const Index row : range(std::min(height, x.rows() - block * height), block * height)) {
        if (weights.size() > 0 && weights[row] == 0) continue;
        rows.push_back(row);
        sums.rows += 1;
        if (weights.size() > 0) sums.log_weights += std::log(weights[row]);
      }
      if (!rows.empty()) add_rows(workers, columns(x, y, weights, rows), sums);
    };
    return sum_blocks(workers, blocks_of(height, x.rows()), add_block, [&](Index blocks) {
      return on_progress && on_progress(std::min(blocks * height, x.rows()));
    });
  }

  /// The same for rows in groups.
  Sums summarize(Workers& workers, const Table& x, const Table& y, const Groups& groups,
                 const std::function<bool(Index)>& on_progress) const {
    const Indices starts = groups.runs(block_height());
    const Index blocks = count(starts) - 1;
    const auto add_block = [&](Index block, Sums& sums) {
      groups.whiten_run(
          starts[block], starts[block + 1], 2 * block_height(),
          [&](const Indices& rows) { return columns(x, y, {}, rows); },
          [&](Matrix rows) { add_rows(workers, std::move(rows), sums); });
    };
    Sums sums = sum_blocks(workers, blocks, add_block,
                           [&](Index done) { return on_progress(x.rows() * done / blocks); });
    sums.rows = groups.measurements();
    sums.log_weights = groups.log_precision();
    return sums;
  }

  /// The problem whose inner products are those of all the rows summed.
  [[nodiscard]] Regression regression(Workers& workers, const Sums& sums, bool intercept) const {
    require(sums.products.rows() == order(), "the sums are not of this fit's shape");
    Matrix r = jittered_cholesky(workers, sums.products);
    if (preconditioner.size() > 0) r = product(workers, Form::ab, r, preconditioner);
    if (sums.extremes.rows() > 0) r = Sums::factor_of_both(workers, sums.extremes, r);
    require(!is_swamped(workers, sums, r.col(0).squaredNorm()),
            "a few rows of X are so much larger than the rest that the rest would be lost in "
            "rounding; transform or drop them, or use a kernel that decays, such as rbf");
    return {Design::of_matrix((intercept ? 1 : 0) * r.col(0), r.middleCols(1, basis.size())),
            r.col(0),
            r.rightCols(shift.size()),
            shift.transpose(),
            sums.rows,
            sums.log_weights};
  }

  /// For sending it to another process of the same release.
  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    geometry_layout(archive, self);
    archive(self.shift, self.usual, self.usual_weight, self.preconditioner);
  }

 private:
  /// An extreme row outweighs so many usual ones, which is about the fewest that are ever streamed.
  static constexpr double extreme_rows = 1e4;

  [[nodiscard]] Index block_height() const { return order() > 1024 ? 256 : 512; }

  /// Each lane has its own sums, and a share of the blocks that no thread count changes.
  Sums sum_blocks(Workers& workers, Index blocks,
                  const std::function<void(Index, Sums&)>& add_block,
                  const std::function<bool(Index)>& on_progress) const {
    const Index size = order();
    const Index lanes =
        std::clamp<Index>(std::min(16'000'000 / (size * size), blocks), 2, 16) / 2 * 2;
    std::vector<Sums> sums(lanes, Sums::zero(size));
    for (Index start = 0; start < blocks; start += lanes) {
      const Index wave = std::min(lanes, blocks - start);
      workers.run(wave, 2 * real(wave * block_height() * size * size),
                  [&](Index lane) { add_block(start + lane, sums[lane]); });
      if (on_progress(start + wave)) break;
    }
    for (Index lane = 1; lane < lanes; ++lane) sums[0].add(workers, sums[lane]);
    return std::move(sums[0]);
  }

  void add_rows(Workers& workers, Matrix rows, Sums& sums) const {
    if (const Matrix aside = take_extremes(rows); aside.rows() > 0) {
      sums.add_extremes(workers, aside);
      sums.swamping += real(count(rows_beyond(WorkingSet::most_condition * usual_weight, aside)));
      if (aside.rows() == rows.rows()) return;
    }
    if (preconditioner.size() > 0) loops.divide(rows, preconditioner, false);
    workers.checkpoint();
    loops.add_lower_product(sums.products, 1, Form::atb, rows, rows, 0);
  }

  /// Returns the block's extreme rows, and leaves zeros in their place.
  Matrix take_extremes(Matrix& block) const {
    const Indices extreme = rows_beyond(extreme_rows * usual_weight, block);
    Matrix taken = pick_rows(block, extreme);
    for (const Index row : extreme) block.row(row).setZero();
    return taken;
  }

  /// Whether a few rows make some columns look alike to the search, which then cannot see what the
  /// other rows say of their differences. Many such rows only mean that the columns are sparse.
  [[nodiscard]] bool is_swamped(Workers& workers, const Sums& sums, double total_weight) const {
    if (sums.swamping > sums.rows / 100) return false;
    Matrix r = pick_cols(sums.extremes,
                         columns_beyond(WorkingSet::most_condition * total_weight, sums.extremes));
    triangularize(workers, r, r.cols());
    for (Index j = 0; j < r.cols(); ++j) {
      const double own = j < r.rows() ? r(j, j) * r(j, j) : 0;
      if (!(WorkingSet::most_condition * own > r.col(j).squaredNorm())) return true;
    }
    return false;
  }

  /// Those with an entry that is larger than the usual one would be at this weight. A column that
  /// is usually zero has no size to go by.
  [[nodiscard]] Indices columns_beyond(double weight, const Matrix& block) const {
    const Vector bounds = std::sqrt(weight) * usual;
    Indices found;
    for (Index j = 0; j < usual.size() && block.rows() > 0; ++j) {
      if (usual[j] > 0 && block.col(j).cwiseAbs().maxCoeff() > bounds[j]) found.push_back(j);
    }
    return found;
  }

  [[nodiscard]] Indices rows_beyond(double weight, const Matrix& block) const {
    Eigen::ArrayXd excess = Eigen::ArrayXd::Zero(block.rows());
    for (const Index j : columns_beyond(weight, block)) {
      excess = excess.max(block.col(j).array().abs() - std::sqrt(weight) * usual[j]);
    }
    Indices found;
    for (Index i = 0; i < block.rows(); ++i) {
      if (excess[i] > 0) found.push_back(i);
    }
    return found;
  }

  /// Some rows of √w [1 Φ Y].
  [[nodiscard]] Matrix columns(const Table& x, const Table& y, const Vector& weights,
                               const Indices& rows) const {
    Workers serial;
    Matrix block(count(rows), order());
    block.col(0).setOnes();
    const Matrix points = metric.map(serial, read_rows(x, rows));
    for (Index j = 0; j < basis.size(); j += block_cols) {
      basis.evaluate(points, j, block.middleCols(1 + j, std::min(block_cols, basis.size() - j)));
    }
    block.rightCols(shift.size()) = read_rows(y, rows).rowwise() - shift.transpose();
    if (weights.size() > 0) block.array().colwise() *= pick(weights, rows).array().sqrt();
    return block;
  }
};

}  // namespace mrvr::detail
