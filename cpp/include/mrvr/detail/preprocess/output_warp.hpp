// An increasing function g of one output, such that the process models t = g(y): Snelson, Rasmussen
// and Ghahramani (2004), "Warped Gaussian processes".
//
//     g(y) = shift + scale·(log(y − low + low_margin) − log(high − y + high_margin))
//
// The logarithm of an infinite margin is left out, and without both g is the identity. A margin
// near the output's sd acts like a square root, and a small one gives the log or the logit. The
// inverse stops at the bounds, so those are values like any other.
#pragma once

#include <cmath>

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

struct OutputWarp {
  double low = -infinity;
  double high = infinity;
  double low_margin = infinity;
  double high_margin = infinity;
  double scale = 1;
  double shift = 0;

  /// Of a logarithm, so that no prediction overflows.
  static constexpr double largest_log = 240;

  [[nodiscard]] bool is_linear() const { return low_margin == infinity && high_margin == infinity; }
  [[nodiscard]] bool is_bounded() const { return low > -infinity || high < infinity; }

  /// A bound that was rounded to single precision is still that bound.
  [[nodiscard]] bool excludes(double y) const {
    const auto is_rounded = [&](double bound) {
      return std::abs(bound) < 1e38 && y == static_cast<float>(bound);
    };
    return (y < low && !is_rounded(low)) || (y > high && !is_rounded(high));
  }

  /// A missing value stays one.
  [[nodiscard]] double operator()(double y) const {
    y = std::clamp(y, low, high);
    if (is_linear()) return y;
    return shift + scale * ((low_margin < infinity ? std::log(y - low + low_margin) : 0) -
                            (high_margin < infinity ? std::log(high - y + high_margin) : 0));
  }

  /// g′(y)
  [[nodiscard]] double slope(double y) const {
    y = std::clamp(y, low, high);
    return is_linear() ? 1 : scale * (1 / (y - low + low_margin) + 1 / (high - y + high_margin));
  }

  [[nodiscard]] double inverse(double t) const {
    if (is_linear()) return std::clamp(t, low, high);
    const double odds = std::exp(std::clamp((t - shift) / scale, -largest_log, largest_log));
    if (low_margin == infinity) return std::clamp(high + (high_margin - 1 / odds), low, high);
    const double width = high - low + low_margin + high_margin;
    const double above = high_margin == infinity ? odds : width / (1 + 1 / odds);
    return std::clamp(low + (above - low_margin), low, high);
  }

  [[nodiscard]] double inverse_slope(double t) const {
    const double y = inverse(t);
    return y > low && y < high ? 1 / slope(y) : 0;
  }

  /// Half the width of the central 68% interval, where t has this mean and sd.
  [[nodiscard]] double half_width(double mean, double sd) const {
    return is_bounded() ? (inverse(mean + sd) - inverse(mean - sd)) / 2 : sd;
  }

  /// For one that was read from a file.
  [[nodiscard]] bool is_valid() const {
    return low < high && low_margin > 0 && high_margin > 0 &&
           (low_margin == infinity || low > -infinity) &&
           (high_margin == infinity || high < infinity) && scale > 0 && scale < infinity &&
           std::isfinite(shift);
  }
};

/// One for each output, or none.
struct OutputWarps {
  std::vector<OutputWarp> all;

  [[nodiscard]] bool empty() const { return all.empty(); }

  /// None, unless one of them is bounded.
  [[nodiscard]] OutputWarps of_outputs(const Indices& outputs) const {
    OutputWarps own;
    for (Index k = 0; k < count(outputs) && !empty(); ++k) own.all.push_back(all[outputs[k]]);
    const auto is_bounded = std::mem_fn(&OutputWarp::is_bounded);
    return std::any_of(own.all.begin(), own.all.end(), is_bounded) ? own : OutputWarps();
  }

  /// These two change a table that has a column for each output.
  void apply(MatrixRef y) const {
    for (Index v = 0; v < count(all); ++v) y.col(v) = y.col(v).unaryExpr(all[v]);
  }
  void invert(MatrixRef t) const {
    for (Index v = 0; v < count(all); ++v)
      t.col(v) = t.col(v).unaryExpr([&](double value) { return all[v].inverse(value); });
  }

  /// From the means and sds of t to the sds that are reported for y.
  [[nodiscard]] Matrix half_widths(const Matrix& means, Matrix sds) const {
    for (Index v = 0; v < count(all); ++v) {
      for (Index i = 0; i < sds.rows(); ++i) sds(i, v) = all[v].half_width(means(i, v), sds(i, v));
    }
    return sds;
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive.list(self.all, [&](auto& warp) {
      archive(warp.low, warp.high, warp.low_margin, warp.high_margin, warp.scale, warp.shift);
    });
  }
};

}  // namespace mrvr::detail
