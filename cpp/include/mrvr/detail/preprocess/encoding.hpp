// From the user's inputs to the columns of finite numbers that a kernel takes. A number stays as it
// is, an angle becomes its cosine and sine, and a category an indicator for each frequent level.
#pragma once

#include "mrvr/detail/preprocess/factor_model.hpp"

namespace mrvr::detail {

struct EncodedInput {
  double period = 0;       ///< Of an angle.
  Vector levels = {};      ///< Of a category, ascending. A missing level is a NaN at the end.
  Indices indicated = {};  ///< The levels that have an indicator, by their positions.
  std::vector<std::string> names = {};  ///< Of the levels, if they were text.

  /// Of more levels, each has a random intercept, and only the frequent ones an indicator.
  static constexpr Index few_levels = 8;

  static EncodedInput category(const Vector& values, bool indicates_all = false) {
    constexpr Index most_indicators = 128;
    std::map<double, Index> counts;
    for (const double value : values) ++counts[std::isnan(value) ? infinity : value];
    EncodedInput input{0, Vector(count(counts))};
    Index level = 0;
    for (const auto& [value, rows] : counts) {
      if (indicates_all || !input.has_many_levels() || most_indicators * rows >= values.size())
        input.indicated.push_back(level);
      input.levels[level++] = value == infinity ? missing : value;
    }
    // One indicator tells two levels apart, and a kernel needs some column.
    if (input.indicated.empty() || count(counts) == 2) input.indicated = {0};
    return input;
  }

  [[nodiscard]] bool is_category() const { return levels.size() > 0; }
  [[nodiscard]] bool is_number() const { return !is_category() && period == 0; }
  [[nodiscard]] bool has_many_levels() const { return levels.size() > few_levels; }
  [[nodiscard]] Index n_columns() const {
    return is_category() ? count(indicated) : (period > 0 ? 2 : 1);
  }

  /// The levels but for a missing one.
  [[nodiscard]] Index n_numbered() const {
    return levels.size() - (is_category() && std::isnan(levels[levels.size() - 1]) ? 1 : 0);
  }

  /// Its position. That of a new level is the number of levels.
  [[nodiscard]] Index level_of(double value) const {
    if (std::isnan(value)) return n_numbered();
    const auto end = levels.begin() + n_numbered();
    const auto found = std::lower_bound(levels.begin(), end, value);
    return found != end && *found == value ? found - levels.begin() : levels.size();
  }

  [[nodiscard]] bool is_new_level(double value) const {
    return is_category() && level_of(value) == levels.size();
  }

  /// A new level is at the mean of the known ones. A hole stays one.
  void encode(const ConstRef& values, MatrixRef columns) const {
    if (is_number()) columns = values;
    for (Index i = 0; i < values.rows() && period > 0; ++i) {
      const double phase = two_pi * std::remainder(values(i, 0), period) / period;
      columns.row(i) << std::cos(phase), std::sin(phase);
    }
    // Or the sines of 0 and of half a period would differ by their rounding, and seem to vary.
    if (period > 0) columns = (columns.array().abs() < 1e-15).select(0, columns);
    for (Index i = 0; i < values.rows() && is_category(); ++i) {
      const Index level = level_of(values(i, 0));
      const double otherwise = level == levels.size() ? 1 / real(level) : 0;
      for (Index k = 0; k < count(indicated); ++k)
        columns(i, k) = indicated[k] == level ? 1 : otherwise;
    }
  }

  /// From a gradient in its columns to that in the input. It is 0 for a category and in a hole.
  [[nodiscard]] Vector pull_back(const ConstRef& columns, const ConstRef& gradient) const {
    if (is_number()) return gradient;
    if (is_category()) return Vector::Zero(gradient.rows());
    return zero_filled(two_pi / period *
                       (columns.col(0).cwiseProduct(gradient.col(1)) -
                        columns.col(1).cwiseProduct(gradient.col(0))));
  }

  /// For one that was read from a file.
  [[nodiscard]] bool is_valid() const {
    const auto numbers = levels.head(n_numbered());
    return period >= 0 && period < infinity && (period == 0 || !is_category()) &&
           numbers.allFinite() &&
           std::adjacent_find(numbers.begin(), numbers.end(), std::greater_equal<>()) ==
               numbers.end() &&
           indicated.empty() != is_category() && is_ascending(indicated) &&
           (indicated.empty() || indicated.back() < levels.size()) &&
           (names.empty() || count(names) == n_numbered());
  }
};

struct EncodedRows {
  Matrix columns;
  /// For each input, how little is known of it: 1 for a new level, and for a hole its variance as
  /// FactorModel::fill gives it. It is empty if everything is known.
  Matrix unknown = {};
};

struct InputEncoding {
  std::vector<EncodedInput> inputs;  ///< Empty if X is taken as it is.
  FactorModel imputation = {};       ///< Empty unless holes are allowed.

  [[nodiscard]] bool empty() const { return inputs.empty(); }
  [[nodiscard]] bool imputes() const { return !imputation.empty(); }
  [[nodiscard]] bool has_only_numbers() const {
    return std::all_of(inputs.begin(), inputs.end(), std::mem_fn(&EncodedInput::is_number));
  }

  /// The input that each column belongs to.
  [[nodiscard]] Indices input_of_columns() const {
    Indices all;
    for (Index u = 0; u < count(inputs); ++u) all.insert(all.end(), inputs[u].n_columns(), u);
    return all;
  }

  /// Calls use(u, its EncodedInput, its first column) for each input.
  template <class Use>
  void for_each_input(const Use& use) const {
    for (Index u = 0, first = 0; u < count(inputs); first += inputs[u++].n_columns())
      use(u, inputs[u], first);
  }

  [[nodiscard]] Matrix with_holes(Matrix x) const {
    if (has_only_numbers()) return x;
    Matrix columns(x.rows(), count(input_of_columns()));
    for_each_input([&](Index u, const EncodedInput& input, Index first) {
      input.encode(x.col(u), columns.middleCols(first, input.n_columns()));
    });
    return columns;
  }

  [[nodiscard]] EncodedRows encode(const Matrix& x) const {
    EncodedRows rows{with_holes(x)};
    const Matrix variances = imputes() ? imputation.fill(rows.columns) : Matrix();
    if (variances.size() > 0) rows.unknown.setZero(x.rows(), x.cols());
    for_each_input([&](Index u, const EncodedInput& input, Index first) {
      if (variances.size() > 0)
        rows.unknown.col(u) = variances.middleCols(first, input.n_columns()).rowwise().sum();
      for (Index i = 0; i < x.rows() && input.is_category(); ++i) {
        if (!input.is_new_level(x(i, u))) continue;
        if (rows.unknown.size() == 0) rows.unknown.setZero(x.rows(), x.cols());
        rows.unknown(i, u) = 1;
      }
    });
    return rows;
  }

  /// From a gradient in the encoded columns to that in x.
  [[nodiscard]] Matrix pull_back(const Matrix& x, Matrix gradient) const {
    if (empty()) return gradient;
    const Matrix columns = with_holes(x);
    if (columns.hasNaN()) imputation.pull_back(columns, gradient);
    Matrix in_x(x.rows(), x.cols());
    for_each_input([&](Index u, const EncodedInput& input, Index first) {
      const Index n = input.n_columns();
      in_x.col(u) = input.pull_back(columns.middleCols(first, n), gradient.middleCols(first, n));
    });
    return in_x;
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive.list(self.inputs, [&](auto& input) {
      archive(input.period, input.levels, input.indicated, input.names);
    });
    FactorModel::layout(archive, self.imputation);
  }
};

}  // namespace mrvr::detail
