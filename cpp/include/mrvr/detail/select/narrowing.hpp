// The paper's models do not copy the teacher, and may not be able to follow it. On a wide kernel or
// on collinear inputs it works through differences of nearly equal bases, which their prior shuns.
#pragma once

#include "mrvr/detail/select/folds.hpp"
#include "mrvr/detail/select/reporter.hpp"
#include "mrvr/detail/select/scan.hpp"

namespace mrvr::detail {

class Narrowing {
 public:
  Narrowing(Workers& workers, const Sample& sample, Options options, Reporter& reporter)
      : workers_(workers), options_(std::move(options)), reporter_(reporter) {
    Random random(options_.random_state);
    rows_ = sample.some(random.subset(sample.size(), most_rows));
    rows_.y = pick_cols(rows_.y, stratified(rows_.y.cols(), most_outputs));
    folds_ = make_folds(rows_, 5, most_rows / 2, random);
    units_ = sum_of_squares(weighted_deviations(rows_)).cwiseMax(1e-290);
    units_.array() *=
        real(rows_.size()) / count_measured(rows_.y).array();  // Few values say little.
    options_.search = Search::automatic;
    options_.noise = Noise::full;
    options_.noise_cov.resize(0, 0);
    options_.max_iter.reset();
    options_.tol.reset();
  }

  /// The teacher's setting, unless quick sparse fits do clearly better with a narrower one or on
  /// plain `whitened` axes.
  Setting of(const Setting& taught, const Metric& whitened) {
    constexpr double clear_gain = 0.85;
    if (folds_.empty()) return taught;
    best_ = taught;
    const double taught_error = error(taught);
    least_ = clear_gain * taught_error;
    narrow(taught, taught_error);
    if (is_collinear(whitened)) {
      Setting wide = taught;
      wide.metric = whitened.widened(options_.kernel == Kernel::linear ? 1 : 16);
      narrow(wide, error(wide));
    }
    return best_;
  }

 private:
  static constexpr Index most_rows = 500;
  static constexpr Index most_outputs = 16;

  /// Whether whitening drops a direction, or stretches one ten times as much as another.
  static bool is_collinear(const Metric& whitened) {
    const Matrix& axes = whitened.projection;
    return axes.cols() < axes.rows() ||
           (axes.size() > 0 && axes.rightCols(1).norm() > 10 * axes.col(0).norm());
  }

  /// Halves the width until the error rises. Far too wide a kernel is no worse for being wider.
  void narrow(Setting trial, double lowest) {
    if (options_.kernel == Kernel::linear) return;
    const double room = narrowest_stretch(kernel_of(options_), trial.metric.map(workers_, rows_.x));
    for (int step = 1; step <= std::min(room / std::log(2.0), 12.0); ++step) {
      trial.metric = trial.metric.widened(0.5);
      const double value = error(trial);
      if (!(value < 1.05 * lowest)) break;
      lowest = std::min(lowest, value);
    }
  }

  /// The held-out 1 − R², summed over the outputs. Infinite once the user wants no more.
  double error(const Setting& setting) {
    if (reporter_.selecting()) return infinity;
    const HeldOut held_out =
        validate(workers_, rows_, folds_, {setting.metric, false, setting.sharing}, options_,
                 search_settings(options_, most_rows, most_rows));
    const double value = zero_filled(held_out.mean_squares().cwiseQuotient(units_)).sum();
    if (value < least_) std::tie(best_, least_) = std::pair(setting, value);
    return value;
  }

  Workers& workers_;
  Options options_;
  Reporter& reporter_;
  Sample rows_;
  std::vector<Fold> folds_;
  Vector units_;
  Setting best_;
  double least_ = infinity;
};

}  // namespace mrvr::detail
