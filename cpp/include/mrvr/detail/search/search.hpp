// The way into both searches. It is a template only so that searches.hpp, which defines it, can be
// compiled apart from its callers: the Python package builds the two halves at once.
#pragma once

#include "mrvr/detail/basis/design.hpp"
#include "mrvr/detail/search/path.hpp"

namespace mrvr::detail {

/// For a kernel, `centre_rows` are the design's rows on which its bases are centred.
template <class = void>
Solution search(Workers& workers, const Design& design, const Indices& centre_rows,
                const Matrix& targets, const NoiseModel& noise, const SearchSettings& settings,
                Path& path);

}  // namespace mrvr::detail
