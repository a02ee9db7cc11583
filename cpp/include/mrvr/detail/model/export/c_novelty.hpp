// The novelty in a C header: model/novelty.hpp again, for one point.
#pragma once

#include "mrvr/detail/base/c_text.hpp"
#include "mrvr/detail/model/novelty_model.hpp"

namespace mrvr::detail {

inline constexpr std::string_view c_novelty_usage = R"( *
 *   double @_novelty(const double *x);
 *
 * says how unlike the training rows x is. 1 is the 99th percentile of held-out ones.
)";

/// Each column has its offset, its length scale and its entries of the axes in turn.
inline constexpr std::string_view c_squared_novelty = R"(
/* The greatest of the squared distances from the axes, to the nearest reference row along them,
 * and to each part's nearest centre. Each is over its threshold. */
$FUNCTION double $squarednovelty(const double *x) {
  const double *threshold = $novelties + $thresholds;
  double scores[$axes + 4] = {0}, residual = 0, nearest = HUGE_VAL;
  for (long u = 0; u < $width; ++u) {
    const double *own = $novelties + u * (2 + $axes);
    for (long k = 0; k < $axes; ++k) scores[k] += (x[u] - own[0]) / own[1] * own[2 + k];
  }
  for (long u = 0; u < $width; ++u) {
    const double *own = $novelties + u * (2 + $axes);
    const double left = (x[u] - own[0]) / own[1] - $dot(scores, own + 2, $axes);
    residual += left * left;
  }
  for (long k = 0; k < $axes; ++k) scores[k] /= $novelties[$sds + k];
  for (long r = 0; r < $references; ++r)
    nearest = fmin(nearest, $square(scores, $novelties + $scores + r * $axes, $axes));
  double most = fmax(residual / threshold[0], nearest / threshold[1]);
  threshold += 2;
  for (unsigned long p = 0; p < sizeof $parts / sizeof *$parts; ++p) {
    double z[$dimensions];
    if ($parts[p].is_drift) continue;
    $map($parts[p].bases.map, x, z);
    most = fmax(most, $nearest(&$parts[p].bases, z) / *threshold++);
  }
  return most;
}
)";

/// It defines $squarednovelty(columns). Its table is its own, so that a program can drop it.
inline std::string c_novelty(const NoveltyModel& novelty) {
  if (novelty.empty()) return {};
  const auto& [standardization, axes, sds, residual_sd] = novelty.pca;
  Matrix columns(axes.rows(), 2 + axes.cols());
  columns << standardization.offset, standardization.length_scale, axes;
  CTable table("$novelties");
  table.add_rows("offset, length scale and axes", columns);
  const Index sds_at = table.add("sds along the axes", sds);
  const Index scores_at = table.add_rows("reference rows", novelty.references);
  Vector thresholds = novelty.thresholds;
  thresholds[from_axes] *= residual_sd * residual_sd;
  const Index thresholds_at = table.add("thresholds", thresholds);
  return text("\nstatic const double $novelties[] = {", table.body(), "\n};\n\n#define $width ",
              axes.rows(), "\n#define $axes ", axes.cols(), "\n#define $references ",
              novelty.references.rows(), "\n#define $sds ", sds_at, "\n#define $scores ", scores_at,
              "\n#define $thresholds ", thresholds_at, "\n", c_squared_novelty);
}

}  // namespace mrvr::detail
