// The public functions of a C header: preprocess/ again, for one point, around those of
// c_functions.hpp.
#pragma once

#include "mrvr/detail/base/c_text.hpp"
#include "mrvr/detail/preprocess/preprocessing.hpp"

namespace mrvr::detail {

inline constexpr std::string_view c_unprocessed = R"(
$FUNCTION void @_predict(const double *x, double *mean) { $mean(x, mean); }

$FUNCTION void @_predict_std(const double *x, double *mean, double *std) {
  $meanstd(x, mean, std);
}
)";

/// CPreprocessing fills these in the order of their fields.
inline constexpr std::string_view c_preprocessing_types = R"(
/* A number, an angle with a period, or a category. The last two fields are -1 unless its levels
 * have intercepts. */
typedef struct {
  double period;
  long columns, levels, numbered_levels, levels_at, indicated_at, means_at, variances_at;
} $Input;

typedef struct {
  int has_low, has_high;
  double low, high, low_margin, high_margin, scale, shift;
} $Warp;
)";

inline constexpr std::string_view c_encoding = R"(
/* Its position. That of a new level is the number of levels. */
$FUNCTION long $level(const $Input *input, double value) {
  if (isnan(value)) return input->numbered_levels;
  for (long k = 0; k < input->numbered_levels; ++k) {
    const double level = $means[input->levels_at + k];
    if (level <= value && level >= value) return k;
  }
  return input->levels;
}

$FUNCTION double $newlevels(const double *x) {
  double sum = 0;
  for (long u = 0; u < @_N_INPUTS; ++u) {
    if ($inputs[u].levels > 0 && $level($inputs + u, x[u]) == $inputs[u].levels) sum += 1;
  }
  return sum;
}

$FUNCTION void $encode(const double *x, double *columns) {
  for (long u = 0; u < @_N_INPUTS; columns += $inputs[u++].columns) {
    const $Input *input = $inputs + u;
    if (input->levels > 0) {
      const long level = $level(input, x[u]);
      const double otherwise = level == input->levels ? 1 / (double)level : 0;
      for (long k = 0; k < input->columns; ++k)
        columns[k] = $indices[input->indicated_at + k] == level ? 1 : otherwise;
    } else {
      const double phase =
          input->period > 0 ? 6.283185307179586 * remainder(x[u], input->period) / input->period : 0;
      for (long k = 0; k < input->columns; ++k)
        columns[k] = input->period > 0 ? (k == 0 ? cos(phase) : sin(phase)) : x[u];
    }
  }
}
)";

/// Each column has its mean, sd, uniqueness and loadings in turn.
inline constexpr std::string_view c_imputation = R"(
/* Replaces b with the solution of L a = b, where L is lower triangular. */
$FUNCTION void $solve(const double *l, double *b, long n) {
  for (long i = 0; i < n; ++i) {
    for (long k = 0; k < i; ++k) b[i] -= l[i * $factors + k] * b[k];
    b[i] /= l[i * $factors + i];
  }
}

/* Gives each NaN its mean under a factor model, and adds its variance to its input's unknown. */
$FUNCTION void $fill(double *columns, double *unknown) {
  double l[$factors * $factors] = {0}, evidence[$factors] = {0}, gains[$factors];
  long holes = 0;
  for (long j = 0; j < $columns; ++j) holes += isnan(columns[j]) ? 1 : 0;
  if (holes == 0) return;
  for (long j = 0; j < $columns; ++j) {
    const double *own = $means + $imputation + j * (3 + $factors), *w = own + 3;
    for (long i = 0; i < $factors && !isnan(columns[j]); ++i) {
      evidence[i] += w[i] * (columns[j] - own[0]) / own[1] / own[2];
      for (long k = 0; k <= i; ++k) l[i * $factors + k] += w[i] * w[k] / own[2];
    }
  }
  for (long i = 0; i < $factors; ++i) { /* Cholesky */
    double *row = l + i * $factors;
    $solve(l, row, i);
    for (long k = 0; k < i; ++k) row[i] -= row[k] * row[k];
    row[i] = sqrt(1 + row[i]);
  }
  $solve(l, evidence, $factors);
  for (long u = 0, j = 0; u < @_N_INPUTS; ++u) {
    for (long k = 0; k < $inputs[u].columns && j < $columns; ++k, ++j) {
      const double *own = $means + $imputation + j * (3 + $factors);
      double value = 0;
      if (!isnan(columns[j])) continue;
      for (long i = 0; i < $factors; ++i) gains[i] = own[3 + i];
      $solve(l, gains, $factors);
      unknown[u] += own[2];
      for (long i = 0; i < $factors; ++i) {
        value += gains[i] * evidence[i];
        unknown[u] += gains[i] * gains[i];
      }
      columns[j] = own[0] + own[1] * value;
    }
  }
}
)";

inline constexpr std::string_view c_effects = R"(
/* Adds the intercepts of the levels to the mean. */
$FUNCTION void $addmeans(const double *x, double *mean) {
  for (long u = 0; u < @_N_INPUTS; ++u) {
    if ($inputs[u].means_at < 0) continue;
    const long at = $inputs[u].means_at + $level($inputs + u, x[u]) * @_N_OUTPUTS;
    for (long v = 0; v < @_N_OUTPUTS; ++v) mean[v] += $means[at + v];
  }
}

/* Adds to the std what is not known of the inputs and of their intercepts. */
$FUNCTION void $addvariances(const double *x, const double *unknown, double *std) {
  for (long v = 0; v < @_N_OUTPUTS; ++v) {
    const double *sensitivities = $variances + $sensitivity + v * (1 + @_N_INPUTS);
    double of_inputs = 0, variance = std[v] * std[v];
    for (long u = 0; u < @_N_INPUTS; ++u) {
      const $Input *input = $inputs + u;
      const long level = input->levels > 0 ? $level(input, x[u]) : -1;
      of_inputs += (level == input->levels ? 1 : unknown[u]) * sensitivities[1 + u];
      if (input->variances_at >= 0)
        variance += $variances[input->variances_at + level * @_N_OUTPUTS + v];
    }
    std[v] = sqrt(variance + fmin(of_inputs, sensitivities[0]));
  }
}
)";

inline constexpr std::string_view c_warps = R"(
/* From the scale of the process to that of the output, within its range. */
$FUNCTION double $unwarp(const $Warp *w, double t) {
  if (w->has_low || w->has_high) {
    const double odds = exp(fmin(fmax((t - w->shift) / w->scale, -$largestlog), $largestlog));
    const double width = w->has_low && w->has_high ? w->high - w->low + w->low_margin + w->high_margin : 0;
    t = !w->has_low ? w->high + (w->high_margin - 1 / odds)
                    : w->low + ((w->has_high ? width / (1 + 1 / odds) : odds) - w->low_margin);
  }
  return fmin(fmax(t, w->low), w->high);
}

$FUNCTION void $unwarpall(double *mean, double *std) {
  for (long v = 0; v < @_N_OUTPUTS; ++v) {
    const $Warp *w = $warps + v;
    if (std && (w->low > -DBL_MAX || w->high < DBL_MAX))
      std[v] = ($unwarp(w, mean[v] + std[v]) - $unwarp(w, mean[v] - std[v])) / 2;
    mean[v] = $unwarp(w, mean[v]);
    /* Near a bound both ends may round to one number. */
    if (std && std[v] < $resolution * fabs(mean[v])) std[v] = $resolution * fabs(mean[v]);
  }
}
)";

/// The text of a model's preprocessing, with only those steps that it has.
class CPreprocessing {
 public:
  /// It adds its numbers to these tables.
  CPreprocessing(const Preprocessing& preprocessing, CTable& means, CTable& variances,
                 CTable& indices, bool is_float)
      : preprocessing_(preprocessing) {
    if (preprocessing.empty()) return;
    definitions_ = c_preprocessing_types;
    if (!preprocessing.encoding.empty()) add_encoding(means, variances, indices);
    if (preprocessing.encoding.imputes()) add_imputation(means);
    if (!preprocessing.warps.empty()) add_warps(is_float);
  }

  [[nodiscard]] std::string predictions() const {
    if (preprocessing_.empty()) return std::string(c_unprocessed);
    return text(definitions_, "\n$FUNCTION void @_predict(const double *x, double *mean) {\n",
                body(false), "}\n\n$FUNCTION void @_predict_std(const double *x, double *mean, ",
                "double *std) {\n", body(true), "}\n");
  }

  /// Around $squarednovelty.
  [[nodiscard]] std::string novelty() const {
    const InputEncoding& encoding = preprocessing_.encoding;
    const std::string head = "\n$FUNCTION double @_novelty(const double *x) {\n";
    if (encoding.empty()) return head + "  return sqrt($squarednovelty(x));\n}\n";
    return text(head, "  double columns[$columns] = {0};\n",
                encoding.imputes() ? "  double unknown[@_N_INPUTS] = {0};\n" : "",
                "  $encode(x, columns);\n",
                encoding.imputes() ? "  $fill(columns, unknown);\n" : "",
                "  return sqrt($squarednovelty(columns) + $newlevels(x));\n}\n");
  }

 private:
  [[nodiscard]] std::string body(bool with_std) const {
    const bool encodes = !preprocessing_.encoding.empty();
    const bool imputes = preprocessing_.encoding.imputes();
    std::string lines;
    const auto add = [&](bool wanted, const std::string& line) {
      if (wanted) lines += "  " + line + ";\n";
    };
    add(encodes, "double columns[$columns] = {0}");
    add(imputes || (encodes && with_std), "double unknown[@_N_INPUTS] = {0}");
    add(encodes, "$encode(x, columns)");
    add(imputes, "$fill(columns, unknown)");
    add(true, text(with_std ? "$meanstd(" : "$mean(", encodes ? "columns" : "x",
                   with_std ? ", mean, std)" : ", mean)"));
    add(encodes, "$addmeans(x, mean)");
    add(encodes && with_std, "$addvariances(x, unknown, std)");
    add(!preprocessing_.warps.empty(), with_std ? "$unwarpall(mean, std)" : "$unwarpall(mean, 0)");
    return lines;
  }

  void add_encoding(CTable& means, CTable& variances, CTable& indices) {
    const InputEncoding& encoding = preprocessing_.encoding;
    Indices means_at(encoding.inputs.size(), -1);
    Indices variances_at = means_at;
    for (const RandomIntercepts& own : preprocessing_.intercepts) {
      means_at[own.input] = means.add_rows("intercepts of the levels", own.means);
      variances_at[own.input] = variances.add_rows("variances of the intercepts", own.variances);
    }
    definitions_ += "\nstatic const $Input $inputs[] = {";
    encoding.for_each_input([&](Index u, const EncodedInput& input, Index) {
      const Index levels = means.add("levels", input.levels.head(input.n_numbered()));
      const Index indicated = indices.add("levels with an indicator", input.indicated);
      definitions_ +=
          "\n  " +
          c_record(input.period, input.n_columns(), input.levels.size(), input.n_numbered(), levels,
                   indicated, means_at[u], variances_at[u]) +
          ',';
    });
    const Index sensitivity = variances.add_rows(
        "the most that unknown inputs add, and what each does",
        stacked_rows(preprocessing_.most_variances.transpose(), preprocessing_.sensitivities)
            .transpose());
    definitions_ += text("\n};\n\n#define $columns ", count(encoding.input_of_columns()),
                         "\n#define $sensitivity ", sensitivity, "\n", c_encoding, c_effects);
  }

  void add_imputation(CTable& means) {
    const auto& [mean, sd, loadings, uniqueness] = preprocessing_.encoding.imputation;
    Matrix rows(mean.size(), 3 + loadings.rows());
    rows << mean, sd, uniqueness, loadings.transpose();
    const Index at = means.add_rows("factor model", rows);
    definitions_ += text("\n#define $factors ", loadings.rows(), "\n#define $imputation ", at, "\n",
                         c_imputation);
  }

  /// C has no literal for infinity, and the largest double stands for it.
  void add_warps(bool is_float) {
    const auto finite = [](double value) {
      return std::clamp(value, -std::numeric_limits<double>::max(),
                        std::numeric_limits<double>::max());
    };
    const auto inward = [&](double bound, float direction) -> double {
      if (!is_float) return finite(bound);
      const auto nearest = static_cast<float>(within_float_range(bound));
      const bool is_outside = (nearest - bound) * direction < 0;
      return is_outside ? std::nextafter(nearest, direction * HUGE_VALF) : nearest;
    };
    definitions_ += "\nstatic const $Warp $warps[] = {";
    for (const OutputWarp& own : preprocessing_.warps.all) {
      definitions_ += "\n  " +
                      c_record(own.low_margin < infinity, own.high_margin < infinity,
                               inward(own.low, 1), inward(own.high, -1), finite(own.low_margin),
                               finite(own.high_margin), own.scale, own.shift) +
                      ',';
    }
    definitions_ += text("\n};\n\n#define $largestlog ", OutputWarp::largest_log,
                         ".0\n#define $resolution ", is_float ? "FLT_EPSILON" : "0", "\n", c_warps);
  }

  const Preprocessing& preprocessing_;
  std::string definitions_;
};

}  // namespace mrvr::detail
