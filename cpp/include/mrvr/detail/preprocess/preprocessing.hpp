// All that stands between the user's table and a model's expansions:
//
//     g(y) = f(encoded x) + the random intercepts of the row's levels + noise.
//
// What is unknown of a row's inputs, and of its intercepts, counts as further noise of that row.
// docs/tables.md has the method.
#pragma once

#include "mrvr/detail/preprocess/encoding.hpp"
#include "mrvr/detail/preprocess/output_warp.hpp"

namespace mrvr::detail {

/// The posterior of an additive effect for each level of one input and each output, as in a linear
/// mixed model. A last row holds the prior, for new levels.
struct RandomIntercepts {
  Index input = 0;
  Matrix means = {};
  Matrix variances = {};
};

/// What some rows add to f, for each output. Both are empty if they add nothing.
struct RowEffects {
  Matrix means = {};
  Matrix variances = {};

  static RowEffects zero(Index rows, Index outputs) {
    return {Matrix::Zero(rows, outputs), Matrix::Zero(rows, outputs)};
  }

  [[nodiscard]] bool empty() const { return means.size() == 0; }
};

struct Preprocessing {
  InputEncoding encoding = {};
  /// (U×V) with an encoding: the variance of f for each unit of EncodedRows::unknown.
  Matrix sensitivities = {};
  Vector most_variances = {};  ///< (V) What all unknown inputs together may add.
  std::vector<RandomIntercepts> intercepts = {};
  OutputWarps warps = {};

  [[nodiscard]] bool empty() const { return encoding.empty() && warps.empty(); }

  /// Whether a complete row's prediction is f(x).
  [[nodiscard]] bool is_plain() const { return encoding.has_only_numbers() && warps.empty(); }

  /// For a row with these unknown inputs.
  [[nodiscard]] Matrix variances_from(const Matrix& unknown) const {
    Workers serial;
    return product(serial, Form::ab, unknown, sensitivities)
        .cwiseMin(most_variances.transpose().replicate(unknown.rows(), 1));
  }

  /// Encodes x in place.
  RowEffects encode(Matrix& x) const {
    if (encoding.empty()) return {};
    EncodedRows rows = encoding.encode(x);
    RowEffects effects;
    if (rows.unknown.size() > 0 || !intercepts.empty())
      effects = RowEffects::zero(x.rows(), sensitivities.cols());
    if (rows.unknown.size() > 0) effects.variances = variances_from(rows.unknown);
    for (const auto& [u, means, variances] : intercepts) {
      for (Index i = 0; i < x.rows(); ++i) {
        const Index level = encoding.inputs[u].level_of(x(i, u));
        effects.means.row(i) += means.row(level);
        effects.variances.row(i) += variances.row(level);
      }
    }
    x = std::move(rows.columns);
    return effects;
  }

  [[nodiscard]] Preprocessing of_outputs(const Indices& outputs) const {
    Preprocessing own{encoding};
    if (!encoding.empty()) {
      own.sensitivities = pick_cols(sensitivities, outputs);
      own.most_variances = pick(most_variances, outputs);
    }
    for (const auto& [u, means, variances] : intercepts)
      own.intercepts.push_back({u, pick_cols(means, outputs), pick_cols(variances, outputs)});
    own.warps = warps.of_outputs(outputs);
    return own;
  }

  /// For one that was read from a file, before expansions of these sizes.
  [[nodiscard]] bool is_valid(Index columns, Index outputs) const {
    const std::vector<EncodedInput>& inputs = encoding.inputs;
    const Index width = encoding.empty() ? 0 : outputs;
    const auto are_variances = [&](const Matrix& values, Index rows) {
      return is_sized(values, rows, width) && (values.array() >= 0).all();
    };
    const auto is_suited = [&](const RandomIntercepts& own) {
      if (own.input < 0 || own.input >= count(inputs)) return false;
      const Index rows = inputs[own.input].levels.size() + 1;
      return rows > 1 && is_sized(own.means, rows, outputs) && are_variances(own.variances, rows);
    };
    return std::all_of(inputs.begin(), inputs.end(), std::mem_fn(&EncodedInput::is_valid)) &&
           (encoding.empty() ? !encoding.imputes()
                             : count(encoding.input_of_columns()) == columns) &&
           encoding.imputation.is_valid(columns) && are_variances(sensitivities, count(inputs)) &&
           are_variances(most_variances.transpose(), 1) &&
           std::all_of(intercepts.begin(), intercepts.end(), is_suited) &&
           (warps.empty() || count(warps.all) == outputs) &&
           std::all_of(warps.all.begin(), warps.all.end(), std::mem_fn(&OutputWarp::is_valid));
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    InputEncoding::layout(archive, self.encoding);
    archive(self.sensitivities, self.most_variances);
    archive.list(self.intercepts, [&](auto& own) { archive(own.input, own.means, own.variances); });
    OutputWarps::layout(archive, self.warps);
  }
};

}  // namespace mrvr::detail
