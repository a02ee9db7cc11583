// spectra=True: the coordinates on which a kernel learns its own preprocessing.
//
// They hold a spectrum and its SNV at several resolutions, each with its first and second
// derivative. The fit learns a scale for each of those filters, and for each band of wavelengths.
// docs/spectra.md has the method.
#pragma once

#include "mrvr/detail/kernel/metric.hpp"

namespace mrvr::detail {

/// A second derivative needs them.
inline constexpr Index least_channels = 3;

/// The taps of one filter and then a `second`, whose own taps are so many channels apart.
inline Vector convolved(const Vector& first, const Vector& second, Index spacing) {
  Vector taps = Vector::Zero(first.size() + (second.size() - 1) * spacing);
  for (Index k = 0; k < second.size(); ++k)
    taps.segment(k * spacing, first.size()) += second[k] * first;
  return taps;
}

/// The levels of a Gaussian pyramid, as in image processing. Each smooths the one before, and
/// keeps every second point. The bare channels serve only if there are too few for any other.
inline std::vector<Filter> pyramid_levels(Index channels) {
  constexpr Index least_points = 8;
  constexpr Index most_points = 256;  // Finer levels cost time, and predicted no better.
  const Vector binomial = Vector{{1, 3, 3, 1}} / 8;
  const Filter bare{false, 1, Vector::Ones(1)};
  std::vector<Filter> levels;
  for (Filter level = bare;;) {
    level = {false, 2 * level.stride, convolved(level.taps, binomial, level.stride)};
    if (level.n_outputs(channels) < least_points) break;
    if (level.n_outputs(channels) <= most_points) levels.push_back(level);
  }
  if (levels.empty()) levels.push_back(bare);
  return levels;
}

inline FilterBank spectral_filters(Index channels) {
  const Vector difference{{-1, 1}};
  FilterBank bank{channels};
  for (const bool takes_snv : {false, true}) {
    for (Filter filter : pyramid_levels(channels)) {
      filter.takes_snv = takes_snv;
      for (int derivative = 0; derivative <= 2; ++derivative) {
        bank.filters.push_back(filter);
        filter.taps = convolved(filter.taps, difference, filter.stride);
      }
    }
  }
  return bank;
}

/// Each filter has an equal share of the variance. Its outputs keep their relative sizes, since a
/// scale for each would raise the noise of the wavelengths at which nothing absorbs.
inline Coordinates spectral_coordinates(Workers& workers, const Matrix& x) {
  constexpr double least_sd = 1e-6;  // Of what goes into a filter. Less may be rounding alone.
  constexpr double n_bands = 32;
  const FilterBank bank = spectral_filters(x.cols());
  Matrix points = bank.apply(workers, x);
  const auto [mean, deviation] = column_moments(points);
  const double raw_sd = column_moments(x).deviation.mean();

  Scale scale{mean, Vector(mean.size())};
  // Two sets of bands, half a band apart, make the scale a smoother function of the wavelength.
  std::vector<Grouping> groupings{{{}, 2}, {{}, 0.5}, {{}, 0.5}};
  for (Index f = 0, column = 0; f < count(bank.filters); ++f) {
    const Filter& filter = bank.filters[f];
    const Index n = filter.n_outputs(x.cols());
    const double unit = filter.takes_snv || raw_sd == 0 ? 1 : raw_sd;
    const double sd = std::max(deviation.segment(column, n).stableNorm(), least_sd * unit);
    scale.length_scale.segment(column, n).setConstant(sd * std::sqrt(real(count(bank.filters))));
    for (Index j = 0; j < n; ++j, ++column) {
      const double middle = real(filter.start(j, x.cols())) + real(filter.taps.size()) / 2;
      const double band = n_bands * middle / real(x.cols());
      groupings[0].groups.push_back(f);
      groupings[1].groups.push_back(static_cast<Index>(band));
      groupings[2].groups.push_back(static_cast<Index>(std::lround(band)));
    }
  }
  return {InputMap({bank, scale}), scale.apply(workers, std::move(points)), std::move(groupings)};
}

}  // namespace mrvr::detail
