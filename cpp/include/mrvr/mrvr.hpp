// mrvr: multi-output relevance vector regression. A program that only loads and predicts can
// include mrvr/model.hpp alone, which compiles sooner.
#pragma once

#include "mrvr/detail/fit/fit.hpp"
#include "mrvr/detail/search/searches.hpp"
#include "mrvr/model.hpp"

namespace mrvr {

/// Fits y (N×V) on x (N×U). Bad data or options throw std::invalid_argument, which names the
/// field, and a job that is too large for the memory throws std::length_error.
inline Model fit(const Table& x, const Table& y, const Options& options) {
  detail::Workers workers(detail::threads_for(options.kernel, options.n_threads));
  return Model(detail::fit(workers, x, y, options));
}

/// The same, sooner, from an earlier model of most of these rows with the same options. Any other
/// model of these inputs and outputs is passed over.
inline Model fit(const Table& x, const Table& y, const Options& options, const Model& start) {
  detail::Workers workers(detail::threads_for(options.kernel, options.n_threads));
  return Model(detail::fit(workers, x, y, options, start.state_.get()));
}

inline Model fit(const Table& x, const Table& y) { return fit(x, y, Options()); }

}  // namespace mrvr
