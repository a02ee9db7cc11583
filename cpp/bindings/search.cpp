// The searches, for the module _core.
#include "mrvr/detail/search/searches.hpp"

namespace mrvr::detail {

template Solution search<>(Workers&, const Design&, const Indices&, const Matrix&,
                           const NoiseModel&, const SearchSettings&, Path&);

}  // namespace mrvr::detail
