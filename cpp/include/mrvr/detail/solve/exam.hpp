// The real rows on which a student is judged, and how much each of them counts. Those that it
// learns from may be a summary.
#pragma once

#include "mrvr/detail/solve/sample.hpp"

namespace mrvr::detail {

struct Exam {
  Exam(const Sample& rows, const Regression& whitened, const Sharing& sharing)
      : sample(rows),
        problem(whitened),
        groups(rows.labels.empty() ? range(rows.size()) : rows.labels, rows.y, rows.weights,
               rows.labels.empty() ? Sharing() : sharing),
        tempering((rows.typical_weight() / rows.weights.array()).min(1.0)),
        relevance(groups.relevance()),
        counts(relevance.cwiseProduct(groups.counts())) {}

  /// The sum of each column's squares, weighted by their relevance.
  [[nodiscard]] Vector squares(const Matrix& errors) const {
    return (errors.array().square().colwise() * relevance.array()).colwise().sum().transpose();
  }

  /// Each row is among them about as often as it counts.
  [[nodiscard]] Indices fair_rows() const {
    Indices rows;
    double due = 0.5;
    for (Index row = 0; row < counts.size(); ++row) {
      due += counts[row];
      if (due >= real(count(rows) + 1)) rows.push_back(row);
    }
    return rows;
  }

  /// Each row gets the mean of its group, weighted by their relevance.
  [[nodiscard]] Vector group_means(Vector values) const {
    for (const Indices& group : groups.members()) {
      const Vector weights = pick(relevance, group);
      const double mean = weights.dot(pick(values, group)) / weights.sum();
      for (const Index row : group) values[row] = mean;
    }
    return values;
  }

  const Sample& sample;
  const Regression& problem;
  Groups groups;
  /// On weighted squares: however precise a row is, an error there is no worse than at a typical
  /// one.
  Vector tempering;
  Vector relevance;  ///< Groups::relevance
  Vector counts;     ///< Toward all the noise of a new row.
};

}  // namespace mrvr::detail
