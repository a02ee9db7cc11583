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
    for (Index u = 0; u < logs.size(); ++u) parameters.set(1 + u, logs[u] - logs.mean());
    update();
  }

  void update() {
    Vector logs = Vector::Constant(n_inputs(), parameters[0]);
    for (Index k = 1; k < parameters.size(); ++k) logs[k - 1] += parameters[k];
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
    const Vector by_input = g.cwiseProduct(z).colwise().sum().transpose();
    return joined(Vector::Constant(1, by_input.sum()), by_input.head(parameters.size() - 1));
  }

  [[nodiscard]] Matrix covariance_jvp(const Matrix& /*x*/, const Matrix& z,
                                      const CovarianceJvp& along) const {
    std::vector<Tangent> tangents(n_inputs());
    for (Index u = 0; u < n_inputs(); ++u) tangents[u] = {u, u, u};
    const Matrix by_input = along(z, tangents, n_inputs());
    Matrix columns(by_input.rows(), parameters.size());
    columns.col(0) = by_input.rowwise().sum();
    columns.rightCols(parameters.size() - 1) = by_input.leftCols(parameters.size() - 1);
    return columns;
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
};

}  // namespace mrvr::detail
