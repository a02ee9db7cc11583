// The record of a search: its steps and why it ended. Model files store the enums' values.
#pragma once

#include <cstdint>

#include "mrvr/options.hpp"

namespace mrvr {

enum class Action : std::int8_t {
  remove = -1,
  reestimate = 0,
  add = 1,
  swap = 2,     ///< `basis` took the place of another.
  restart = 3,  ///< A search from another starting point ended higher and was adopted.
};

struct Step {
  Index basis = 0;  ///< 0 is the constant, i is row (or design column) i − 1; −1 for a restart.
  Action action = Action::add;
  double gain = 0;          ///< ΔL of the step at fixed noise, in nats.
  double log_evidence = 0;  ///< After the step.
  Index n_vectors = 0;      ///< After the step, not counting the constant.
};

enum class Status : std::uint8_t { converged, max_iter, max_vectors, stopped };

}  // namespace mrvr
