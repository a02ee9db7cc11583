// A few hundred columns of Φ, with their statistics for each pattern of the targets.
#pragma once

#include "mrvr/detail/base/floors.hpp"
#include "mrvr/detail/data/gram.hpp"
#include "mrvr/detail/kernel/design.hpp"
#include "mrvr/detail/rvm/working_statistics.hpp"

namespace mrvr::detail {

class WorkingSet {
 public:
  WorkingSet(Workers& workers, const Design& design, const Matrix& targets,
             NoiseStructure structure, double ridge_share = least_ridge_share)
      : ridge_share(ridge_share),
        workers_(workers),
        design_(design),
        targets_(targets),
        positions_(design.cols(), -1),
        values_(design.rows(), 0),
        statistics_(std::max<Index>(1, count(design.patterns)),
                    WorkingStatistics(workers, structure, targets.cols())) {}

  [[nodiscard]] Index size() const { return count(columns_); }
  [[nodiscard]] const Design& design() const { return design_; }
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
    for (Index k = 0; k < size(); ++k) positions_[columns_[k]] = k;
    const Index rows = values_.rows();
    workers_.run_blocks(rows, blocks_of(2, rows), 20 * real(rows * size()), [&](Index i, Index n) {
      for (Index k = 0; k < size(); ++k) {
        if (kept[k] != k) std::copy_n(&values_(i, kept[k]), n, &values_(i, k));
      }
    });
    norms_ = pick(norms_, kept);
    if (precise_) return;
    for (WorkingStatistics& statistics : statistics_) statistics.retain(kept);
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
    make_room(values_, design_.rows(), old, size(), design_.cols());
    const auto fresh = values_.middleCols(old, count(columns));
    design_.columns(workers_, columns, fresh);
    update_statistics();
    norms_.conservativeResize(size());
    for (Index k = old; k < size(); ++k) {
      norms_[k] = precise_ || !design_.patterns.empty() ? values_.col(k).squaredNorm()
                                                        : statistics_[0].norm(k);
    }
  }

  /// Σ φᵀφ/κα over the positions `in`, which bounds the condition number of their posterior.
  [[nodiscard]] double condition(const Indices& in, const Vector& ridge) const {
    return pick(norms_, in).cwiseQuotient(ridge).sum();
  }

  /// Changes to the QR factor if inner products would not do for these ridges.
  void use_qr_if_needed(const Indices& in, const Vector& ridge) {
    if (precise_ || !(condition(in, ridge) > most_gram_condition)) return;
    precise_ = true;
    update_statistics();
  }

  /// Whether inner products are in use, and would not do for this one ridge.
  [[nodiscard]] bool is_ill_conditioned_for(Index position, double ridge) const {
    return !precise_ && norms_[position] > most_gram_condition * ridge;
  }

  /// For a model of the positions `in`, and other positions `out`, both ascending.
  [[nodiscard]] Conditioned condition_on(const Indices& in, const Vector& ridge, const Indices& out,
                                         const OutputBlockNoise& noise) const {
    return statistics_[design_.pattern_of(noise.first())].condition_on(in, ridge, out, noise,
                                                                       precise_);
  }

  const double ridge_share;  ///< Floors::ridge_share

 private:
  void update_statistics() {
    const auto update = [&](WorkingStatistics& statistics, const ConstRef& values,
                            const Matrix& targets) {
      precise_ ? statistics.rotate(values, targets)
               : statistics.multiply(values, targets, design_.cols());
    };
    if (design_.patterns.empty()) return update(statistics_[0], values(), targets_);
    for (Index g = 0; g < count(statistics_); ++g) {
      const Indices& rows = design_.patterns[g].rows;
      update(statistics_[g], pick_rows(values(), rows), pick_rows(targets_, rows));
    }
  }

  Workers& workers_;
  const Design& design_;
  const Matrix& targets_;
  bool precise_ = false;

  Indices columns_;
  Indices positions_;  // Of each column of Φ in the set, or −1.
  Matrix values_;
  Vector norms_;  // φᵀφ
  std::vector<WorkingStatistics> statistics_;
};

}  // namespace mrvr::detail
