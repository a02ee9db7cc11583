// What the teacher can believe about the metric and the noise, and its prior over those beliefs.
#pragma once

#include <cstdint>

#include "mrvr/detail/basis/metric.hpp"
#include "mrvr/detail/select/process.hpp"

namespace mrvr::detail {

/// Axes along which scales are learned: the standardised inputs, or their whitened components.
struct Axes {
  Metric metric;
  Matrix points;  ///< The teacher's rows on these axes. Their total variance is 1.

  [[nodiscard]] Index size() const { return points.cols(); }
  [[nodiscard]] bool are_inputs() const { return metric.projection.size() == 0; }
};

/// Each adds parameters to the one before.
enum class Freedom : std::uint8_t { width, scales, mixing };

/// A point x on the axes becomes z = (x ∘ stretch)·B, where B is symmetric with a unit diagonal.
/// The parameters θ are in units of their prior standard deviations, from their prior means.
struct Hypothesis {
  /// Positions in θ. A log scale for each axis follows, and then B's lower triangle by columns.
  enum Parameter : std::uint8_t { noise, sharing, width, first_scale };

  const Axes* axes = nullptr;
  Freedom freedom = Freedom::width;
  Vector theta = Vector::Zero(first_scale);
  double least_ratio = least_noise_ratio;

  double log_posterior = -infinity;
  double score = -infinity;  ///< The evidence with θ integrated out.
  double determined = 0;     ///< Curvature::determined
  double noise_share = 1;    ///< Of the noisiest output's variance.

  [[nodiscard]] Index n_scales() const { return freedom >= Freedom::scales ? axes->size() : 0; }
  [[nodiscard]] Index n_mixes() const {
    return freedom == Freedom::mixing ? axes->size() * (axes->size() - 1) / 2 : 0;
  }

  /// Whitening has already set the components' scales, and spectra have too many to trust.
  [[nodiscard]] Vector prior_sds() const {
    Vector sds(first_scale + n_scales() + n_mixes());
    sds << 8, 3, 3, Vector::Constant(n_scales(), axes->are_inputs() ? 1 : 0.35),
        Vector::Constant(n_mixes(), 0.1);
    return sds;
  }

  /// log own, log (shared/own) beyond that expected, the log stretch of all axes and of each, and
  /// B's entries.
  [[nodiscard]] Vector values() const {
    Vector values = theta.cwiseProduct(prior_sds());
    values[noise] += typical_log_noise;
    return values;
  }

  void set(Parameter which, double value) {
    theta[which] = (value - (which == noise ? typical_log_noise : 0)) / prior_sds()[which];
  }

  /// The same belief, with the next parameters set free.
  [[nodiscard]] Hypothesis freed() const {
    Hypothesis next{axes, static_cast<Freedom>(static_cast<int>(freedom) + 1)};
    next.theta.setZero(next.prior_sds().size());
    next.theta.head(theta.size()) = theta;
    return next;
  }

  [[nodiscard]] Ratios ratios(const Observations& data) const {
    const Vector logs = values();
    return {std::exp(logs[noise]),
            data.has_groups() ? std::exp(logs[noise] + logs[sharing] + data.log_sharing) : 0,
            least_ratio};
  }

  /// λ of a typical row, without groups.
  [[nodiscard]] double ridge() const { return std::exp(values()[noise]) + least_ratio; }

  [[nodiscard]] Vector stretch() const {
    const Vector logs = values();
    Vector all = Vector::Constant(axes->size(), logs[width]);
    all.head(n_scales()) += logs.segment(first_scale, n_scales());
    return all.array().exp();
  }

  /// Calls visit(position in θ, a, b) for each free entry of B.
  template <class Function>
  void for_each_mix(const Function& visit) const {
    for (Index b = 0, k = first_scale + n_scales(); b < axes->size() && n_mixes() > 0; ++b) {
      for (Index a = b + 1; a < axes->size(); ++a) visit(k++, a, b);
    }
  }

  /// B, or empty where it is I.
  [[nodiscard]] Matrix mixing() const {
    if (n_mixes() == 0) return {};
    const Vector entries = values();
    Matrix mixing = Matrix::Identity(axes->size(), axes->size());
    for_each_mix([&](Index k, Index a, Index b) { mixing(a, b) = mixing(b, a) = entries[k]; });
    return mixing;
  }

  /// Whatever can be said by the length scales is, so that they alone are a good metric.
  [[nodiscard]] Metric metric() const {
    Metric metric = axes->metric;
    if (!axes->are_inputs()) {
      const double overall = std::exp(values()[width]);
      metric.length_scale /= overall;
      metric.projection *= (stretch() / overall).asDiagonal();
      return metric;
    }
    metric.length_scale.array() /= stretch().array();
    metric.projection = mixing();
    for (Index u = 0; u < metric.projection.rows(); ++u) {
      metric.length_scale[u] /= metric.projection.row(u).norm();
      metric.projection.row(u).normalize();
    }
    return metric;
  }

 private:
  static constexpr double typical_log_noise = -5;
};

}  // namespace mrvr::detail
