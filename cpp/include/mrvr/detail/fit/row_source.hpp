// Where a fit's rows are. It sees a sample of them, which may be all, and otherwise needs one pass
// over the rest. So they may be in memory, in a memory map, or on other machines.
#pragma once

#include "mrvr/detail/base/monitor.hpp"
#include "mrvr/detail/data/gram_accumulator.hpp"
#include "mrvr/detail/fit/budget.hpp"
#include "mrvr/detail/fit/data_checks.hpp"
#include "mrvr/detail/fit/measured_counts.hpp"
#include "mrvr/detail/fit/part_view.hpp"
#include "mrvr/detail/fit/row_preprocessing.hpp"
#include "mrvr/detail/outliers/screen.hpp"

namespace mrvr::detail {

/// What is done with each row in that pass. Blocks of rows may be summed anywhere.
struct RowPass {
  GramAccumulator accumulator;
  NoiseComponents shares;
  OutlierScreen screen;
  PartView view;
  bool agrees_by_chance = false;  ///< As in RowNoise. It is not sent, since groups are not.
  RowPreprocessing preprocessing = {};

  /// Empty `weights` are all 1, and `labels` may be empty. `on_progress` is told the rows done, and
  /// returns true to stop there.
  GramByOutput over(Workers& workers, const Table& x, const Table& y, const Vector& weights,
                    const Indices& labels, const std::function<bool(Index)>& on_progress) const {
    if (preprocessing.empty())
      return over_preprocessed(workers, x, y, weights, labels, on_progress);
    // A copy of some rows at a time, which must not cut a group.
    const Index width = accumulator.basis.kernel.map.n_inputs() + y.cols();
    const Index height = labels.empty() ? std::max<Index>(8192, 4'000'000 / width) : x.rows();
    require_memory(16 * real(std::min(height, x.rows()) * width), "preprocessing these rows",
                   "fit fewer rows");
    GramByOutput total;
    bool stopped = false;
    for (Index first = 0; first < x.rows() && !stopped; first += height) {
      const Indices rows = range(std::min(height, x.rows() - first), first);
      Matrix own_x = read_rows(x, rows);
      Matrix own_y = read_rows(y, rows);
      Vector own_weights = weights.size() > 0 ? pick(weights, rows) : Vector();
      preprocessing.apply(own_x, own_y, own_weights);
      GramByOutput sums =
          over_preprocessed(workers, own_x, own_y, own_weights, labels,
                            [&](Index done) { return stopped = on_progress(first + done); });
      sums.outliers = pick(rows, sums.outliers);
      total.add(workers, std::move(sums));
    }
    return total;
  }

  /// Of X.
  [[nodiscard]] Index n_inputs() const {
    const InputEncoding& encoding = preprocessing.encoding;
    return encoding.empty() ? accumulator.basis.kernel.map.n_inputs() : count(encoding.inputs);
  }

  /// For sending it to another process of the same release.
  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    GramAccumulator::layout(archive, self.accumulator);
    archive(self.shares.own, self.shares.shared);
    OutlierScreen::layout(archive, self.screen);
    PartView::layout(archive, self.view);
    RowPreprocessing::layout(archive, self.preprocessing);
  }

 private:
  GramByOutput over_preprocessed(Workers& workers, const Table& x, const Table& y,
                                 const Vector& weights, const Indices& labels,
                                 const std::function<bool(Index)>& on_progress) const {
    const auto sum = [&](const Table& targets, const Vector& own, const OutlierCells& outliers) {
      if (labels.empty()) return accumulator.sum(workers, x, targets, own, outliers, on_progress);
      RowNoise noise = RowNoise::of(x.rows(), own, labels);
      noise.agrees_by_chance = agrees_by_chance;
      return accumulator.sum_in_groups(workers, x, targets, noise, shares, outliers, on_progress);
    };
    const OutlierCells outliers = screen.find(workers, x, y, weights, labels);
    GramByOutput sums;
    if (view.outputs.empty()) {
      sums = sum(y, view.weights(weights), outliers);
    } else {
      const Matrix targets = view.targets(workers, x, y, outliers);
      sums = sum(targets, measured_counts(workers, targets, view.weights(weights)).weights, {});
    }
    sums.outliers = outliers.rows();
    return sums;
  }
};

class RowSource {
 public:
  virtual ~RowSource() = default;

  /// Only rows of positive weight count.
  [[nodiscard]] virtual Shape shape() const = 0;

  /// Of each output's values; empty unless some may be missing.
  [[nodiscard]] virtual const Indices& counts() const = 0;

  /// The rows with these ascending ranks, and enough others that have the rare outputs.
  [[nodiscard]] virtual Dataset read(const Indices& ranks) const = 0;

  /// Empty if the user has stopped it.
  virtual std::optional<GramByOutput> sum(Workers& workers, const RowPass& pass,
                                          Monitor& monitor) const = 0;
};

/// RowSource::sum for rows in tables.
inline std::optional<GramByOutput> sum_tables(Workers& workers, const RowPass& pass, const Table& x,
                                              const Table& y, const Vector& weights,
                                              const Indices& labels, Monitor& monitor) {
  GramByOutput sums = pass.over(workers, x, y, weights, labels, [&](Index done) {
    return monitor.report({Stage::accumulate, done, x.rows(), 0, 0});
  });
  if (monitor.stopped()) return std::nullopt;
  return sums;
}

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
  [[nodiscard]] const Indices& counts() const override { return measured_.counts; }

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
    return sum_tables(workers, pass, x_, y_, weights(), labels_, monitor);
  }

 private:
  Table x_;
  Table y_;
  const Indices& labels_;
  MeasuredCounts measured_;
  Index rows_ = 0;
};

}  // namespace mrvr::detail
