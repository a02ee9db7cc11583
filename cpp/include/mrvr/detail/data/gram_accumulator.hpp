// Any number of rows, summed into the triangular factor of [1 Φ Y].
//
// Plain inner products would lose half the digits that a wide kernel needs. So each block of rows
// is first divided by the factor R₀ of a sample, which leaves its columns nearly orthogonal. The
// inner products of those are accurate, they add up over blocks, and R = chol(sum)·R₀.
//
// Large rows are set aside, and an incomplete row is summed once for each output that it has.
#pragma once

#include <iterator>

#include "mrvr/detail/data/large_rows.hpp"
#include "mrvr/detail/data/least_squares.hpp"
#include "mrvr/detail/data/outlier_cells.hpp"

namespace mrvr::detail {

struct GramAccumulator {
  Basis basis;
  Vector shift;  ///< Taken from each row of Y.
  LargeRows large;
  Matrix preconditioner;  ///< R₀, or empty where plain inner products will do.
  bool expects_missing = false;

  static GramAccumulator of(const Basis& basis, const Dataset& sample) {
    constexpr double usual_share = 0.9;

    const Indices some = evenly_spaced(sample.size(), 256);
    GramAccumulator self{
        basis,
        Vector::Zero(sample.y.cols()),
        {Vector::Ones(1 + basis.size()), quantile(pick(sample.noise.weights, some), usual_share)},
        {}};
    const Matrix y = pick_rows(sample.y, some);
    for (Index v = 0; v < y.cols(); ++v) {
      self.shift[v] = median(measured(y.col(v).hasNaN() ? sample.y.col(v) : y.col(v)));
    }
    if (basis.kernel.is<Local>()) return self;  // Its values are at most 1, however seldom near it.
    const Matrix sizes = self.columns(sample.x, sample.y, {}, some).cwiseAbs();
    for (Index j = 1; j <= basis.size(); ++j)
      self.large.usual[j] = quantile(sizes.col(j), usual_share);
    return self;
  }

  /// Sets R₀, which doubles the cost of the sums.
  void precondition(Workers& workers, const Dataset& sample) {
    // Of each column's norm. It bounds how much R₀ can magnify a row unlike those in the sample.
    constexpr double ridge = 1e-6;
    const Index order = this->order();
    Indices rows = evenly_spaced(sample.size(), 2 * order);
    if (!basis.kernel.is<Precomputed>()) {  // A basis on an outlier is zero elsewhere.
      for (const Index row : sample.positions(basis.sources)) rows.push_back(row);
    }
    Matrix stacked = Matrix::Zero(count(rows) + order, order);
    const double flops = real(stacked.size()) * basis.flops_per_value();
    workers.run_blocks(count(rows), block_rows, flops, [&](Index first, Index n) {
      Matrix block = zero_filled(
          columns(sample.x, sample.y, sample.noise.weights, pick(rows, range(n, first))));
      large.take(block);
      stacked.middleRows(first, n) = block;
    });
    for (Index j = 0; j < order; ++j) {
      const double norm = stacked.col(j).norm();
      stacked(count(rows) + j, j) = norm > 1e-130 ? ridge * norm : 1;
    }
    qr_in_place(workers, stacked, order, count(rows));
    preconditioner = stacked.topRows(order);
  }

  [[nodiscard]] Index order() const { return 1 + basis.size() + shift.size(); }

  /// Empty `weights` are all 1. `on_progress` is told the rows done, and returns true to stop
  /// there.
  GramByOutput sum(Workers& workers, const Table& x, const Table& y, const Vector& weights,
                   const OutlierCells& outliers,
                   const std::function<bool(Index)>& on_progress) const {
    const Index height = block_height();
    const auto add_block = [&](Index block, GramByOutput& total) {
      const Indices rows =
          rows_that_count(weights, std::min(height, x.rows() - block * height), block * height);
      if (rows.empty()) return;
      Matrix values = columns(x, y, weights, rows);
      outliers.mask(values.rightCols(shift.size()), rows);
      add_with_missing(workers, std::move(values),
                       weights.size() > 0 ? pick(weights, rows) : Vector(), total);
    };
    return sum_blocks(workers, blocks_of(height, x.rows()), add_block, [&](Index blocks) {
      return on_progress(std::min(blocks * height, x.rows()));
    });
  }

  /// The same for rows in groups, which each pattern whitens in its own way.
  GramByOutput sum_in_groups(Workers& workers, const Table& x, const Table& y,
                             const RowNoise& noise, NoiseComponents shares,
                             const OutlierCells& outliers,
                             const std::function<bool(Index)>& on_progress) const {
    if (!expects_missing) return {{sum_groups(workers, x, y, {noise, y, shares}, on_progress)}, {}};
    const Indices all = range(y.rows());
    Matrix values = read_rows(y, all);
    outliers.mask(values, all);

    for (const Index row : all) {
      if (noise.weights[row] == 0) values.row(row).setConstant(missing);
    }
    const auto groups_of = [&](const ConstRef& outputs) {
      return GroupWhitening({outputs.col(0).array().isNaN().select(0, noise.weights), noise.labels,
                             noise.agrees_by_chance},
                            outputs, shares);
    };
    if (count(patterns_of(values)) == 1)
      return {{sum_groups(workers, x, values, groups_of(values), on_progress)}, {}};

    GramByOutput total{{Gram::zero(order())}, {}};
    require_room(1);
    for (Index v = 0; v < y.cols(); ++v) {
      const auto column = values.middleCols(v, 1);
      const auto report = [&](Index done) { return on_progress((v * x.rows() + done) / y.cols()); };
      total.sums.push_back(for_output(v).sum_groups(workers, x, column, groups_of(column), report));
    }
    return total;
  }

  /// The problem whose inner products are those of all the rows summed that have these outputs.
  /// With missing values, that is one output at a time.
  [[nodiscard]] LeastSquares least_squares(Workers& workers, const GramByOutput& total,
                                           const Matrix& complete, const Indices& outputs,
                                           bool intercept) const {
    Gram sums = total.sums[0];
    Matrix r = complete;
    if (total.has_missing()) {
      const Gram& own = total.sums[1 + outputs[0]];
      const Indices kept = columns_for(outputs[0]);
      r = Gram::factor_of_both(workers, pick_cols(r, kept),
                               factor(workers, own, preconditioner_for(outputs[0])));
      sums = {Matrix::Zero(own.products.rows(), own.products.cols()), pick_cols(sums.large, kept),
              sums.rows, sums.log_weights, sums.n_dominant};
      sums.add(workers, own);
    }
    require(!large.hides_usual_rows(workers, sums, r.col(0).squaredNorm()),
            "a few rows of X are so much larger than the rest that the rest would be lost in "
            "rounding; transform or drop them, or use a kernel that decays, such as rbf");
    return {Design::of_matrix((intercept ? 1 : 0) * r.col(0), r.middleCols(1, basis.size())),
            r.col(0),
            r.rightCols(count(outputs)),
            pick(shift, outputs).transpose(),
            sums.rows,
            sums.log_weights};
  }

  /// The `complete` above: R of the rows that have every output.
  [[nodiscard]] Matrix complete_factor(Workers& workers, const GramByOutput& total) const {
    require(!total.sums.empty() && total.sums[0].products.rows() == order() &&
                (!total.has_missing() || count(total.sums) == 1 + shift.size()),
            "the sums are not of this fit's shape");
    return factor(workers, total.sums[0], preconditioner);
  }

  /// Its fields, for a Writer or a Reader.
  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    Basis::layout(archive, self.basis);
    archive(self.shift, self.large.usual, self.large.usual_weight, self.preconditioner,
            self.expects_missing);
  }

 private:
  [[nodiscard]] Index block_height() const { return order() > 1024 ? 256 : 512; }

  static Matrix factor(Workers& workers, const Gram& sums, const Matrix& divisor) {
    Matrix r = jittered_cholesky(workers, sums.products);
    if (divisor.size() > 0) r = product(workers, Form::ab, r, divisor);
    return sums.large.rows() > 0 ? Gram::factor_of_both(workers, sums.large, r) : r;
  }

  /// Of [1 Φ Y], for one output alone.
  [[nodiscard]] Indices columns_for(Index v) const {
    Indices columns = range(2 + basis.size());
    columns.back() += v;
    return columns;
  }

  [[nodiscard]] Matrix preconditioner_for(Index v) const {
    if (preconditioner.size() == 0) return {};
    const Index last = 1 + basis.size();
    Matrix own = pick(preconditioner, range(last + 1), columns_for(v));
    own(last, last) = preconditioner.col(last + v).tail(shift.size()).norm();
    return own;
  }

  [[nodiscard]] GramAccumulator for_output(Index v) const {
    return {basis, shift.segment(v, 1), large, preconditioner_for(v)};
  }

  /// For so many copies of each output's own sums.
  void require_room(Index copies) const {
    require_memory(8 * real(copies * shift.size()) * std::pow(real(2 + basis.size()), 2),
                   text("summing ", shift.size(), " outputs with missing values over ",
                        basis.size(), " candidates"),
                   "lower max_candidates, or fit fewer columns of Y at a time");
  }

  Gram sum_groups(Workers& workers, const Table& x, const Table& y, const GroupWhitening& groups,
                  const std::function<bool(Index)>& on_progress) const {
    const Indices starts = groups.runs(block_height());
    const Index blocks = count(starts) - 1;
    const auto add_block = [&](Index block, GramByOutput& total) {
      groups.whiten_run(
          starts[block], starts[block + 1], 2 * block_height(),
          [&](const Indices& rows) { return columns(x, y, {}, rows); },
          [&](Matrix rows) { add_rows(workers, std::move(rows), preconditioner, total.sums[0]); });
    };
    Gram sums = sum_blocks(workers, blocks, add_block, [&](Index done) {
                  return on_progress(x.rows() * done / blocks);
                }).sums[0];
    sums.rows = groups.measurements();
    sums.log_weights = groups.log_precision();
    return sums;
  }

  /// Each lane has its own sums, and a share of the blocks that no thread count changes.
  GramByOutput sum_blocks(Workers& workers, Index blocks,
                          const std::function<void(Index, GramByOutput&)>& add_block,
                          const std::function<bool(Index)>& on_progress) const {
    const Index size = order();
    const Index numbers = size * size * (expects_missing ? 1 + shift.size() : 1);
    const Index lanes = std::clamp<Index>(std::min(16'000'000 / numbers, blocks), 2, 16) / 2 * 2;
    std::vector<GramByOutput> totals(lanes, {{Gram::zero(size)}, {}});
    for (Index start = 0; start < blocks; start += lanes) {
      const Index wave = std::min(lanes, blocks - start);
      workers.run(wave, 2 * real(wave * block_height() * size * size),
                  [&](Index lane) { add_block(start + lane, totals[lane]); });
      if (on_progress(start + wave)) break;
    }
    for (Index lane = 1; lane < lanes; ++lane) totals[0].add(workers, std::move(totals[lane]));
    return std::move(totals[0]);
  }

  /// Empty `weights` are all 1.
  void add_with_missing(Workers& workers, Matrix rows, const Vector& weights,
                        GramByOutput& total) const {
    const auto add = [&](Matrix values, const Indices& which, const Matrix& divisor, Gram& sums) {
      if (which.empty()) return;
      sums.rows += real(count(which));
      if (weights.size() > 0) sums.log_weights += pick(weights, which).array().log().sum();
      add_rows(workers, std::move(values), divisor, sums);
    };
    const Indices all = range(rows.rows());
    const auto y = rows.rightCols(shift.size());
    if (!y.hasNaN()) return add(std::move(rows), all, preconditioner, total.sums[0]);
    const Indices complete = pattern_with(y, range(y.cols())).rows;
    add(pick_rows(rows, complete), complete, preconditioner, total.sums[0]);
    for (Index v = 0; v < y.cols(); ++v) {
      const Indices measured = pattern_with(y, {v}).rows;
      Indices own;
      std::set_difference(measured.begin(), measured.end(), complete.begin(), complete.end(),
                          std::back_inserter(own));
      if (own.empty()) continue;
      if (!total.has_missing()) {
        require_room(2);
        total.sums.resize(1 + y.cols(), Gram::zero(2 + basis.size()));
      }
      add(pick(rows, own, columns_for(v)), own, preconditioner_for(v), total.sums[1 + v]);
    }
  }

  void add_rows(Workers& workers, Matrix rows, const Matrix& divisor, Gram& sums) const {
    if (!large.set_aside(workers, rows, sums)) return;
    if (divisor.size() > 0) loops.solve_right_upper(rows, divisor, false);
    workers.checkpoint();
    loops.add_lower_product(sums.products, 1, Form::atb, rows, rows, 0);
  }

  /// Some rows of √w [1 Φ Y].
  [[nodiscard]] Matrix columns(const Table& x, const Table& y, const Vector& weights,
                               const Indices& rows) const {
    Workers serial;
    Matrix block(count(rows), order());
    block.col(0).setOnes();
    const Matrix points = basis.kernel.map(serial, read_rows(x, rows));
    for (Index j = 0; j < basis.size(); j += block_cols) {
      basis.evaluate(points, j, block.middleCols(1 + j, std::min(block_cols, basis.size() - j)));
    }
    block.rightCols(shift.size()) = read_rows(y, rows).rowwise() - shift.transpose();
    if (weights.size() > 0) block.array().colwise() *= pick(weights, rows).array().sqrt();
    return block;
  }
};

}  // namespace mrvr::detail
