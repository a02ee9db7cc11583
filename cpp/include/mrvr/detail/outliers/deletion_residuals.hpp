// Which values of one output are outliers, given the precision P of a Gaussian process on its rows.
// It uses deletion residuals: Cook and Weisberg (1982), as in R's influence.measures.
//
// With a set S of suspects left out, their errors are e = (P_SS)⁻¹(Pt)_S, and the other rows have
// the precision P − P_·S (P_SS)⁻¹ P_S·. So no set needs a refit.
#pragma once

#include <iterator>

#include "mrvr/detail/linalg/factorizations.hpp"
#include "mrvr/detail/outliers/rule.hpp"

namespace mrvr::detail {

/// What the outputs of a pattern have in common.
struct PatternPrecision {
  Matrix precision;
  Matrix squares;  ///< Distances between the rows.
  Indices labels;
  std::vector<Indices> nearest;
  double tolerance;
  double values;  ///< How many each output has, among all rows.
};

class DeletionResiduals {
 public:
  /// The values are centred, and have this robust `scale`. `duals` are Pt for the `winsorized` t.
  DeletionResiduals(const PatternPrecision& pattern, Vector values, Vector winsorized, Vector duals,
                    double scale, double least_mad)
      : pattern_(pattern),
        values_(std::move(values)),
        winsorized_(std::move(winsorized)),
        winsorized_duals_(std::move(duals)),
        scale_(scale),
        least_mad_(least_mad),
        typical_precision_(median(pattern.precision.diagonal())) {}

  /// The values that hyperparameters which are still unsure should not see.
  Indices doubtful() {
    leave_out({}, false);
    grow_suspects(false);
    return flagged(leniency * pattern_.tolerance, mad_without_suspects());
  }

  /// Whether there is any outlier, by the last errors.
  [[nodiscard]] bool finds_any() const { return !flagged(pattern_.tolerance, usual()).empty(); }

  /// From those that were suspected before, and the rows of runs that seem to have `failed`. The
  /// errors end up as those without the outliers.
  Indices outliers(Indices before, Indices failed = {}) {
    failed_ = std::move(failed);
    before.insert(before.end(), failed_.begin(), failed_.end());
    leave_out(ascending_and_distinct(std::move(before)), true);
    grow_suspects(true);
    Indices found = flagged(pattern_.tolerance, usual());
    // Those that are explained come back. They may explain the rest, or at first show up others.
    for (int round = 0; found != suspects_; ++round) {
      leave_out(found, true);
      if (round == 4) break;
      found = flagged(pattern_.tolerance, mad_without_suspects());
      const auto is_new = [&](Index row) { return !is_suspect(row); };
      if (round > 0) found.erase(std::remove_if(found.begin(), found.end(), is_new), found.end());
    }
    return found;
  }

  /// With the errors of all values.
  Indices none() {
    leave_out({}, true);
    return {};
  }

  /// Each value less its prediction from the others that are no suspects.
  [[nodiscard]] const Vector& errors() const { return errors_; }

  /// Pt without the suspects, whose own are 0.
  [[nodiscard]] const Vector& dual_weights() const { return duals_; }

 private:
  /// Of the tolerance. Outliers mask one another, so suspicion starts well below it.
  static constexpr double leniency = 0.6;
  static constexpr double most_suspects = 0.49;

  [[nodiscard]] bool is_suspect(Index row) const {
    return std::binary_search(suspects_.begin(), suspects_.end(), row);
  }

  /// The others count with their winsorized values unless `in_full`.
  void leave_out(Indices suspects, bool in_full) {
    const Matrix& precision = pattern_.precision;
    suspects_ = std::move(suspects);
    Vector excess = values_ - winsorized_;
    duals_ = winsorized_duals_;
    for (Index i = 0; i < excess.size() && in_full; ++i) {
      if (excess[i] == 0 || is_suspect(i)) continue;
      duals_ += std::exchange(excess[i], 0.0) * precision.col(i);
    }

    Workers serial;
    const Matrix chol = jittered_cholesky(serial, pick(precision, suspects_, suspects_));
    Matrix columns = pick_cols(precision, suspects_);
    Matrix own = pick(duals_, suspects_).transpose();
    loops.solve_right_upper(columns, chol, false);
    loops.solve_right_upper(own, chol, false);
    loops.add_product(duals_, -1, Form::abt, columns, own);
    loops.solve_right_upper(own, chol, true);
    Vector precisions =
        (precision.diagonal() - squared_row_norms(columns)).cwiseMax(1e-12 * precision.diagonal());
    errors_ = duals_.cwiseQuotient(precisions);
    put(errors_, suspects_, own.transpose());
    put(precisions, suspects_, inverse_diagonal(serial, chol).cwiseInverse());
    put(duals_, suspects_, Vector::Zero(count(suspects_)));

    const Vector scales = (precisions / typical_precision_).cwiseSqrt();
    influence_ = errors_.cwiseAbs().cwiseProduct(scales);
    errors_ += excess;
    sizes_ = errors_.cwiseAbs().cwiseProduct(scales);
  }

  /// A forward search. It adds the largest errors first, since they make their neighbours' large
  /// too. More rounds would remove a steep region, whose every row is hard to predict without the
  /// last.
  void grow_suspects(bool in_full) {
    for (int round = 0; round < 3; ++round) {
      const double threshold =
          OutlierRule::threshold_for(leniency * pattern_.tolerance, mad_without_suspects(), scale_);
      Vector influence = (sizes_.array() > threshold).select(influence_, -1);
      put(influence, suspects_, Vector::Constant(count(suspects_), -1));
      const double least = std::max(0.5 * influence.maxCoeff(), 0.0);
      Indices more = indices_where(influence.size(),
                                   [&](Index i) { return influence[i] >= least || is_suspect(i); });
      if (more == suspects_ || real(count(more)) > most_suspects * real(influence.size())) return;
      leave_out(std::move(more), in_full);
    }
  }

  [[nodiscard]] double mad_without_suspects() const {
    Vector rest = sizes_;
    put(rest, suspects_, Vector::Constant(count(suspects_), missing));
    return mad(rest, least_mad_);
  }

  /// With the suspects that are not far out, which would otherwise make it too small.
  [[nodiscard]] double usual() const {
    const double limit = pattern_.tolerance * mad_without_suspects();
    return mad((sizes_.array() > limit).select(missing, sizes_), least_mad_);
  }

  [[nodiscard]] Indices flagged(double tolerance, double usual) const {
    if (!(sizes_.maxCoeff() > OutlierRule::threshold_for(tolerance, usual, scale_))) return {};
    OutlierRule rule =
        OutlierRule::of(sizes_, pattern_.nearest, tolerance, usual, 0, scale_, pattern_.values);
    std::map<Index, Indices> candidates;  // With their neighbours.
    for (Index i = 0; i < sizes_.size(); ++i) {
      if (!(sizes_[i] > rule.threshold)) continue;
      candidates[i] =
          neighbours_of(values_[i], rule.is_extreme(values_[i]), pattern_.squares.col(i), values_,
                        pattern_.labels, pattern_.labels.empty() ? 0 : pattern_.labels[i]);
    }
    // A value that is explained is trusted, and may explain the next, from the foot of a peak to
    // its top.
    for (Index before = -1; std::exchange(before, count(candidates)) != count(candidates);) {
      for (auto one = candidates.begin(); one != candidates.end();) {
        const bool explained = !std::binary_search(failed_.begin(), failed_.end(), one->first) &&
                               rule.is_explained(sizes_[one->first], one->second);
        if (explained) rule.trusted[one->first] = sizes_[one->first];
        one = explained ? candidates.erase(one) : std::next(one);
      }
    }
    Indices found;
    for (const auto& [row, neighbours] : candidates) found.push_back(row);
    const Index most = (sizes_.size() - 1) / 2;  // Outliers are the fewer by definition.
    return count(found) > most ? highest(sizes_, std::move(found), most) : found;
  }

  const PatternPrecision& pattern_;
  Vector values_;
  Vector winsorized_;
  Vector winsorized_duals_;
  double scale_;
  double least_mad_;
  double typical_precision_;
  Indices suspects_;  // Ascending.
  Indices failed_;    // The same. No neighbour explains a large error of theirs.
  Vector duals_;
  Vector errors_;
  Vector sizes_;      // Of the errors, as if each had the typical precision.
  Vector influence_;  // The same for the values that the process saw.
};

}  // namespace mrvr::detail
