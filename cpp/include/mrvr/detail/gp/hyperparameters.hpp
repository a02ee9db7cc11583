// The hyperparameters of a Gaussian process: its kernel, its noise ratio, and the share of the
// noise that groups have in common.
//
// While they are learned, they pack into one vector θ whose prior is standard normal, so that no
// optimiser knows a parameter by its position.
#pragma once

#include "mrvr/detail/data/row_noise.hpp"
#include "mrvr/detail/kernel/kernel.hpp"
#include "mrvr/detail/kernel/metric.hpp"

namespace mrvr::detail {

/// λ: the variance of the noise over that of the signal, also called the nugget. It is either
/// fixed, and then `value` and `shares` say it all, or learned, and then its parameters do.
struct NoiseRatio {
  double value = 1;  ///< For a row of weight 1.
  NoiseComponents shares = {};
  Parameters parameters = {};
  double jitter = least_noise_ratio;  ///< Added to each row's own noise, whatever its weight.
  bool has_floor = false;  ///< Each row has the shared noise to itself, which no weight lowers.
  bool is_nil = false;     ///< There is only the jitter, whatever the parameters say.

  /// One for independent rows has no log_sharing.
  static NoiseRatio learned(bool allows_groups = true) {
    NoiseRatio noise;
    noise.parameters.append(1, 8);
    if (allows_groups) noise.parameters.append(1, 3);
    return noise;
  }

  /// Of a typical row's own noise.
  [[nodiscard]] double log_own() const {
    return is_nil ? -infinity : parameters[0] + prior_log_own;
  }
  void set_log_own(double log) { parameters.set(0, is_nil ? 0 : log - prior_log_own); }

  /// log (shared/own), beyond what the prior expects.
  [[nodiscard]] double log_sharing() const { return parameters[1]; }
  void set_log_sharing(double log) { parameters.set(1, log); }

  /// For a row of its own, from a derivative in log_own to one in all the parameters.
  [[nodiscard]] Matrix from_log_own(const Vector& derivative) const {
    Matrix all = Matrix::Zero(derivative.size(), parameters.size());
    all.col(0) = derivative;
    return all;
  }

  /// λ of a typical row that is in no group.
  [[nodiscard]] double typical() const { return std::exp(log_own()) + jitter; }
  void set_typical(double ratio) { set_log_own(std::log(std::max(ratio - jitter, jitter / 10))); }

  /// For a typical row, without the jitter.
  [[nodiscard]] NoiseComponents ratios(const RelativeNoise& rows) const {
    if (parameters.size() == 0) {
      return {std::max(value * shares.own / rows.typical_weight - jitter, 0.0),
              value * shares.shared};
    }
    return {std::exp(log_own()), rows.has_groups() || has_floor
                                     ? std::exp(log_own() + log_sharing() + rows.prior_log_sharing)
                                     : 0};
  }

  /// What the parameters amount to on these rows.
  [[nodiscard]] NoiseRatio fixed(const RelativeNoise& rows) const {
    const double own = typical() * rows.typical_weight;
    const double shared = ratios(rows).shared;
    return {own + shared,
            {own / (own + shared), shared / (own + shared)},
            {},
            std::min(jitter, least_noise_ratio),
            has_floor};
  }

 private:
  static constexpr double prior_log_own = -5;
};

struct Hyperparameters {
  Kernel kernel;
  NoiseRatio noise = {};
  /// While they are learned, the rows on which the kernel's map acts. Otherwise it acts on X.
  const Coordinates* coordinates = nullptr;
  double power = 0.5;  ///< Of SignalVariances.

  /// For the terms of this kernel, at the prior's mean.
  static Hyperparameters isotropic(const Kernel& kernel, const Coordinates& coordinates) {
    return {kernel.with(InputMap({Scale::learned(coordinates.size())})), NoiseRatio::learned(),
            &coordinates};
  }

  /// The same for these terms and this objective.
  [[nodiscard]] Hyperparameters isotropic_on(const Coordinates& others) const {
    Hyperparameters own = isotropic(kernel, others);
    std::tie(own.noise.jitter, own.noise.is_nil, own.power) =
        std::tie(noise.jitter, noise.is_nil, power);
    return own;
  }

  [[nodiscard]] Parameters packed() const { return noise.parameters.then(kernel.parameters()); }

  void unpack(const Vector& theta) {
    noise.parameters.theta = theta.head(noise.parameters.size());
    kernel.set_theta(theta.tail(theta.size() - noise.parameters.size()));
  }

  /// But for a constant.
  [[nodiscard]] double log_prior() const { return -0.5 * packed().theta.squaredNorm(); }

  /// The gradient in θ of weight·L + log_prior(), from that of L in the values of the noise's
  /// parameters and of the kernel's.
  [[nodiscard]] Vector posterior_gradient(double weight, const Vector& in_noise,
                                          const Vector& in_kernel) const {
    const auto [theta, prior_sds] = packed();
    return weight * joined(in_noise, in_kernel).cwiseProduct(prior_sds) - theta;
  }

  /// The one that all inputs have in common. A higher one makes the kernel narrower.
  [[nodiscard]] double log_inverse_scale() const { return kernel.map.get<Scale>().parameters[0]; }

  void set_log_inverse_scale(double value) {
    kernel.map = kernel.map.with<Scale>([&](Scale& scale) {
      scale.parameters.set(0, value);
      scale.update();
    });
  }

  /// One for each input, of a metric that has those.
  void set_log_inverse_scales(const Eigen::ArrayXd& logs) {
    kernel.map = kernel.map.with<Scale>([&](Scale& scale) { scale.set_logs(logs); });
  }

  [[nodiscard]] MetricKind metric_kind() const { return kind_of(kernel.map); }

  /// The same function, with the further parameters of the next kind of metric.
  [[nodiscard]] Hyperparameters with_enlarged_metric() const {
    return {kernel.with(enlarged(kernel.map, *coordinates)), noise, coordinates, power};
  }

  /// Whether only adapt="all" could have found them.
  [[nodiscard]] bool has_form() const { return kernel.has_form() || noise.has_floor; }

  /// The learned kernel as a fixed one on X.
  [[nodiscard]] Kernel fixed_kernel() const {
    return {folded(coordinates->map, kernel.map), kernel.terms, kernel.amplitudes};
  }
};

/// With what a Gaussian process has found out about them.
struct Estimate : Hyperparameters {
  double log_posterior = -infinity;
  double log_evidence = -infinity;  ///< With θ integrated out; −∞ if nothing was learned.
  double effective_parameters = 0;  ///< LaplaceHessian::effective_parameters
  /// Held-out squared errors, for `better`. They allow for the selection of these parameters.
  Matrix squares = {};

  [[nodiscard]] bool is_learned() const { return log_evidence > -infinity; }
};

/// What the objective makes of each output's signal variance aᵥ = tᵀPt/(n − 1).
///
/// The sum of the outputs' log likelihoods has their geometric mean, in which one exact output
/// gains without bound from less noise, and outvotes all the others. The objective has a power
/// mean.
struct SignalVariances {
  /// From each output's tᵀPt and its degrees of freedom.
  SignalVariances(const Eigen::ArrayXd& squares, const Eigen::ArrayXd& freedom, double power) {
    const Eigen::ArrayXd own = squares.max(1e-290) / freedom;
    const Eigen::ArrayXd powers = own.pow(power);
    const double mean = (freedom * powers).sum() / freedom.sum();
    log_mean = std::log(mean) / power;
    precisions = powers / mean / own;
  }

  double log_mean;
  Eigen::ArrayXd precisions;  ///< What each output's tᵀPt counts for; 1/aᵥ if all are alike.
};

}  // namespace mrvr::detail
