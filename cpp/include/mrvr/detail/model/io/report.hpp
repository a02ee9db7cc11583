// A model in words.
#pragma once

#include "mrvr/detail/model/columns_in_words.hpp"
#include "mrvr/detail/model/io/filters_in_words.hpp"
#include "mrvr/detail/model/io/form_in_words.hpp"
#include "mrvr/detail/model/io/warnings.hpp"
#include "mrvr/detail/model/state.hpp"

namespace mrvr::detail {

/// In the order of enum Kernel.
inline constexpr std::array<const char*, 9> kernel_names{"rbf",      "matern12",    "matern32",
                                                         "matern52", "thin_plate",  "linear",
                                                         "poly",     "precomputed", "callable"};

inline const char* kernel_name(const Expansion& expansion) {
  return kernel_names[static_cast<int>(expansion.kernel().type())];
}

class Report {
 public:
  explicit Report(const ModelState& model)
      : model_(model), record_(model.record()), columns_(model) {
    out_.imbue(std::locale::classic());
    out_ << std::setprecision(3);
    write_summary();
    write_columns();
    if (record_.precision == Precision::float32) write_precision();
    if (record_.spectra) write_filters();
    if (record_.robust) write_outliers();
    if (record_.adapted) write_adaptation();
    if (model.has_parts()) {
      write_parts();
    } else if (model.first().kernel().is<BuiltIn>() && model.is_plain()) {
      write_scales();
    }
    write_outputs();
    write_correlations();
    if (!record_.ill_served.empty()) write_ill_served();
    for (const std::string& warning : warnings_of(model)) out_ << "\nWarning: " << warning;
  }

  [[nodiscard]] std::string str() const { return out_.str(); }

 private:
  static constexpr Index most_listed = 8;

  static std::string counted(Index n, const char* noun) {
    return text(n, " ", noun, n == 1 ? "" : "s");
  }

  [[nodiscard]] std::string output(Index v) const { return output_name(model_, v); }

  void write_summary() {
    constexpr std::array<const char*, 4> endings{"converged", "not converged: reached max_iter",
                                                 "not converged: reached max_vectors",
                                                 "not converged: stopped by the callback"};
    out_ << "mrvr model: " << counted(record_.n_rows, "row") << ", "
         << counted(model_.n_inputs(), "input") << ", " << counted(model_.n_outputs(), "output");
    if (!model_.has_parts()) {
      out_ << "\n  kernel        " << kernel_name(model_.first())
           << (model_.first().map().projection().size() > 0
                   ? ", on linear combinations of the inputs"
                   : "");
    }
    out_ << "\n  kept          " << counted(model_.n_vectors(), "relevance vector")
         << "\n  search        " << endings[static_cast<int>(record_.status)] << " ("
         << counted(model_.n_iter(), "step") << "), log evidence "
         << text(std::round(10 * record_.log_evidence) / 10) << "\n  noise         "
         << (model_.first().noise == Noise::full ? "full" : "diagonal") << "; error bars "
         << (record_.validated_rmse.size() > 0 ? "calibrated on held-out rows" : "not calibrated");
  }

  /// One to a line, and at most so many.
  void write_list(const char* label, const std::vector<std::string>& sentences, Index most) {
    for (Index k = 0; k < std::min(count(sentences), most + 1); ++k) {
      out_ << "\n  " << std::left << std::setw(14) << (k == 0 ? label : "")
           << (k < most ? sentences[k] : text("... and ", count(sentences) - most, " more"));
    }
  }

  void write_columns() {
    write_list("inputs", columns_.inputs(), 2 * most_listed);
    const std::vector<OutputWarp>& warps = model_.preprocessing.warps.all;
    std::vector<std::string> ranges;
    for (Index v = 0; v < count(warps); ++v) {
      if (warps[v].is_bounded())
        ranges.push_back(text(output(v), " ", ColumnsInWords::range(warps[v])));
    }
    write_list("range", ranges, 2 * most_listed);
  }

  void write_precision() {
    out_ << "\n  precision     single";
    if (record_.rounding > 0)
      out_ << ": float rounds by " << std::round(100 * record_.rounding)
           << "% of the model's error";
  }

  void write_filters() {
    std::vector<std::string> sentences;
    for (Index p = 0; p < count(model_.expansions); ++p) {
      std::vector<std::string> own = filters_in_words(model_.expansions[p].basis);
      if (model_.has_parts()) own[0] = text("part ", p, " takes ", own[0]);
      sentences.insert(sentences.end(), own.begin(), own.end());
    }
    write_list("spectra", sentences, 2 * most_listed);
  }

  /// Each change of form that was kept.
  void write_adaptation() {
    std::vector<std::string> changes;
    const auto say = [&](std::string words) { changes.push_back(std::move(words)); };
    const auto say_where = [&](const char* words, bool (*took)(const Expansion&)) {
      const std::vector<Expansion>& all = model_.expansions;
      const Index n = std::count_if(all.begin(), all.end(), took);
      if (n > 0) say(text(words, n < count(all) ? text(" in ", counted(n, "part")) : ""));
    };
    if (model_.has_parts())
      say(text("the outputs form ", model_.expansions.size(),
               " parts, each with a metric of its own"));
    say_where("a Matern kernel predicts better than rbf",
              [](const Expansion& part) { return part.chose_kernel; });
    say_where("the centres moved off the rows", [](const Expansion& part) { return part.moved; });
    say_where("the noise varies with x",
              [](const Expansion& part) { return !part.noise_function.empty(); });
    for (Index p = 0; p < std::min(count(model_.expansions), 2 * most_listed); ++p) {
      const FormInWords form(model_.expansions[p], [&](Index j) { return columns_.column(j); });
      const Indices outputs = model_.outputs_of(p);
      const std::string subject = count(outputs) == 1  ? output(outputs[0])
                                  : model_.has_parts() ? text("part ", p)
                                                       : "each output";
      for (const std::string& phrase : form.phrases()) say(text(subject, " ", phrase));
    }
    if (changes.empty()) say("no other form predicted held-out rows better");
    write_list("adapted", changes, count(changes));
  }

  void write_parts() {
    const Index listed = std::min(count(model_.expansions), 2 * most_listed);
    out_ << std::left << "\n  part  kernel      vectors  centres  noise     outputs";
    for (Index p = 0; p < listed; ++p) {
      const Expansion& part = model_.expansions[p];
      out_ << "\n  " << std::setw(6) << p << std::setw(12) << kernel_name(part) << std::setw(9)
           << part.basis.size() << std::setw(9) << (part.moved ? "moved" : "on rows")
           << std::setw(10) << (part.noise_function.empty() ? "constant" : "varies");
      for (Index k = 0; k < std::min(part.n_outputs(), most_listed); ++k)
        out_ << (k > 0 ? ", " : "") << output(part.places[k]);
      if (part.n_outputs() > most_listed) out_ << ", ...";
    }
    if (listed < count(model_.expansions))
      out_ << "\n  ... and " << count(model_.expansions) - listed << " more";
  }

  /// How many values each output had.
  [[nodiscard]] Indices values() const {
    Indices values(model_.n_outputs());
    for (Index p = 0; p < count(model_.expansions); ++p) {
      const Expansion& part = model_.expansions[p];
      const Indices columns = model_.outputs_of(p);
      for (const Uncertainty& pattern : part.uncertainties) {
        for (const Index v : pattern.outputs) values[columns[v]] = part.rows_of(pattern);
      }
    }
    return values;
  }

  void write_outliers() {
    const Indices& rows = record_.outliers;
    out_ << "\n  outliers      " << (rows.empty() ? "none" : counted(count(rows), "row"));
    for (Index k = 0; k < std::min(count(rows), most_listed); ++k)
      out_ << (k > 0 ? ", " : ": ") << rows[k];
    if (count(rows) > most_listed) out_ << ", ...";
  }

  void write_scales() {
    const Vector& scales = model_.first().map().length_scale();
    out_ << "\n  length scale  ";
    for (Index u = 0; u < std::min(scales.size(), most_listed); ++u) {
      out_ << (u > 0 ? ", " : "") << columns_.input(u) << " " << scales[u];
    }
    if (scales.size() > most_listed) {
      out_ << ", ... (all from " << scales.minCoeff() << " to " << scales.maxCoeff() << ")";
    }
  }

  void write_outputs() {
    const Index listed = std::min(model_.n_outputs(), 2 * most_listed);
    const bool validated = record_.validated_rmse.size() > 0;
    const Vector variances = model_.covariances().noise.variances();
    int width = 14;
    for (Index v = 0; v < listed; ++v)
      width = std::max(width, 2 + static_cast<int>(output(v).size()));
    const Indices values = this->values();
    const bool has_missing = *std::min_element(values.begin(), values.end()) < record_.n_rows;
    out_ << std::left << "\n  " << std::setw(width) << "output"
         << (has_missing ? "values      " : "") << "noise sd"
         << (validated ? "    validated RMSE" : "");
    for (Index v = 0; v < listed; ++v) {
      out_ << "\n  " << std::setw(width) << output(v);
      if (has_missing) out_ << std::setw(12) << values[v];
      out_ << std::setw(validated ? 12 : 0);
      variances[v] > 0 ? out_ << std::sqrt(variances[v]) : out_ << "exact";
      if (!validated) continue;
      std::isnan(record_.validated_rmse[v]) ? out_ << "too few values"
                                            : out_ << record_.validated_rmse[v];
    }
    if (listed < model_.n_outputs())
      out_ << "\n  ... and " << model_.n_outputs() - listed << " more";
  }

  void write_ill_served() {
    const Indices& outputs = record_.ill_served;
    out_ << "\nNote: one metric cannot serve all outputs, and ";
    for (Index k = 0; k < std::min(count(outputs), most_listed); ++k)
      out_ << (k > 0 ? ", " : "") << output(outputs[k]);
    if (count(outputs) > most_listed) out_ << " and " << count(outputs) - most_listed << " more";
    out_ << (count(outputs) > 1 ? " suffer" : " suffers") << "; adapt=True can give each its own";
  }

  /// The strongest few.
  void write_correlations() {
    const Vector noise = model_.noise_std();
    const Indices noisy = indices_where(noise.size(), [&](Index v) { return noise[v] > 0; });
    if (count(noisy) < 2) return;
    const Indices seen = pick(noisy, stratified(count(noisy), most_dense_outputs));
    const Matrix covariance = model_.covariances().noise.among(seen).matrix();
    const Vector deviations = covariance.diagonal().cwiseSqrt().cwiseMax(1e-150);
    const auto correlation = [&](Index a, Index b) {
      return covariance(a, b) / deviations[a] / deviations[b];
    };
    std::vector<std::pair<Index, Index>> pairs;
    const auto stronger = [&](std::pair<Index, Index> p, std::pair<Index, Index> q) {
      return std::abs(correlation(p.first, p.second)) > std::abs(correlation(q.first, q.second));
    };
    for (Index b = 1; b < count(seen); ++b) {
      for (Index a = 0; a < b; ++a) {
        pairs.insert(std::upper_bound(pairs.begin(), pairs.end(), std::pair(a, b), stronger),
                     {a, b});
        if (pairs.size() > 6) pairs.pop_back();
      }
    }
    out_ << "\n  " << (model_.n_outputs() > 4 ? "strongest " : "") << "noise correlations"
         << (count(seen) < count(noisy) ? text(" among ", count(seen), " of the outputs:") : ":");
    for (const auto& [a, b] : pairs) {
      out_ << "\n    " << std::showpos << std::fixed << std::setprecision(2) << correlation(a, b)
           << "  " << output(seen[a]) << " with " << output(seen[b]);
    }
  }

  const ModelState& model_;
  const FitRecord& record_;
  ColumnsInWords columns_;
  std::ostringstream out_;
};

}  // namespace mrvr::detail
