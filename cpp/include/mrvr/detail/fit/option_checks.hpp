// The options that a fit accepts, alone and together. Messages use their names.
#pragma once

#include "mrvr/detail/data/settings.hpp"
#include "mrvr/detail/fit/data_checks.hpp"
#include "mrvr/detail/kernel/spectra.hpp"

namespace mrvr::detail {

inline bool is_usable_scale(double value) {
  return value >= 1 / largest_value && value <= largest_value;
}

inline void check_noise_cov(const Matrix& covariance, Index outputs) {
  const bool column =
      covariance.cols() == 1 && (covariance.rows() == 1 || covariance.rows() == outputs);
  require(column || (covariance.rows() == outputs && covariance.cols() == outputs),
          "noise_cov must be one variance, ", outputs, " variances or a ", outputs, "×", outputs,
          " matrix, but has shape (", covariance.rows(), ", ", covariance.cols(), ")");
  require(covariance.allFinite(), "noise_cov must be finite, but has NaN or inf");
  const Vector variances = column ? Vector(covariance) : Vector(covariance.diagonal());
  for (const double variance : variances) {
    require(variance == 0 || is_usable_scale(std::sqrt(variance)),
            "noise_cov must have positive variances between 1e-200 and 1e200, or 0 for an exact "
            "output, not ",
            variance);
  }
  if (column) return;
  const Indices noisy = indices_where(outputs, [&](Index v) { return variances[v] > 0; });
  Matrix correlations = pick(covariance, noisy, noisy);
  require((covariance.array() != 0).count() == (correlations.array() != 0).count(),
          "noise_cov must have only zeros in the row and the column of an exact output");
  if (noisy.empty()) return;
  const Vector unit = pick(variances, noisy).cwiseSqrt().cwiseInverse();
  correlations = unit.asDiagonal() * correlations * unit.asDiagonal();
  require((correlations - correlations.transpose()).cwiseAbs().maxCoeff() < 1e-6,
          "noise_cov must be symmetric");
  correlations.diagonal().array() -= 1e-14;
  Workers serial;
  require(cholesky(serial, correlations), "noise_cov must be positive definite");
}

/// A function that refuses another option beside this one, if that is `given`.
inline auto refusal_beside(const char* option) {
  return [option](bool given, const char* other) {
    require(!given, option, " cannot be combined with ", other);
  };
}

/// For a noise_cov with a 0.
inline void check_exact(const Options& options, bool has_noisy_outputs) {
  const auto refuse = refusal_beside("noise_cov=0");
  refuse(options.kernel > KernelType::matern52,
         "that kernel: only rbf and the Matern kernels pass through any runs");
  refuse(options.search == Search::paper, R"(search="paper", whose model needs some noise)");
  refuse(!options.calibrate.value_or(true),
         "calibrate=False, whose error bars are a multiple of the noise");
  refuse(options.missing == Missing::impute,
         R"(missing="impute": a run with a hole in X is not known exactly)");
  refuse(options.precision == Precision::float32,
         R"(precision="single", which has too few digits for it; leave noise_cov out)");
  refuse(has_noisy_outputs && options.max_vectors == 1,
         "max_vectors=1 and a noisy output, which needs a vector of its own");
}

inline void check_kernel(const Options& options, Index inputs) {
  require(options.kernel <= KernelType::callable,
          "kernel is not one of the values of mrvr::Kernel");
  require((options.kernel == KernelType::callable) == static_cast<bool>(options.kernel_function),
          "kernel_function must be set if, and only if, kernel is Kernel::callable");
  require(options.degree >= 1 && options.degree <= largest_degree,
          "degree must be an integer from 1 to ", largest_degree, ", not ", options.degree);
  require(std::isfinite(options.coef0), "coef0 must be finite, not ", options.coef0);
  const Index scales = count(options.length_scale);
  require(scales <= 1 || scales == inputs,
          "length_scale must be one number or one for each of the ", inputs, " inputs, but has ",
          scales);
  for (const double scale : options.length_scale) {
    require(is_usable_scale(scale),
            "length_scale must be positive and finite, between 1e-100 and 1e100, not ", scale);
  }
  require(options.kernel < KernelType::precomputed || !options.whiten.value_or(false),
          "whiten needs a built-in kernel, not a callable or precomputed one");
}

/// These leave the model nothing to choose.
inline void check_adapt(const Options& options) {
  if (!options.adapt && !options.adapt_all) return;
  const auto refuse = refusal_beside(options.adapt_all ? R"(adapt="all")" : "adapt=True");
  refuse(!options.length_scale.empty(), "a given length_scale, because it learns the metrics");
  refuse(options.kernel >= KernelType::precomputed,
         "a callable or precomputed kernel, because it learns the metrics");
  refuse(options.search == Search::paper, R"(search="paper", which gives the paper's model)");
}

inline void check_spectra(const Options& options, Index inputs) {
  const auto refuse = refusal_beside("spectra=True");
  refuse(!options.length_scale.empty(), "a given length_scale, because it learns the metric");
  refuse(options.kernel > KernelType::matern52,
         "that kernel: it learns the scales of its filters with rbf or a Matern kernel");
  refuse(options.whiten.value_or(false), "whiten=True, because its filters take that place");
  refuse(options.search == Search::paper, R"(search="paper", which gives the paper's model)");
  const auto refuse_column = [&](Index u, const char* kind) {
    require(false, "spectra=True takes every column of X as a channel, but ",
            column_called(options.input_names, u, "X"), " is ", kind, "; leave that column out");
  };
  for (const Index u : options.categorical) refuse_column(u, "categorical");
  for (const auto& entry : options.periodic) refuse_column(entry.first, "periodic");
  require(inputs >= least_channels, "spectra=True needs a column of X for each of at least ",
          least_channels, " channels, but X has ", inputs);
}

inline void check_precision(const Options& options) {
  require(options.precision <= Precision::float32,
          "precision is not one of the values of mrvr::Precision");
  if (options.precision == Precision::float64) return;
  const auto refuse = refusal_beside(R"(precision="single")");
  refuse(options.search == Search::paper, R"(search="paper", whose steps bound no weight)");
  refuse(options.kernel == KernelType::callable, "a callable kernel, which cannot be exported");
}

inline void check_inputs(const Options& options, Index inputs) {
  const auto check = [&](const char* option, Index u) {
    require(u >= 0 && u < inputs, option, " names column ", u, ", but X has ", inputs,
            inputs == 1 ? " column" : " columns");
    require(options.kernel < KernelType::precomputed, option, " needs a built-in kernel, not a ",
            "callable or precomputed one, which takes ", column_called(options.input_names, u, "X"),
            " as a plain number");
  };
  for (const Index u : options.categorical) {
    check("categorical", u);
    require(options.periodic.count(u) == 0, column_called(options.input_names, u, "X"),
            " cannot be both categorical and periodic");
  }
  for (const auto& [u, period] : options.periodic) {
    check("periodic", u);
    require(is_usable_scale(period), "periodic gives ", column_called(options.input_names, u, "X"),
            " the period ", period,
            ", but it must be positive and finite, between 1e-100 and 1e100");
  }
  require(
      options.missing != Missing::impute || options.kernel != KernelType::precomputed,
      R"(missing="impute" cannot be combined with a precomputed kernel, whose X holds no inputs)");
}

/// One for each output, or none if all are unbounded.
inline OutputWarps output_ranges(const Options& options, Index outputs) {
  const Index given = count(options.output_range);
  require(given <= 1 || given == outputs, "output_range must be one pair or one for each of the ",
          outputs, " outputs, but has ", given);
  OutputWarps ranges;
  for (Index v = 0; v < outputs && given > 0; ++v) {
    const auto [low, high] = options.output_range[v % given];
    const auto is_usable = [](double end) {
      return std::isinf(end) || std::abs(end) <= largest_value;
    };
    require(low < high && is_usable(low) && is_usable(high), "output_range must have its low end ",
            "below its high end, each infinite or at most 1e100 in size, but has (", low, ", ",
            high, ")");
    ranges.all.push_back({low, high});
  }
  return ranges.of_outputs(range(outputs));
}

inline void check_options(const Options& options, Index inputs, Index outputs) {
  check_kernel(options, inputs);
  require(options.noise <= Noise::diagonal, "noise is not one of the values of mrvr::Noise");
  require(options.search <= Search::paper, "search is not one of the values of mrvr::Search");
  require(options.missing <= Missing::impute, "missing is not one of the values of mrvr::Missing");
  require(options.search != Search::paper || (options.missing == Missing::raise && !options.robust),
          options.robust                     ? "robust=True"
          : options.missing == Missing::skip ? R"(missing="skip")"
                                             : R"(missing="impute")",
          R"( cannot be combined with search="paper", whose steps need every value of Y)");
  check_adapt(options);
  check_precision(options);
  check_inputs(options, inputs);
  if (options.spectra) check_spectra(options, inputs);
  if (options.noise_cov.size() > 0) check_noise_cov(options.noise_cov, outputs);
  const auto check_count = [](const char* name, Index value) {
    require(value >= 1, name, " must be a positive integer, not ", value);
  };
  check_count("max_vectors", options.max_vectors.value_or(1));
  check_count("max_candidates", options.max_candidates.value_or(1));
  check_count("max_iter", options.max_iter.value_or(1));
  check_count("n_threads", options.n_threads.value_or(1));
  const double tol = options.tol.value_or(1);
  require(tol > 0 && tol < infinity, "tol must be positive and finite, not ", tol);
  require(options.input_names.empty() || count(options.input_names) == inputs,
          "input_names must have one name for each of the ", inputs, " inputs");
  require(options.output_names.empty() || count(options.output_names) == outputs,
          "output_names must have one name for each of the ", outputs, " outputs");
}

}  // namespace mrvr::detail
