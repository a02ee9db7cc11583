// What the user has asked of a fit, once it is checked and resolved. fit/resolve.hpp makes it.
#pragma once

#include "mrvr/detail/base/floors.hpp"
#include "mrvr/detail/data/covariance.hpp"
#include "mrvr/detail/kernel/kernel.hpp"
#include "mrvr/detail/preprocess/preprocessing.hpp"

namespace mrvr::detail {

/// How the outputs and their noise are treated.
struct TargetSettings {
  Noise noise = Noise::full;
  Search search = Search::automatic;
  bool intercept = true;       ///< Offer the constant basis.
  bool normalize = true;       ///< Scale each output.
  bool centre = true;          ///< Remove its mean.
  bool may_correlate = false;  ///< The RVM's search may learn a full Ω.
  Matrix known_noise = {};     ///< 1×1, V×1 or V×V; empty if it is to be learned.

  [[nodiscard]] bool has_mean() const { return intercept || centre; }
  [[nodiscard]] bool noise_is_known() const { return known_noise.size() > 0; }

  /// For so many outputs.
  [[nodiscard]] Covariance known_covariance(Index outputs) const {
    if (known_noise.cols() > 1) return Covariance::of((known_noise + known_noise.transpose()) / 2);
    return Covariance::independent(known_noise.replicate(outputs / known_noise.rows(), 1));
  }

  [[nodiscard]] double known_variance(Index output) const {
    const Index row = output % known_noise.rows();
    return known_noise(row, row % known_noise.cols());
  }

  /// Those of so many whose known noise is 0.
  [[nodiscard]] Indices exact_among(Index outputs) const {
    return indices_where(noise_is_known() ? outputs : 0,
                         [&](Index v) { return known_variance(v) == 0; });
  }

  /// For some of the outputs, with or without the known correlations between them.
  [[nodiscard]] TargetSettings among(const Indices& outputs, bool correlated) const {
    TargetSettings own{noise, search, intercept, normalize, centre, may_correlate};
    if (correlated && known_noise.cols() > 1) {
      own.known_noise = pick(known_noise, outputs, outputs);
    } else if (noise_is_known()) {
      own.known_noise.resize(count(outputs), 1);
      for (Index k = 0; k < count(outputs); ++k) own.known_noise(k, 0) = known_variance(outputs[k]);
    }
    return own;
  }
};

/// What the columns of X and Y are, if not plain numbers.
struct ColumnSettings {
  Indices categorical;
  std::map<Index, double> periods;
  bool imputes = false;
  OutputWarps ranges;  ///< Linear ones.

  [[nodiscard]] bool encodes() const { return imputes || !categorical.empty() || !periods.empty(); }
};

enum class Method : std::uint8_t {
  sparse_gp,      ///< A few inducing points that reproduce an exact Gaussian process.
  rvm,            ///< The paper's relevance vector machine.
  interpolation,  ///< The exact process itself, without noise.
};

/// Its defaults are those of a plain fit. An empty field means "automatic".
struct Settings {
  Kernel kernel;  ///< Without an input map yet.
  std::vector<double> length_scale;
  std::optional<bool> whiten;
  bool keeps_origin = false;  ///< The model passes through the origin, so nothing is centred.
  TargetSettings targets;
  std::optional<bool> calibrate;

  std::optional<Index> max_vectors;
  std::optional<Index> max_candidates;
  std::optional<Index> max_iter;
  std::optional<double> tolerance;
  std::optional<int> n_threads;
  std::uint64_t seed = 0;
  Precision precision = Precision::float64;
  Floors floors;

  bool spectra = false;
  ColumnSettings columns;
  Indices input_of_columns;  ///< As in an InputEncoding, once X is encoded.

  bool has_groups = false;
  bool has_weights = true;  ///< If not, any that the rows have come from their preprocessing.
  bool skips_missing = false;
  bool robust = false;
  bool adapt = false;
  bool has_parts = false;       ///< The model may have several, or its outputs are fitted apart.
  bool interpolates = false;    ///< Its outputs are exact, and it has room for all their rows.
  bool chooses_kernel = false;  ///< The user has left its smoothness to the fit.
  bool learns_form = false;     ///< adapt="all"

  std::vector<std::string> input_names;
  std::vector<std::string> output_names;
  std::uint64_t hash = 0;  ///< Of all that a warm start depends on.

  /// Those of a plain fit, but for the seed.
  static Settings plain(std::uint64_t seed) {
    Settings settings;
    settings.seed = seed;
    return settings;
  }

  /// Those of a plain fit of the same kind of X.
  [[nodiscard]] Settings for_outlier_search() const {
    Settings own = plain(seed);
    own.spectra = spectra;
    return own;
  }

  [[nodiscard]] bool learns_scale() const { return length_scale.empty() && kernel.is<BuiltIn>(); }
  [[nodiscard]] bool leaves_kernel_open() const {
    return learns_scale() && kernel.is<Rbf>() && !spectra;
  }
  [[nodiscard]] bool follows_paper() const { return targets.search == Search::paper; }

  [[nodiscard]] bool proposes_warps() const { return learns_form && kernel.is<Local>(); }
  [[nodiscard]] bool preprocesses() const {
    return columns.encodes() || !columns.ranges.empty() || proposes_warps();
  }

  [[nodiscard]] Method method() const {
    if (interpolates) return Method::interpolation;
    const bool has_process = learns_scale() && kernel.is<Local>() && targets.noise == Noise::full;
    return has_process && !follows_paper() ? Method::sparse_gp : Method::rvm;
  }

  /// For the columns of an encoding. In units of a given length scale, two levels are 1 apart, and
  /// an angle moves along its circle as fast as a number would.
  [[nodiscard]] Settings for_encoded(const InputEncoding& encoding) const {
    Settings own = *this;
    if (encoding.has_only_numbers()) return own;
    own.input_of_columns = encoding.input_of_columns();
    own.length_scale.clear();
    for (Index j = 0; j < count(own.input_of_columns) && !length_scale.empty(); ++j) {
      const Index u = own.input_of_columns[j];
      const EncodedInput& input = encoding.inputs[u];
      const double unit =
          input.period > 0 ? two_pi / input.period : std::sqrt(input.n_columns() > 1 ? 2.0 : 1.0);
      own.length_scale.push_back(unit * length_scale[u % count(length_scale)]);
    }
    return own;
  }

  /// Empty if the outputs have none.
  [[nodiscard]] std::vector<std::string> names_of(const Indices& outputs) const {
    std::vector<std::string> names;
    for (Index k = 0; k < count(outputs) && !output_names.empty(); ++k)
      names.push_back(output_names[outputs[k]]);
    return names;
  }

  /// For some of the outputs, which have no names there, and perhaps another kernel.
  [[nodiscard]] Settings for_part(const Indices& outputs, KernelType type) const {
    Settings own = *this;
    if (type != kernel.type()) own.kernel.terms = {Term::of(type)};
    own.targets = targets.among(outputs, true);
    own.output_names.clear();
    return own;
  }
};

}  // namespace mrvr::detail
