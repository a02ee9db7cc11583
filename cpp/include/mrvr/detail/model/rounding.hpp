// Whether a model can be evaluated in float.
//
// Copies of it, whose numbers are each off by about a float's rounding, predict at its own vectors.
// How far they stray is what a header in float would. docs/c.md has the method.
#pragma once

#include "mrvr/detail/base/c_text.hpp"
#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/model/predict.hpp"

namespace mrvr::detail {

/// Of the model's own error.
inline constexpr double most_float_rounding = 1.0 / 3;

class FloatRounding {
 public:
  /// The kernel must be a built-in one, and the model must outlive it.
  explicit FloatRounding(const ModelState& model) : model_(model), random_(0) {}

  /// The rounding of the mean or of the std over the model's own error, for the worst output.
  double share(Workers& workers) {
    constexpr int n_copies = 6;
    const Matrix x = probes();
    const auto [mean, sds] = predict_warped(workers, model_, x, {});
    const Eigen::ArrayXXd typical = typical_errors().transpose().replicate(x.rows(), 1);
    const Eigen::ArrayXXd errors = typical.min(sds.array());  // Where noise varies, it may be less.
    Eigen::ArrayXXd in_mean = (rounding_of_warps(mean) / typical).square();
    Eigen::ArrayXXd in_std = Eigen::ArrayXXd::Zero(mean.rows(), mean.cols());
    for (int done = 0; done < n_copies; ++done) {
      ModelState copy = model_;
      for (Expansion& part : copy.expansions) perturb(part);
      const auto [its_mean, its_sds] = predict_warped(workers, copy, perturbed_points(x), {});
      in_mean += ((its_mean - mean).array() / errors).square() / n_copies;
      in_std += ((its_sds - sds).array() / sds.array()).square() / n_copies;
    }
    double most = 0;
    for (Index v = 0; v < mean.cols(); ++v) {
      if (is_constant_output(mean.col(v), errors(0, v))) continue;
      const double in_either = std::max(in_mean.col(v).mean(), in_std.col(v).mean());
      most = std::isnan(in_either) ? infinity : std::max(most, std::sqrt(in_either));
    }
    return most;
  }

 private:
  /// The relative rounding of one operation, at most.
  static constexpr double unit_roundoff = 0x1p-24;

  // How many of those a number stands for, as measured on compiled headers.
  static constexpr double stored = 0.6;
  static constexpr double in_compensated_sum = 1.2;  // With its basis's and their product's.
  static constexpr double in_plain_sum = 2;

  /// It has no error to compare with.
  static bool is_constant_output(const Vector& means, double error) {
    const double size = means[0] == 0 ? 1 : std::abs(means[0]);
    return error < 10 * least_noise_share * size && (means.array() == means[0]).all();
  }

  /// Some of each part's vectors, or the origin if there are none.
  [[nodiscard]] Matrix probes() const {
    constexpr Index most = 64;
    Matrix x(0, model_.n_inputs());
    for (Index p = 0; p < count(model_.expansions); ++p)
      x = stacked_rows(x, model_.is_encoded() ? model_.unencoded_vectors[p]
                                              : model_.expansions[p].relevance_vectors);
    if (x.rows() == 0) return Matrix::Zero(1, x.cols());
    return pick_rows(x, stratified(x.rows(), most));
  }

  [[nodiscard]] Vector typical_errors() const {
    const Vector& validated = model_.record().validated_rmse;
    const Vector noise = model_.noise_std();
    return validated.size() > 0 ? Vector(noise.cwiseMax(zero_filled(validated))) : noise;
  }

  /// A warp's inverse adds a bound to a distance from it, and rounds as the larger of the two does.
  [[nodiscard]] Eigen::ArrayXXd rounding_of_warps(Matrix mean) const {
    const std::vector<OutputWarp>& warps = model_.preprocessing.warps.all;
    model_.preprocessing.warps.invert(mean);
    Eigen::ArrayXXd sizes = Eigen::ArrayXXd::Zero(mean.rows(), mean.cols());
    for (Index v = 0; v < count(warps); ++v) {
      const OutputWarp& own = warps[v];
      if (own.is_linear()) continue;
      const double origin = own.low_margin < infinity ? std::abs(own.low) + own.low_margin
                                                      : std::abs(own.high) + own.high_margin;
      sizes.col(v) = mean.col(v).array().abs().max(origin);
    }
    return 2 * stored * unit_roundoff * sizes;
  }

  /// By so many roundings, and within the range of a float.
  Matrix perturbed(const Matrix& values, double roundings) {
    const Matrix signs = random_.signs(values.rows(), values.cols());
    return values.unaryExpr(&within_float_range).array() *
           (1 + roundings * unit_roundoff * signs.array());
  }

  /// All but the codes of levels.
  Matrix perturbed_points(const Matrix& x) {
    Matrix all = x.array().isNaN().select(x, perturbed(x, stored));
    model_.preprocessing.encoding.for_each_input([&](Index u, const EncodedInput& input, Index) {
      if (input.is_category()) all.col(u) = x.col(u);
    });
    return all;
  }

  void perturb(MeanFunction& mean) {
    mean.basis.centres = perturbed(mean.basis.centres, stored);
    mean.weights = perturbed(mean.weights, in_compensated_sum);
    mean.bias = perturbed(mean.bias, stored);
  }

  void perturb(Expansion& expansion) {
    perturb(static_cast<MeanFunction&>(expansion));
    perturb(expansion.noise_function);
    for (Uncertainty& pattern : expansion.uncertainties) {
      pattern.factor = perturbed(pattern.factor, in_plain_sum);
      pattern.residual.inverse_chol = perturbed(pattern.residual.inverse_chol, in_plain_sum);
    }
    auto& [noise, calibrated, extrapolation] = expansion.covariances;
    for (Covariance* own : {&noise, &calibrated, &extrapolation}) {
      if (!own->empty()) *own = Covariance::independent(perturbed(own->variances(), 0));
    }
    for (Expansion& source : expansion.drift.sources) perturb(source);
  }

  const ModelState& model_;
  Random random_;
};

/// Empty unless float rounds too much, by this share of the model's own error.
inline std::string rounding_fault(const ModelState& model, double share) {
  if (share <= most_float_rounding) return {};
  return text(
      std::setprecision(2), "in float, rounding would be ", share,
      " times the model's own error, and a third is allowed; ",
      model.record().precision == Precision::float32 ? R"(precision="single" cannot mend that, so )"
                                                     : R"(fit with precision="single", and )",
      "subtract any large offset from X and Y, and keep their units between 1e-15 and 1e15");
}

}  // namespace mrvr::detail
