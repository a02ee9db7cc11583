// The width of the kernel for the paper's model, by cross-validation.
//
// That model does not imitate the exact process, and may not be able to follow it. On a wide kernel
// or on collinear inputs the process works through differences of nearly equal bases, which the
// prior of the paper's model shuns.
#pragma once

#include <tuple>

#include "mrvr/detail/base/monitor.hpp"
#include "mrvr/detail/calibrate/cross_validation.hpp"
#include "mrvr/detail/select/grid_start.hpp"

namespace mrvr::detail {

/// The exact process's map, unless quick fits do clearly better with a narrower one or on plain
/// `whitened` coordinates.
inline InputMap tune_width_by_cv(Workers& workers, const Dataset& data, const Settings& settings,
                                 const Hyperparameters& given, const InputMap& whitened,
                                 Monitor& monitor) {
  constexpr Index most_rows = 500;
  constexpr Index most_outputs = 16;
  Random random(settings.seed);
  Dataset few = data.head(most_rows);
  few.y = pick_cols(few.y, stratified(few.y.cols(), most_outputs));
  const std::vector<Fold> folds = make_folds(few, 5, most_rows / 2, random);
  if (folds.empty() || monitor.selecting()) return given.kernel.map;
  const Vector units = sum_of_squares(few.weighted_deviations()).cwiseMax(1e-290).cwiseInverse();
  const TargetSettings& own = settings.targets;
  const TargetSettings targets{Noise::full, Search::automatic, own.intercept, own.normalize,
                               own.centre};
  const SearchSettings search =
      search_settings(Settings::plain(settings.seed), most_rows, most_rows);

  const auto squares_with = [&](const InputMap& map) -> Matrix {
    const Hyperparameters at{given.kernel.with(map), given.noise};
    return cross_validate(workers, few, folds, at, targets, search).squares() * units.asDiagonal();
  };

  InputMap best = given.kernel.map;
  Matrix least = squares_with(best);
  Burden burden = Burden::on_the_trial;
  const auto propose = [&](const InputMap& map) {
    Matrix squares = squares_with(map);
    if (better(squares, least, burden))
      std::tie(best, least, burden) = std::tuple(map, squares, Burden::none);
    return squares;
  };
  // Halves the width until the errors clearly rise. Far too wide a kernel is no worse for being
  // wider.
  const auto narrow = [&](InputMap map, Matrix lowest) {
    if (given.kernel.is<Linear>()) return;
    const double room = narrowest_scale(given.kernel, map(workers, few.x));
    for (int step = 1; step <= std::min(room / std::log(2.0), 12.0) && !monitor.selecting();
         ++step) {
      map = map.widened(0.5);
      const Matrix squares = propose(map);
      if (!better(squares, lowest, Burden::on_the_best)) break;
      if (better(squares, lowest, Burden::none)) lowest = squares;
    }
  };
  narrow(given.kernel.map, least);
  if (is_collinear(whitened) && given.kernel.is_plain() && !monitor.selecting()) {
    const InputMap wide = whitened.widened(given.kernel.is<Linear>() ? 1 : 16);
    narrow(wide, propose(wide));
  }
  return best;
}

}  // namespace mrvr::detail
