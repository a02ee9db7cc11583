// The hyperparameters of one expansion: the user's own, or those that a Gaussian process learns.
#pragma once

#include "mrvr/detail/select/rvm_width.hpp"
#include "mrvr/detail/select/sparse_fit.hpp"

namespace mrvr::detail {

/// The map that the user's own length scales ask for.
inline InputMap given_map(Workers& workers, const Matrix& x, const Settings& settings) {
  Scale scale = Scale::identity(x.cols());
  const Kernel& kernel = settings.kernel;
  if (!settings.length_scale.empty() && !kernel.is<Precomputed>()) {
    const auto [mean, deviation] = column_moments(x);
    for (Index u = 0; u < x.cols(); ++u) {
      scale.length_scale[u] = settings.length_scale[u % count(settings.length_scale)];
      // Centring changes a dot product, so it is done only where the offset would drown the rest.
      const bool drowned = std::abs(mean[u]) > 1e3 * deviation[u] && deviation[u] > 0;
      const bool centre = kernel.is<DotProduct>() ? drowned : kernel.is<Radial>();
      if (centre && !settings.keeps_origin) scale.offset[u] = mean[u];
    }
  }
  const InputMap map({std::move(scale)});
  return settings.whiten.value_or(false) ? whitened(workers, map, x) : map;
}

inline Selection select_hyperparameters(Workers& workers, const Dataset& data,
                                        const Settings& settings, Monitor& monitor) {
  if (!settings.learns_scale()) {
    NoiseRatio noise;
    if (data.noise.has_groups()) {  // How much of their error they share must still be learned.
      const Settings plain = Settings::plain(settings.seed);
      noise.shares =
          HyperparameterFit(workers, data, plain, monitor).hyperparameters().noise.shares;
    }
    return {{settings.kernel.with(given_map(workers, data.x, settings)), noise}};
  }
  HyperparameterFit exact(workers, data, settings, monitor);
  if (settings.learns_form) exact.learn_form();
  Selection selection = SparseHyperparameterFit(workers, data, exact, monitor).run();
  if (!settings.adapt && !settings.follows_paper() && !monitor.stopped())
    selection.ill_served = ill_served_outputs(workers, exact.rows(), exact.best());
  if (settings.method() == Method::rvm) {
    selection.hyperparameters.kernel.map = tune_width_by_cv(
        workers, data, settings, selection.hyperparameters, exact.whitened_map(), monitor);
  }
  return selection;
}

}  // namespace mrvr::detail
