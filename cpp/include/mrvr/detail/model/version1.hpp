// How the spread of a model from a version 1 file widens away from the data. No fit makes such a
// model, but one that is loaded must predict what it always did.
#pragma once

#include "mrvr/detail/basis/span.hpp"
#include "mrvr/detail/model/state.hpp"

namespace mrvr::detail {

/// Zero within `reach` of a relevance vector, and nearly one from twice as far.
inline Vector novelty_by_distance(const ModelState& model, const ConstRef& points) {
  const Vector distances = nearest_squares(points, model.basis.centres).cwiseSqrt();
  return rise(distances / model.reach, 4);
}

}  // namespace mrvr::detail
