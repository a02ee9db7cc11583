// A model as a C header: its numbers and kernels, between the fixed texts of c_functions.hpp.
#pragma once

#include "mrvr/detail/base/archive.hpp"
#include "mrvr/detail/base/disk.hpp"
#include "mrvr/detail/kernel/near_one.hpp"
#include "mrvr/detail/model/columns_in_words.hpp"
#include "mrvr/detail/model/export/c_functions.hpp"
#include "mrvr/detail/model/export/c_kernels.hpp"
#include "mrvr/detail/model/export/c_novelty.hpp"
#include "mrvr/detail/model/export/c_precision.hpp"
#include "mrvr/detail/model/export/c_preprocessing.hpp"
#include "mrvr/detail/model/rounding.hpp"
#include "mrvr/detail/model/version1.hpp"

namespace mrvr::detail {

class CSource {
 public:
  /// `name` is a C identifier.
  CSource(const ModelState& model, std::string_view name, Precision dtype)
      : model_(model), name_(name), is_float_(dtype == Precision::float32) {
    require_memory(bytes_per_number * real(model.total(numbers_in)), "the header's text",
                   "fit with a lower max_vectors");
    for (Index p = 0; p < count(model.expansions); ++p)
      add_part(model.expansions[p], model.outputs_of(p));
    const CPreprocessing preprocessing(model.preprocessing, means_, variances_, indices_,
                                       is_float_);
    functions_ = c_novelty(model.novelty) + preprocessing.predictions() +
                 (model.novelty.empty() ? "" : preprocessing.novelty());
  }

  [[nodiscard]] std::string str() const {
    const std::string own = array("double $means", means_.body()) +
                            array("double $variances", variances_.body()) +
                            array("long $indices", indices_.body()) +
                            array("$Part $parts", parts_) + array("$Pattern $patterns", patterns_) +
                            named(text(c_helpers, kernels_.str(), maps_.str(), noise_maps_.str()));
    // Another model of the same name must clash with this one, and not be skipped.
    const std::string guard = named(text("$", checksum(own + functions_)));
    const FitRecord& record = model_.record();
    return named(text(c_usage, model_.novelty.empty() ? "" : c_novelty_usage)) +
           columns("x", record.input_names) + columns("mean", record.output_names) +
           special_columns() + " */\n#ifndef " + guard + "\n#define " + guard +
           named(text("\n\n#define @_N_INPUTS ", model_.n_inputs(), "\n#define @_N_OUTPUTS ",
                      model_.n_outputs(), "\n", c_prelude,
                      is_float_ ? c_float_arithmetic : c_double_arithmetic, c_types, constants())) +
           own + named(text(c_predictions, functions_)) + "\n#endif\n";
  }

 private:
  static constexpr double bytes_per_number = 5 * 25;  // Its text, in the copies that exist at once.

  static Index numbers_in(const Expansion& part) {
    Index numbers = part.weights.size() + part.basis.centres.size() +
                    part.map().projection().size() + part.output_factors.size();
    for (const Uncertainty& pattern : part.uncertainties)
      numbers += (pattern.factor.size() + pattern.residual.inverse_chol.size()) / 2;
    for (const Expansion& source : part.drift.sources) numbers += numbers_in(source);
    return numbers;
  }

  /// With the model's name, and in its precision.
  [[nodiscard]] std::string named(const std::string& source) const {
    std::string result;
    for (const char c : is_float_ ? in_float(source) : source)
      result += c == '@' ? name_ : (c == '$' ? "mrvr_" + name_ + "_" : std::string(1, c));
    return result;
  }

  [[nodiscard]] std::string array(const char* declaration, const std::string& body) const {
    return named(text("\nstatic const ", declaration, "[] = {", body, "\n};\n"));
  }

  static std::string columns(const char* array, const std::vector<std::string>& names) {
    std::string lines = names.empty() ? "" : " *\n";
    for (Index i = 0; i < count(names); ++i)
      lines += text(" *   ", array, "[", i, "]  ", c_quoted(names[i]), "\n");
    return lines;
  }

  /// What the caller must know of the preprocessing.
  [[nodiscard]] std::string special_columns() const {
    const InputEncoding& encoding = model_.preprocessing.encoding;
    std::string lines;
    if (encoding.imputes())
      lines +=
          " *\n * x may also hold NAN for a value that is not known, but not under -ffast-math.\n";
    encoding.for_each_input([&](Index u, const EncodedInput& input, Index) {
      if (input.period > 0)
        lines += text(" *\n * x[", u, "] repeats every ", exact_text(input.period), ".\n");
      if (!input.is_category()) return;
      lines +=
          text(" *\n * x[", u, "] is the number of a level. Any other number is a new level.\n");
      for (Index k = 0; k < input.n_numbered(); ++k)
        lines +=
            text(" *   ", exact_text(input.levels[k]), "  ", c_quoted(level_name(input, k)), "\n");
    });
    if (model_.preprocessing.warps.empty()) return lines;
    return lines +
           " *\n * For a bounded output, mean is the median, and std half the central 68% "
           "interval.\n";
  }

  [[nodiscard]] std::string constants() const {
    constexpr Index slack = 4;  // Or GCC warns of a step of $dot that short arrays never take.
    std::ostringstream out = c_stream();
    out << "\n/* The lengths of the arrays on the stack. */\n#define $dimensions "
        << dimensions_ + slack << "\n#define $values " << values_ + slack << "\n#define $carries "
        << carries_ << "\n\n#define $farthest " << (is_float_ ? 85 : 140)
        << "\n#define $leastspanned " << NystromResidual::least_spanned << "\n#define $power "
        << Remainder::power << "\n#define $rate " << Remainder::rate << "\n#define $nearone "
        << NearOneKernel::least_value << '\n';
    return out.str();
  }

  std::string add_bases(const Basis& basis, CTable& table, CMaps& maps) {
    const bool precomputed = basis.kernel.is<Precomputed>();
    const Index size = precomputed ? basis.size() : basis.centres.rows();
    const Index dimensions = basis.kernel.map.n_outputs();
    const Index map = maps.add(basis.kernel.map);
    const Index kernel = precomputed ? -1 : kernels_.add(basis.kernel);
    // That form serves only weights that float cannot sum.
    const Index minus_one = is_float_ ? -1 : kernels_.add_minus_one(basis.kernel);
    const Index centres = table.add_rows("centres", basis.centres);
    const Index columns = indices_.add("columns", precomputed ? basis.sources : Indices());
    dimensions_ = std::max(dimensions_, dimensions);
    values_ = std::max(values_, 1 + size);
    return c_record(map, kernel, minus_one, dimensions, size, centres, columns);
  }

  /// It predicts these outputs of the model. One with a `coefficient` is a drift.
  void add_part(const Expansion& part, const Indices& of_model,
                std::optional<double> coefficient = {}) {
    const std::string bases = add_bases(part.basis, means_, maps_);
    if (is_float_) carries_ = std::max(carries_, part.n_outputs());
    const Index places = indices_.add("outputs of a part", of_model);
    const Index bias = means_.add("bias", part.bias);
    const Index weights = means_.add_rows("weights", part.weights);
    parts_ += "\n  " +
              c_record(bases, part.n_outputs(), places, bias, weights, coefficient.has_value(),
                       coefficient.value_or(1)) +
              ',';

    const std::string noise_bases =
        part.noise_function.empty() ? c_record(0, 0, 0, 0, 0, 0, 0)
                                    : add_bases(part.noise_function.basis, variances_, noise_maps_);
    for (const Uncertainty& pattern : part.uncertainties)
      add_pattern(part, of_model, pattern, noise_bases);
    ++n_parts_;
    for (Index s = 0; s < part.drift.size(); ++s)
      add_part(part.drift.sources[s], of_model,
               coefficient.value_or(1) * part.drift.coefficients[s]);
  }

  void add_pattern(const Expansion& part, const Indices& of_model, const Uncertainty& pattern,
                   const std::string& noise_bases) {
    const Indices& outputs = pattern.outputs;
    const auto add_variances = [&](const char* label, const Covariance& covariance) {
      return variances_.add(label, covariance.empty() ? Vector(Vector::Zero(count(outputs)))
                                                      : pick(covariance.variances(), outputs));
    };
    const bool diagonal = part.noise == Noise::diagonal;
    const Matrix& factor = pattern.factor;
    const NystromResidual& residual = pattern.residual;
    const Index places = indices_.add("outputs of a pattern", pick(of_model, outputs));
    const Index noise = add_variances("noise variances", part.covariances.predictive_noise());
    const Index extrapolation =
        add_variances("variances far from the data", part.covariances.extrapolation);
    const Index factor_at = variances_.add_columns("factor of the weights' covariance", factor,
                                                   factor.rows() - (diagonal ? 0 : factor.cols()));
    const Index output_factors = variances_.add_rows(
        "factors of the outputs", diagonal ? pick_cols(part.output_factors, outputs) : Matrix());
    const Index covariance = residual.empty() ? 0 : kernels_.add(part.kernel().covariance());
    const Index points = variances_.add_rows("variance points", residual.variance_points);
    const Index inverse_chol = variances_.add_columns(
        "inverse Cholesky factor of the kernel matrix", residual.inverse_chol, 0);
    const Index function =
        variances_.add_rows("noise function", rows_of(part.noise_function, outputs));
    const Index inducing = residual.inverse_chol.cols();
    values_ = std::max(values_, 1 + inducing);
    const double threshold = residual.empty() ? 1 : std::min(pattern.threshold, 1e300);
    patterns_ +=
        "\n  " +
        c_record(n_parts_, count(outputs), places, noise, extrapolation, diagonal, factor.cols(),
                 factor_at, output_factors, covariance, inducing, points, inverse_chol,
                 trend_of(part.kernel()), Remainder::ceiling_of(part.kernel()), threshold,
                 pattern.compression_share, pattern.residual_share, !part.noise_function.empty(),
                 noise_bases, function) +
        ',';
  }

  /// Three fields: its first column, their number and its amplitude.
  static std::string trend_of(const Kernel& kernel) {
    const Index t = kernel.trend();
    if (t < 0) return "0, 0, 0";
    return text(kernel.map.first_column(t), ", ", kernel.map.n_columns(t), ", ",
                c_number(kernel.amplitudes[t]));
  }

  /// For each output: low, high, the bias and the weights.
  static Matrix rows_of(const NoiseFunction& function, const Indices& outputs) {
    if (function.empty()) return {};
    Matrix rows(count(outputs), 3 + function.weights.rows());
    rows.col(0) = pick(function.low, outputs);
    rows.col(1) = pick(function.high, outputs);
    rows.col(2) = pick(function.bias, outputs);
    rows.rightCols(function.weights.rows()) = pick_cols(function.weights, outputs).transpose();
    return rows;
  }

  const ModelState& model_;
  std::string name_;
  bool is_float_;
  CTable means_{"$means"};
  CTable variances_{"$variances"};  // Apart, so that a program that needs no std can drop it.
  CTable indices_{"$indices"};
  CKernels kernels_;
  CMaps maps_{"$map", means_};
  CMaps noise_maps_{"$noisemap", variances_};
  std::string parts_;
  std::string patterns_;
  std::string functions_;
  Index n_parts_ = 0;
  Index dimensions_ = 1;
  Index values_ = 1;
  Index carries_ = 1;
};

inline void check_float_export(const ModelState& model) {
  constexpr const char* refusal = R"(this model cannot be exported with dtype="float32": )";
  for (const EncodedInput& input : model.preprocessing.encoding.inputs) {
    for (Index k = 1; k < input.n_numbered(); ++k) {
      const auto code = [&](Index level) {
        return static_cast<float>(within_float_range(input.levels[level]));
      };
      require(code(k - 1) < code(k), refusal, "the levels ", exact_text(input.levels[k - 1]),
              " and ", exact_text(input.levels[k]), " are one float; give them smaller codes");
    }
  }
  require(model.noise_std().minCoeff() > 0, refusal,
          "float has too few digits to pass through the runs of an exact output; ",
          R"(leave noise_cov out and fit with precision="single")");
  const bool is_single = model.record().precision == Precision::float32;
  if (model.first().kernel().is<Precomputed>()) {
    return require(is_single, refusal,
                   "it keeps no rows of its precomputed kernel at which to measure ",
                   R"(the rounding; fit with precision="single")");
  }
  Workers serial;
  const double share = FloatRounding(model).share(serial);
  require(share <= most_float_rounding, refusal, rounding_fault(model, share));
}

inline void export_model(const ModelState& model, const FilePath& path, std::string_view name,
                         Precision dtype) {
  require(dtype <= Precision::float32, "dtype is not one of the values of mrvr::Precision");
  require(is_c_identifier(name), "name must be a C identifier, not ", c_quoted(name),
          ": ASCII letters, digits and underscores, with no digit first, and no keyword");
  require(!model.first().kernel().is<Callable>(),
          "a model with a callable kernel cannot be exported, because its function is not C; "
          "fit with a built-in kernel or kernel=\"precomputed\"");
  refuse_version1_error_bars(model, "export_c");
  if (dtype == Precision::float32) check_float_export(model);
  const std::string header = CSource(model, name, dtype).str();
  with_path(path, "cannot export the model", [&] { replace_file(path, header); });
}

}  // namespace mrvr::detail
