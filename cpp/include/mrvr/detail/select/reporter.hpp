// The user's callback.
#pragma once

#include <utility>

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

/// Passes progress to the user's callback, until that asks to stop.
class Reporter {
 public:
  explicit Reporter(std::function<bool(const Progress&)> callback)
      : callback_(std::move(callback)) {}

  /// True once the fit should stop.
  bool operator()(const Progress& progress) {
    stopped_ = stopped_ || (callback_ && callback_(progress));
    return stopped_;
  }

  /// Reports one more step of the first stage.
  bool selecting() { return (*this)({Stage::select, ++steps_, 0, 0, 0}); }

  /// Reports the start of the last stage, with 0, or its end.
  bool calibrating(Index done, Index n_vectors, double log_evidence) {
    return (*this)({Stage::calibrate, done, 1, n_vectors, log_evidence});
  }

  [[nodiscard]] bool stopped() const { return stopped_; }

 private:
  std::function<bool(const Progress&)> callback_;
  Index steps_ = 0;
  bool stopped_ = false;
};

}  // namespace mrvr::detail
