// The stage z = x·B, which whitens the inputs or gives the kernel a full (Mahalanobis) metric.
// stage.hpp describes the members.
#pragma once

#include "mrvr/detail/base/c_text.hpp"
#include "mrvr/detail/kernel/stage.hpp"
#include "mrvr/detail/linalg/factorizations.hpp"

namespace mrvr::detail {

/// While it is learned, B is symmetric with a unit diagonal, and the parameters are its lower
/// triangle by columns.
struct Project {
  Matrix matrix;  ///< B
  Parameters parameters = {};

  static Project learned(Index inputs) {
    Project project{Matrix::Identity(inputs, inputs)};
    project.parameters.append(inputs * (inputs - 1) / 2, 0.1);
    return project;
  }

  void update() {
    for (const auto& [k, a, b] : tangents()) matrix(a, b) = parameters[k];
  }

  [[nodiscard]] Index n_inputs() const { return matrix.rows(); }
  [[nodiscard]] Index n_outputs() const { return matrix.cols(); }
  [[nodiscard]] bool is_valid() const { return matrix.size() > 0 && matrix.allFinite(); }

  [[nodiscard]] Matrix apply(Workers& workers, const Matrix& x) const {
    return product(workers, Form::ab, x, matrix);
  }

  [[nodiscard]] Matrix pull_back(Workers& workers, const Matrix& /*x*/, const Matrix& g) const {
    return product(workers, Form::abt, g, matrix);
  }

  [[nodiscard]] Vector gradient(Workers& workers, const Matrix& x, const Matrix& /*z*/,
                                const Matrix& g) const {
    const Matrix by_entry = product(workers, Form::atb, x, g);
    Vector gradient = Vector::Zero(parameters.size());
    for (const auto& [k, a, b] : tangents()) gradient[k] += by_entry(a, b);
    return gradient;
  }

  [[nodiscard]] Matrix covariance_jvp(const Matrix& x, const Matrix& /*z*/,
                                      const CovarianceJvp& along) const {
    return along(x, tangents(), parameters.size());
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive(self.matrix);
  }

  void write_c(CPoint& point) const {
    const std::string rows = point.numbers("projection", matrix);
    const std::string z = point.new_array(n_outputs());
    point.statements += text("    for (long u = 0; u < ", n_inputs(), "; ++u) {\n",
                             "      const double value = ", point.element, ";\n",
                             "      for (long d = 0; d < ", n_outputs(), "; ++d) ", z,
                             "[d] += value * ", rows, "[u * ", n_outputs(), " + d];\n    }\n");
    point.element = z + "[u]";
  }

 private:
  /// Each parameter is the entries (a, b) and (b, a).
  [[nodiscard]] std::vector<Tangent> tangents() const {
    std::vector<Tangent> all;
    for (Index b = 0, k = 0; b < n_inputs(); ++b) {
      for (Index a = b + 1; a < n_inputs(); ++a, ++k) all.insert(all.end(), {{k, a, b}, {k, b, a}});
    }
    return all;
  }
};

}  // namespace mrvr::detail
