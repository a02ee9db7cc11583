// A model in words.
#pragma once

#include <array>
#include <iomanip>

#include "mrvr/detail/model/state.hpp"

namespace mrvr::detail {

/// In the order of enum Kernel.
inline constexpr std::array<const char*, 9> kernel_names{"rbf",      "matern12",    "matern32",
                                                         "matern52", "thin_plate",  "linear",
                                                         "poly",     "precomputed", "callable"};

/// Empty unless a cap ended the search.
inline std::string convergence_warning(const ModelState& model) {
  if (model.status == Status::max_iter) {
    return text(
        "the search reached max_iter (", model.history.size(),
        " steps) before it converged; the model is usable, and may improve if you raise max_iter");
  }
  if (model.status == Status::max_vectors) {
    return text(
        "the search reached max_vectors (", model.basis.size(),
        ") before it converged; the model is usable, and may improve if you raise max_vectors");
  }
  return {};
}

inline std::string interpolation_warning(const ModelState& model) {
  if (!model.interpolates) return {};
  return text("the model interpolates: its ", model.basis.size(), " vectors fit the ", model.n_rows,
              " training rows far better than they predict held-out ones, so noise_cov is too low; "
              "a larger length_scale may help");
}

class Report {
 public:
  explicit Report(const ModelState& model) : model_(model) {
    out_.imbue(std::locale::classic());
    out_ << std::setprecision(3);
    write_summary();
    if (model.robust) write_outliers();
    if (!model.basis.kernel.is_supplied()) write_scales();
    write_outputs();
    if (model.n_outputs() > 1) write_correlations();
    if (model.interpolates) out_ << "\nWarning: " << interpolation_warning(model);
  }

  [[nodiscard]] std::string str() const { return out_.str(); }

 private:
  static constexpr Index most_listed = 8;

  static std::string name(const std::vector<std::string>& names, const char* prefix, Index i) {
    return names.empty() ? text(prefix, i) : names[i];
  }

  static std::string counted(Index n, const char* noun) {
    return text(n, " ", noun, n == 1 ? "" : "s");
  }

  [[nodiscard]] std::string output(Index v) const { return name(model_.output_names, "y", v); }

  void write_summary() {
    constexpr std::array<const char*, 4> endings{"converged", "not converged: reached max_iter",
                                                 "not converged: reached max_vectors",
                                                 "not converged: stopped by the callback"};
    out_ << "mrvr model: " << counted(model_.n_rows, "row") << ", "
         << counted(model_.n_inputs(), "input") << ", " << counted(model_.n_outputs(), "output")
         << "\n  kernel        " << kernel_names[static_cast<int>(model_.basis.kernel.type)]
         << (model_.metric.projection.size() > 0 ? ", on linear combinations of the inputs" : "")
         << "\n  kept          " << counted(model_.basis.size(), "relevance vector")
         << "\n  search        " << endings[static_cast<int>(model_.status)] << " ("
         << counted(count(model_.history), "step") << "), log evidence "
         << text(std::round(10 * model_.log_evidence) / 10) << "\n  noise         "
         << (model_.noise == Noise::full ? "full" : "diagonal") << "; error bars "
         << (model_.validated_rmse.size() > 0 ? "calibrated on held-out rows" : "not calibrated");
  }

  void write_outliers() {
    const Indices& rows = model_.outliers;
    out_ << "\n  outliers      " << (rows.empty() ? "none" : counted(count(rows), "row"));
    for (Index k = 0; k < std::min(count(rows), most_listed); ++k)
      out_ << (k > 0 ? ", " : ": ") << rows[k];
    if (count(rows) > most_listed) out_ << ", ...";
  }

  void write_scales() {
    const Vector& scales = model_.metric.length_scale;
    out_ << "\n  length scale  ";
    for (Index u = 0; u < std::min(scales.size(), most_listed); ++u) {
      out_ << (u > 0 ? ", " : "") << name(model_.input_names, "x", u) << " " << scales[u];
    }
    if (scales.size() > most_listed) {
      out_ << ", ... (all from " << scales.minCoeff() << " to " << scales.maxCoeff() << ")";
    }
  }

  void write_outputs() {
    const Index listed = std::min(model_.n_outputs(), 2 * most_listed);
    const bool validated = model_.validated_rmse.size() > 0;
    const Vector variances = model_.noise_cov.variances();
    int width = 14;
    for (Index v = 0; v < listed; ++v)
      width = std::max(width, 2 + static_cast<int>(output(v).size()));
    const bool has_holes = count(model_.doubts) > 1;
    const Indices panels = model_.panel_of_each_output();
    out_ << std::left << "\n  " << std::setw(width) << "output" << (has_holes ? "values      " : "")
         << "noise sd" << (validated ? "    validated RMSE" : "");
    for (Index v = 0; v < listed; ++v) {
      out_ << "\n  " << std::setw(width) << output(v);
      if (has_holes) out_ << std::setw(12) << model_.doubts[panels[v]].n_rows;
      out_ << std::setw(validated ? 12 : 0) << std::sqrt(variances[v]);
      if (!validated) continue;
      std::isnan(model_.validated_rmse[v]) ? out_ << "too few values"
                                           : out_ << model_.validated_rmse[v];
    }
    if (listed < model_.n_outputs())
      out_ << "\n  ... and " << model_.n_outputs() - listed << " more";
  }

  /// The strongest few.
  void write_correlations() {
    const Indices seen = stratified(model_.n_outputs(), most_dense_outputs);
    const Matrix covariance = model_.noise_cov.among(seen).matrix();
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
         << (count(seen) < model_.n_outputs() ? text(" among ", count(seen), " of the outputs:")
                                              : ":");
    for (const auto& [a, b] : pairs) {
      out_ << "\n    " << std::showpos << std::fixed << std::setprecision(2) << correlation(a, b)
           << "  " << output(seen[a]) << " with " << output(seen[b]);
    }
  }

  const ModelState& model_;
  std::ostringstream out_;
};

}  // namespace mrvr::detail
