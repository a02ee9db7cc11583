// Whether an earlier model may spare a fit the choice of its hyperparameters. docs/surrogates.md
// has the rule.
//
// Hyperparameters hold for the rows and the settings that they were learned from, and for little
// else. So a model keeps hashes of a few of those, and a poor start is never followed.
#pragma once

#include "mrvr/detail/fit/row_source.hpp"
#include "mrvr/detail/model/state.hpp"

namespace mrvr::detail {

inline void check_start(const ModelState& start, Shape shape, const Settings& settings) {
  const auto check = [](const char* what, const char* table, Index own, Index columns,
                        const auto& own_names, const auto& names) {
    require(own == columns, "start has ", own, " ", what, own == 1 ? "" : "s", ", but ", table,
            " has ", columns, columns == 1 ? " column" : " columns");
    for (Index k = 0; k < std::min(count(own_names), count(names)); ++k) {
      require(own_names[k] == names[k], "start is a model of other ", what, "s: column ", k, " of ",
              table, " is '", names[k], "', where start has '", own_names[k], "'");
    }
  };
  const FitRecord& record = start.record();
  check("input", "X", start.n_inputs(), shape.inputs, record.input_names, settings.input_names);
  check("output", "Y", start.n_outputs(), shape.outputs, record.output_names,
        settings.output_names);
}

/// Of the noise, or if that was given, of the residuals. An exact output has neither, and its
/// predictive noise is in proportion to the sd of its signal.
inline Vector unexplained_std(const ModelState& model) {
  const Vector& residuals = model.record().residual_std;
  const Vector noise = model.noise_std();
  const Vector own = residuals.size() > 0 ? Vector(residuals.cwiseMax(noise)) : noise;
  return (noise.array() > 0)
      .select(own, model.covariances().predictive_noise().variances().cwiseSqrt());
}

/// A fit's rows as a ColdFitRecord knows them.
class DataFingerprint {
 public:
  DataFingerprint(const TableRows& rows, const Settings& settings)
      : rows_(rows), size_(rows.shape().rows), salt_(settings.hash) {
    if (rows.labels().empty()) return;
    for (Index row = 0; row < rows.x().rows(); ++row)
      group_hashes_[rows.labels()[row]] += hash_of_values(row);
  }

  /// For a model that was fitted from nothing.
  [[nodiscard]] ColdFitRecord record_of(const ModelState& model, Indices dominant_rows) const {
    constexpr Index most_hashes = 32;
    if (model.record().status == Status::stopped || size_ < least_rows) return {};
    Indices hashes = rows_.rows_at(stratified(size_, most_hashes));
    for (Index& row : hashes) row = hash_of_row(row);
    for (Index& row : dominant_rows) row = hash_of_row(row);
    return {size_, std::move(hashes), unexplained_std(model), std::move(dominant_rows)};
  }

  /// Whether the rows that the two have in common are most of either's, and no dominant row
  /// has been mended or dropped.
  [[nodiscard]] bool matches(Workers& workers, const ColdFitRecord& record) const {
    const double needed = least_share * real(std::max(record.rows, size_));
    if (record.row_hashes.empty() || real(std::min(record.rows, size_)) < needed) return false;
    std::map<Index, bool> found;
    for (const Indices* hashes : {&record.row_hashes, &record.dominant_hashes}) {
      for (const Index hash : *hashes) found[hash] = false;
    }
    for (Index row = 0; row < rows_.x().rows(); ++row) {
      if (row % 1024 == 1023) workers.checkpoint();
      if (const auto place = found.find(hash_of_row(row)); place != found.end())
        place->second = true;
    }
    const auto count_found = [&](const Indices& hashes) {
      return std::count_if(hashes.begin(), hashes.end(), [&](Index hash) { return found[hash]; });
    };
    return count_found(record.dominant_hashes) == count(record.dominant_hashes) &&
           real(record.rows * count_found(record.row_hashes)) >=
               needed * real(count(record.row_hashes));
  }

 private:
  static constexpr double least_share = 0.75;
  /// On fewer rows, a few more can change the hyperparameters, and those take milliseconds.
  static constexpr Index least_rows = 100;

  /// A group is known by its rows, since its label's value means nothing.
  [[nodiscard]] Index hash_of_row(Index row) const {
    const std::uint64_t group = group_hashes_.empty() ? 0 : group_hashes_.at(rows_.labels()[row]);
    return static_cast<Index>((hash_of_values(row) + group) >> 1U);
  }

  [[nodiscard]] std::uint64_t hash_of_values(Index row) const {
    std::uint64_t hash = hashed(salt_, rows_.weights().size() > 0 ? rows_.weights()[row] : 1);
    for (const Table* table : {&rows_.x(), &rows_.y()}) {
      for (Index j = 0; j < table->cols(); ++j) hash = hashed(hash, (*table)(row, j));
    }
    return hash;
  }

  const TableRows& rows_;
  Index size_;
  std::uint64_t salt_;
  std::map<Index, std::uint64_t> group_hashes_;  // By label.
};

/// Whether it knows every level of these rows, and its ranges hold all their values.
inline bool covers(const Preprocessing& preprocessing, const TableRows& rows) {
  const std::vector<EncodedInput>& inputs = preprocessing.encoding.inputs;
  const std::vector<OutputWarp>& warps = preprocessing.warps.all;
  for (Index row = 0; row < rows.x().rows() && !preprocessing.empty(); ++row) {
    for (Index u = 0; u < count(inputs); ++u) {
      if (inputs[u].is_new_level(rows.x()(row, u))) return false;
    }
    for (Index v = 0; v < count(warps); ++v) {
      if (warps[v].excludes(rows.y()(row, v))) return false;
    }
  }
  return true;
}

inline bool is_worth_following(Workers& workers, const ModelState& start, const TableRows& rows,
                               const Settings& settings) {
  const bool has_kernel =
      settings.spectra || start.first().kernel().type() == settings.kernel.type();
  if (!settings.has_parts && (start.has_parts() || !has_kernel)) return false;
  return DataFingerprint(rows, settings).matches(workers, start.record().cold_fit) &&
         covers(start.preprocessing, rows);
}

/// Whether old hyperparameters leave about as much unexplained as they did. More is what they fail
/// to explain in new rows. Less is a wrong value that has since been mended, and that they suited.
inline bool has_same_noise(const ModelState& model, Index rows, const ColdFitRecord& record) {
  constexpr double most_change = 1.15;
  const Eigen::ArrayXd ratios = unexplained_std(model).array() / record.noise_std.array();
  // Further rows of an exact function add nothing to the sum of squares, but cannot lower it.
  const double dilution = std::sqrt(std::max(real(rows) / real(record.rows), 1.0));
  return ratios.mean() < most_change && dilution * ratios.minCoeff() > 1 / most_change;
}

}  // namespace mrvr::detail
