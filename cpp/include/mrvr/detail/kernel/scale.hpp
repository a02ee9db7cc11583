// The stage z = (x − offset)/ℓ. With an ℓ for each input, it is automatic relevance determination
// (ARD), as in GPflow's stationary kernels. stage.hpp describes the members.
#pragma once

#include "mrvr/detail/base/c_text.hpp"
#include "mrvr/detail/base/workers.hpp"
#include "mrvr/detail/kernel/stage.hpp"

namespace mrvr::detail {

/// Columns that share a parameter of their scales, in groups.
struct Grouping {
  Indices groups;  ///< That of each column.
  double prior_sd = 1;
};

/// While it is learned it has no offset and no ℓ, and multiplies by the exponentials of its
/// parameters: a log inverse scale for all inputs, and with ARD a further one for each group.
struct Scale {
  Vector offset;  ///< Removed first, so that timestamps keep their digits.
  Vector length_scale;
  Parameters parameters = {};
  Vector inverse_scale = {};           ///< What the parameters amount to.
  std::vector<Tangent> tangents = {};  ///< Which columns each parameter scales.

  static Scale identity(Index inputs) { return {Vector::Zero(inputs), Vector::Ones(inputs)}; }

  /// Isotropic.
  static Scale learned(Index inputs) {
    Scale scale{{}, {}, {}, Vector::Ones(inputs)};
    scale.add({Indices(inputs, 0), 3});
    return scale;
  }

  /// With ARD, at these log inverse scales.
  static Scale learned(const Eigen::ArrayXd& logs, double prior_sd) {
    Scale scale = learned(logs.size());
    scale.add({range(logs.size()), prior_sd});
    scale.set_logs(logs);
    return scale;
  }

  /// A parameter for each group.
  void add(const Grouping& grouping) {
    const auto& [groups, prior_sd] = grouping;
    for (Index u = 0; u < count(groups); ++u)
      tangents.push_back({parameters.size() + groups[u], u, u});
    parameters.append(1 + *std::max_element(groups.begin(), groups.end()), prior_sd);
  }

  /// It must have ARD by one grouping.
  void set_logs(const Eigen::ArrayXd& logs) {
    const Matrix ones = Matrix::Ones(1, logs.size());
    const Vector sums =
        gradient_along(ones, tangents, parameters.size(), logs.matrix().transpose());
    const Vector sizes = gradient_along(ones, tangents, parameters.size(), ones);
    parameters.set(0, logs.mean());
    for (Index k = 1; k < parameters.size(); ++k)
      parameters.set(k, sums[k] / sizes[k] - logs.mean());
    update();
  }

  void update() {
    Vector logs = Vector::Zero(n_inputs());
    for (const Tangent& tangent : tangents) logs[tangent.output] += parameters[tangent.parameter];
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
    return gradient_along(z, tangents, parameters.size(), g);
  }

  [[nodiscard]] Matrix covariance_jvp(const Matrix& /*x*/, const Matrix& z,
                                      const CovarianceJvp& along) const {
    return along(z, tangents, parameters.size());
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
