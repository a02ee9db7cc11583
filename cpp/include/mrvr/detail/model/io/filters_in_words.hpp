// What spectra=True has found, in plain words.
#pragma once

#include "mrvr/detail/base/moments.hpp"
#include "mrvr/detail/kernel/basis.hpp"

namespace mrvr::detail {

/// With the few filters along which the centres are furthest apart, and their shares of the squared
/// distances.
inline std::vector<std::string> filters_in_words(const Basis& basis) {
  constexpr Index most_named = 3;
  constexpr double least_share = 0.05;
  constexpr std::array<const char*, 3> derivatives{"the smoothed spectrum", "the first derivative",
                                                   "the second derivative"};
  const FilterBank& bank = basis.kernel.map.get<FilterBank>();
  const auto& [channels, filters, parameters] = bank;
  if (filters.empty()) return {"the channels as they are, since no filters predicted better"};
  std::vector<std::string> all{text("a learned mix of ", filters.size(), " filters")};
  if (basis.kernel.map.n_columns(0) != bank.n_outputs()) return all;

  const Vector deviations = column_moments(basis.centres).deviation;
  Vector squares(count(filters));
  for (Index f = 0, column = 0; f < count(filters); column += filters[f++].n_outputs(channels))
    squares[f] = deviations.segment(column, filters[f].n_outputs(channels)).squaredNorm();
  Indices named = indices_where(count(filters),
                                [&](Index f) { return squares[f] > least_share * squares.sum(); });
  sort_by_falling(squares, named);
  for (const Index f : head(named, most_named)) {
    const Filter& filter = filters[f];
    all.push_back(text(std::setw(4), std::round(100 * squares[f] / squares.sum()), "% is ",
                       derivatives[std::min<Index>(filter.derivative(), 2)], " over ",
                       filter.taps.size(), " channels",
                       filter.takes_snv ? ", after scatter correction (SNV)" : ""));
  }
  return all;
}

}  // namespace mrvr::detail
