// The stage z = (x, cos ωxᵤ, sin ωxᵤ). An RBF kernel on the last two is the periodic one of MacKay,
// as in Rasmussen and Williams (2006), eq. 4.31, and on x it lets the cycle drift and depend on
// other inputs. stage.hpp describes the members.
#pragma once

#include "mrvr/detail/base/c_text.hpp"
#include "mrvr/detail/base/workers.hpp"
#include "mrvr/detail/kernel/stage.hpp"

namespace mrvr::detail {

/// While it is learned, its parameter is the phase that it gains over the rows' range.
struct Periodic {
  Index inputs = 0;
  Index input = 0;       ///< u
  double frequency = 0;  ///< ω
  Parameters parameters = {};
  double first_frequency = 0;
  double range = 1;

  static Periodic learned(Index inputs, Index input, double frequency, double range) {
    Periodic periodic{inputs, input, frequency, {}, frequency, range};
    periodic.parameters.append(1, 3);
    return periodic;
  }

  void update() { frequency = first_frequency + parameters[0] / range; }

  [[nodiscard]] Index n_inputs() const { return inputs; }
  [[nodiscard]] Index n_outputs() const { return inputs + 2; }
  [[nodiscard]] bool is_valid() const {
    return input >= 0 && input < inputs && std::abs(frequency) < 1e100;
  }

  [[nodiscard]] Matrix apply(Workers& /*workers*/, Matrix x) const {
    const Eigen::ArrayXd phases = frequency * x.col(input);
    x.conservativeResize(Eigen::NoChange, n_outputs());
    x.col(inputs) = phases.cos();
    x.col(inputs + 1) = phases.sin();
    return x;
  }

  [[nodiscard]] Matrix pull_back(Workers& workers, const Matrix& x, const Matrix& g) const {
    Matrix in_x = g.leftCols(inputs);
    in_x.col(input) +=
        frequency * in_phase(apply(workers, x)).cwiseProduct(g.rightCols(2)).rowwise().sum();
    return in_x;
  }

  [[nodiscard]] Vector gradient(Workers& /*workers*/, const Matrix& /*x*/, const Matrix& z,
                                const Matrix& g) const {
    return gradient_along(in_parameter(z), tangents(), 1, g);
  }

  [[nodiscard]] Matrix covariance_jvp(const Matrix& /*x*/, const Matrix& z,
                                      const CovarianceJvp& along) const {
    return along(in_parameter(z), tangents(), 1);
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive(self.inputs, self.input, self.frequency);
  }

  void write_c(CPoint& point) const {
    const std::string z = point.new_array(n_outputs());
    const std::string phase = text("(", c_number(frequency), " * ", z, "[", input, "]);\n");
    point.statements +=
        text("    for (long u = 0; u < ", inputs, "; ++u) ", z, "[u] = ", point.element, ";\n    ",
             z, "[", inputs, "] = cos", phase, "    ", z, "[", inputs + 1, "] = sin", phase);
    point.element = z + "[u]";
  }

 private:
  // The derivatives of the last two columns of z.
  [[nodiscard]] Matrix in_phase(const Matrix& z) const {
    Matrix slopes(z.rows(), 2);
    slopes.col(0) = -z.col(inputs + 1);
    slopes.col(1) = z.col(inputs);
    return slopes;
  }
  [[nodiscard]] Matrix in_parameter(const Matrix& z) const {
    return (z.col(input) / range).asDiagonal() * in_phase(z);
  }

  [[nodiscard]] std::vector<Tangent> tangents() const {
    return {{0, 0, inputs}, {0, 1, inputs + 1}};
  }
};

}  // namespace mrvr::detail
