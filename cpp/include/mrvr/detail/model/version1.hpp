// How the spread of a model from a version 1 file widens away from the data. No fit makes such a
// model, but one that is loaded must predict what it always did.
#pragma once

#include "mrvr/detail/basis/span.hpp"
#include "mrvr/detail/model/state.hpp"

namespace mrvr::detail {

/// Zero within `reach` of a relevance vector, and nearly one from twice as far.
inline Vector novelty_by_distance(const ModelState& model, const ConstRef& points) {
  const Vector distances = nearest_squares(points, model.basis.centres).cwiseSqrt();
  return rise(distances / model.doubts[0].reach, 4);
}

/// For an `ability` that version 1 did not have.
inline void refuse_version1_spread(const ModelState& model, const char* ability) {
  require(!model.widens_by_distance, ability,
          " needs error bars that a model from a version 1 file lacks; fit it again");
}

}  // namespace mrvr::detail
