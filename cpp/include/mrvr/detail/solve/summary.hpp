// Any number of rows, summed into the triangular factor of [1 Φ Y].
//
// Plain inner products would lose half the digits that a wide kernel needs. So each block of rows
// is first divided by the factor R₀ of a sample, which leaves its columns nearly orthogonal. The
// inner products of those are accurate, they add up over blocks, and R = chol(sum)·R₀.
#pragma once

#include "mrvr/detail/model/format.hpp"
#include "mrvr/detail/solve/sample.hpp"

namespace mrvr::detail {

struct Summarizer {
  Metric metric;
  Basis basis;
  Vector shift;           ///< Taken from each row of Y.
  Matrix preconditioner;  ///< R₀, or empty where plain inner products will do.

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
      stacked.middleRows(first, n) =
          columns(sample.x, sample.y, sample.weights, pick(rows, range(n, first)));
    });
    for (Index j = 0; j < order; ++j) {
      const double norm = stacked.col(j).norm();
      stacked(count(rows) + j, j) = norm > 1e-130 ? ridge * norm : 1;
    }
    triangularize(workers, stacked, order, count(rows));
    preconditioner = stacked.topRows(order);
  }

  [[nodiscard]] Index order() const { return 1 + basis.size() + shift.size(); }

  /// The lower triangle of the sum, and in a last column the count of rows and Σ log wₙ. Empty
  /// `weights` are all 1. `on_progress` is told the rows done, and returns true to stop there.
  Matrix summarize(Workers& workers, const Table& x, const Table& y, const Vector& weights,
                   const std::function<bool(Index)>& on_progress = {}) const {
    const Index height = block_height();
    const auto add_block = [&](Index block, Matrix& sum) {
      Indices rows;
      for (const Index row : range(std::min(height, x.rows() - block * height), block * height)) {
        if (weights.size() > 0 && weights[row] == 0) continue;
        rows.push_back(row);
        sum(0, order()) += 1;
        if (weights.size() > 0) sum(1, order()) += std::log(weights[row]);
      }
      if (!rows.empty()) add_rows(workers, columns(x, y, weights, rows), sum);
    };
    return sum_blocks(workers, blocks_of(height, x.rows()), add_block, [&](Index blocks) {
      return on_progress && on_progress(std::min(blocks * height, x.rows()));
    });
  }

  /// The same for rows in groups.
  Matrix summarize(Workers& workers, const Table& x, const Table& y, const Groups& groups,
                   const std::function<bool(Index)>& on_progress) const {
    const Indices starts = groups.runs(block_height());
    const Index blocks = count(starts) - 1;
    const auto add_block = [&](Index block, Matrix& sum) {
      groups.whiten_run(
          starts[block], starts[block + 1], 2 * block_height(),
          [&](const Indices& rows) { return columns(x, y, {}, rows); },
          [&](Matrix rows) { add_rows(workers, std::move(rows), sum); });
    };
    Matrix sums = sum_blocks(workers, blocks, add_block,
                             [&](Index done) { return on_progress(x.rows() * done / blocks); });
    sums(0, order()) = groups.measurements();
    sums(1, order()) = groups.log_precision();
    return sums;
  }

  /// The problem whose inner products are those of all the rows summed.
  [[nodiscard]] Regression regression(Workers& workers, const Matrix& sums, bool intercept) const {
    const Index size = order();
    require(sums.rows() == size && sums.cols() == size + 1, "the sums are not of this fit's shape");
    const double largest = sums.diagonal().segment(1, basis.size()).maxCoeff();
    require(preconditioner.size() == 0 || epsilon * largest < sums(0, size),
            "a few rows of X are so much larger than the rest that sums over them lose every "
            "digit; transform or drop them, or use a kernel that decays, such as rbf");
    Matrix r = jittered_cholesky(workers, sums.leftCols(size));
    if (preconditioner.size() > 0) r = product(workers, Form::ab, r, preconditioner);
    return {Design::of_matrix((intercept ? 1 : 0) * r.col(0), r.middleCols(1, basis.size())),
            r.col(0),
            r.rightCols(shift.size()),
            shift.transpose(),
            sums(0, size),
            sums(1, size)};
  }

  /// For sending it to another process of the same release.
  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    geometry_layout(archive, self);
    archive(self.shift, self.preconditioner);
  }

 private:
  [[nodiscard]] Index block_height() const { return order() > 1024 ? 256 : 512; }

  /// Each lane has its own sum, and a share of the blocks that no thread count changes.
  Matrix sum_blocks(Workers& workers, Index blocks,
                    const std::function<void(Index, Matrix&)>& add_block,
                    const std::function<bool(Index)>& on_progress) const {
    const Index size = order();
    const Index lanes =
        std::clamp<Index>(std::min(16'000'000 / (size * size), blocks), 2, 16) / 2 * 2;
    std::vector<Matrix> sums(lanes, Matrix::Zero(size, size + 1));
    for (Index start = 0; start < blocks; start += lanes) {
      const Index wave = std::min(lanes, blocks - start);
      workers.run(wave, 2 * real(wave * block_height() * size * size),
                  [&](Index lane) { add_block(start + lane, sums[lane]); });
      if (on_progress(start + wave)) break;
    }
    for (Index lane = 1; lane < lanes; ++lane) sums[0] += sums[lane];
    return std::move(sums[0]);
  }

  void add_rows(Workers& workers, Matrix rows, Matrix& sum) const {
    if (preconditioner.size() > 0) loops.divide(rows, preconditioner, false);
    workers.checkpoint();
    loops.add_lower_product(sum.leftCols(order()), 1, Form::atb, rows, rows, 0);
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
