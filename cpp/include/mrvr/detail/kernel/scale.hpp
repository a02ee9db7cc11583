// The stage z = (x − offset)/ℓ. With an ℓ for each input, it is automatic relevance determination
// (ARD), as in GPflow's stationary kernels. stage.hpp describes the members.
#pragma once

#include "mrvr/detail/base/c_text.hpp"
#include "mrvr/detail/base/workers.hpp"
#include "mrvr/detail/kernel/stage.hpp"

namespace mrvr::detail {

/// While it is learned it has no offset and no ℓ, and multiplies by the exponentials of its
/// parameters: a log inverse scale for all inputs, and with ARD a further one for each.
struct Scale {
  Vector offset;  ///< Removed first, so that timestamps keep their digits.
  Vector length_scale;
  Parameters parameters = {};
  Vector inverse_scale = {};  ///< What the parameters amount to.
  /// With ARD, the further parameter of each column, ascending; empty if each has its own.
  Indices tied = {};

  static Scale identity(Index inputs) { return {Vector::Zero(inputs), Vector::Ones(inputs)}; }

  /// Isotropic.
  static Scale learned(Index inputs) {
    Scale scale{{}, {}, {}, Vector::Ones(inputs)};
    scale.parameters.append(1, 3);
    return scale;
  }

  /// With ARD, at these log inverse scales.
  static Scale learned(const Eigen::ArrayXd& logs, double prior_sd) {
    Scale scale = learned(logs.size());
    scale.parameters.append(logs.size(), prior_sd);
    scale.set_logs(logs);
    return scale;
  }

  /// It must have ARD.
  void set_logs(const Eigen::ArrayXd& logs) {
    parameters.set(0, logs.mean());
    const Matrix sums = by_parameter(logs.matrix().transpose());
    const Matrix sizes = by_parameter(Matrix::Ones(1, logs.size()));
    for (Index k = 1; k < parameters.size(); ++k)
      parameters.set(k, sums(k) / sizes(k) - logs.mean());
    update();
  }

  void update() {
    Vector logs = Vector::Constant(n_inputs(), parameters[0]);
    for (Index u = 0; u < n_inputs() && parameters.size() > 1; ++u)
      logs[u] += parameters[parameter_of(u)];
    inverse_scale = logs.array().exp();
  }

  [[nodiscard]] bool is_learned() const { return parameters.size() > 0; }
  [[nodiscard]] Index n_inputs() const {
    return is_learned() ? inverse_scale.size() : length_scale.size();
  }
  [[nodiscard]] Index n_outputs() const { return n_inputs(); }
  [[nodiscard]] bool is_valid() const {
    return is_sized(offset, n_inputs(), 1) && length_scale.allFinite() &&
           (length_scale.array() > 0).all();
  }

  [[nodiscard]] Matrix apply(Workers& /*workers*/, Matrix x) const {
    if (is_learned()) x *= inverse_scale.asDiagonal();
    for (Index u = 0; u < offset.size(); ++u) {
      x.col(u) = (x.col(u).array() - offset[u]) / length_scale[u];
    }
    return x;
  }

  [[nodiscard]] Matrix pull_back(Workers& /*workers*/, const Matrix& /*x*/, const Matrix& g) const {
    return g * (is_learned() ? inverse_scale : Vector(length_scale.cwiseInverse())).asDiagonal();
  }

  [[nodiscard]] Vector gradient(Workers& /*workers*/, const Matrix& /*x*/, const Matrix& z,
                                const Matrix& g) const {
    return by_parameter(g.cwiseProduct(z).colwise().sum()).transpose();
  }

  [[nodiscard]] Matrix covariance_jvp(const Matrix& /*x*/, const Matrix& z,
                                      const CovarianceJvp& along) const {
    std::vector<Tangent> tangents(n_inputs());
    for (Index u = 0; u < n_inputs(); ++u) tangents[u] = {u, u, u};
    return by_parameter(along(z, tangents, n_inputs()));
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive(self.offset, self.length_scale);
  }

  void write_c(CPoint& point) const {
    const std::string offsets = point.numbers("offset", offset);
    const std::string scales = point.numbers("length scale", length_scale);
    point.element = text("((", point.element, " - ", offsets, "[u]) / ", scales, "[u])");
  }

 private:
  [[nodiscard]] Index parameter_of(Index u) const { return 1 + (tied.empty() ? u : tied[u]); }

  /// From a column for each input to their sums for each parameter.
  [[nodiscard]] Matrix by_parameter(const Matrix& by_input) const {
    Matrix sums = Matrix::Zero(by_input.rows(), parameters.size());
    sums.col(0) = by_input.rowwise().sum();
    for (Index u = 0; u < by_input.cols() && parameters.size() > 1; ++u)
      sums.col(parameter_of(u)) += by_input.col(u);
    return sums;
  }
};

}  // namespace mrvr::detail
