// The user's callback.
#pragma once

#include <utility>

#include "mrvr/detail/model/state.hpp"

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

  /// Does the work as the last stage, unless the fit is stopped before it.
  template <class Function>
  void calibrating(ModelState& model, const Function& work) {
    if ((*this)({Stage::calibrate, 0, 1, model.basis.size(), model.log_evidence})) {
      model.status = Status::stopped;
      return;
    }
    work();
    (*this)({Stage::calibrate, 1, 1, model.basis.size(), model.log_evidence});
  }

  [[nodiscard]] bool stopped() const { return stopped_; }

 private:
  std::function<bool(const Progress&)> callback_;
  Index steps_ = 0;
  bool stopped_ = false;
};

}  // namespace mrvr::detail
