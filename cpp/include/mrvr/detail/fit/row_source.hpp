// Where a fit's rows are. It sees a sample of them, which may be all, and otherwise needs one pass
// over the rest. So they may be in memory, in a memory map, or on other machines.
#pragma once

#include "mrvr/detail/base/monitor.hpp"
#include "mrvr/detail/data/gram_accumulator.hpp"
#include "mrvr/detail/fit/budget.hpp"
#include "mrvr/detail/fit/data_checks.hpp"
#include "mrvr/detail/fit/measured_counts.hpp"
#include "mrvr/detail/outliers/screen.hpp"

namespace mrvr::detail {

/// What is done with each row in that pass. Blocks of rows may be summed anywhere.
struct RowPass {
  GramAccumulator accumulator;
  NoiseComponents shares;
  OutlierScreen screen;
  bool agrees_by_chance = false;  ///< As in RowNoise. It is not sent, since groups are not.

  /// Empty `weights` are all 1, and `labels` may be empty. `on_progress` is told the rows done, and
  /// returns true to stop there.
  GramByOutput over(Workers& workers, const Table& x, const Table& y, const Vector& weights,
                    const Indices& labels, const std::function<bool(Index)>& on_progress) const {
    const OutlierCells outliers = screen.find(workers, x, y, weights, labels);
    const auto noise = [&] {
      RowNoise own = RowNoise::of(x.rows(), weights, labels);
      own.agrees_by_chance = agrees_by_chance;
      return own;
    };
    GramByOutput sums =
        labels.empty()
            ? accumulator.sum(workers, x, y, weights, outliers, on_progress)
            : accumulator.sum_in_groups(workers, x, y, noise(), shares, outliers, on_progress);
    sums.outliers = outliers.rows();
    return sums;
  }

  /// For sending it to another process of the same release.
  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    GramAccumulator::layout(archive, self.accumulator);
    archive(self.shares.own, self.shares.shared);
    OutlierScreen::layout(archive, self.screen);
  }
};

class TableRows;

class RowSource {
 public:
  virtual ~RowSource() = default;

  /// Only rows of positive weight count.
  [[nodiscard]] virtual Shape shape() const = 0;

  /// The rows with these ascending ranks, and enough others that have the rare outputs.
  [[nodiscard]] virtual Dataset read(const Indices& ranks) const = 0;

  /// Empty if the user has stopped it.
  virtual std::optional<GramByOutput> sum(Workers& workers, const RowPass& pass,
                                          Monitor& monitor) const = 0;

  /// Null unless any row can be read at any time.
  [[nodiscard]] virtual const TableRows* tables() const { return nullptr; }
};

/// The caller's own tables, whose shapes agree. They and the labels must outlive it.
class TableRows final : public RowSource {
 public:
  TableRows(Workers& workers, Table x, Table y, const Vector& weights, const Indices& labels,
            const Settings& settings)
      : x_(std::move(x)), y_(std::move(y)), labels_(labels), measured_{weights, {}} {
    check_weights(weights);
    if (settings.skips_missing) measured_ = measured_counts(workers, y_, weights);
    if (x_.rows() > 1) check_counts(measured_.counts, settings.output_names);
    rows_ = x_.rows() - (measured_.weights.array() == 0).count();
    check_row_count(rows_, weights.size() > 0);
  }

  [[nodiscard]] const Table& x() const { return x_; }
  [[nodiscard]] const Table& y() const { return y_; }
  [[nodiscard]] const Indices& labels() const { return labels_; }

  /// 0 also where nothing is measured; empty if all are 1.
  [[nodiscard]] const Vector& weights() const { return measured_.weights; }

  /// The user's numbers for the rows with these ascending ranks.
  [[nodiscard]] Indices rows_at(Indices ranks) const {
    for (Index row = 0, rank = 0, next = 0; row < weights().size() && next < count(ranks); ++row) {
      if (weights()[row] > 0 && rank++ == ranks[next]) ranks[next++] = row;
    }
    return ranks;
  }

  [[nodiscard]] Shape shape() const override { return {rows_, x_.cols(), y_.cols()}; }
  [[nodiscard]] const TableRows* tables() const override { return this; }

  [[nodiscard]] Dataset read(const Indices& ranks) const override {
    const Indices steps = oversampling_steps(measured_.counts, rows_, count(ranks));
    const Indices rows =
        with_rare_rows(rows_at(ranks), y_, weights(), steps, Indices(steps.size()));
    return {read_rows(x_, rows), read_rows(y_, rows), rows,
            RowNoise::of(count(rows), weights().size() > 0 ? pick(weights(), rows) : Vector(),
                         labels_.empty() ? Indices() : pick(labels_, rows))};
  }

  std::optional<GramByOutput> sum(Workers& workers, const RowPass& pass,
                                  Monitor& monitor) const override {
    GramByOutput sums = pass.over(workers, x_, y_, weights(), labels_, [&](Index done) {
      return monitor.report({Stage::accumulate, done, x_.rows(), 0, 0});
    });
    if (monitor.stopped()) return std::nullopt;
    return sums;
  }

 private:
  Table x_;
  Table y_;
  const Indices& labels_;
  MeasuredCounts measured_;
  Index rows_ = 0;
};

}  // namespace mrvr::detail
