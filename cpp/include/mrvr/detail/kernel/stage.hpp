// What a stage of the input map is. It maps points x, one in each row, to points z.
//
// To add a stage, write a type with the members below in a file of its own, as scale.hpp does, and
// list it in input_map.hpp. L stands for any function of z.
//
//     parameters, update()   What is learned, with its prior. update() follows each change of it.
//     n_inputs(), n_outputs(), is_valid()
//     apply(x)               z
//     pull_back(x, g)        From g = ∂L/∂z to ∂L/∂x.
//     gradient(x, z, g)      From the same to ∂L/∂(each parameter's value).
//     covariance_jvp(x, z, along)
//                            (∂K/∂value)·α for each parameter, by means of a CovarianceJvp.
//     layout(archive, self)  Its fields, for a Writer or a Reader.
//     write_c(point)         apply() as C, for one point.
#pragma once

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

/// Hyperparameters with independent normal priors around 0. The optimiser sees θ, which holds each
/// in units of its prior standard deviation, and so has a standard normal prior.
struct Parameters {
  Vector theta;
  Vector prior_sds;

  [[nodiscard]] Index size() const { return theta.size(); }
  [[nodiscard]] double operator[](Index k) const { return theta[k] * prior_sds[k]; }
  void set(Index k, double value) { theta[k] = value / prior_sds[k]; }

  /// Adds n more, at their prior mean.
  void append(Index n, double prior_sd) {
    theta = joined(theta, Vector::Zero(n));
    prior_sds = joined(prior_sds, Vector::Constant(n, prior_sd));
  }

  [[nodiscard]] Parameters then(const Parameters& others) const {
    return {joined(theta, others.theta), joined(prior_sds, others.prior_sds)};
  }
};

/// That parameter moves that column of a stage's output by that column of some matrix p.
struct Tangent {
  Index parameter;
  Index p_column;
  Index output;
};

/// From p and its tangents to a column (∂K/∂value)·α for each of so many parameters.
using CovarianceJvp =
    std::function<Matrix(const Matrix& p, const std::vector<Tangent>&, Index n_parameters)>;

/// A stage's gradient from the same, and from g = ∂L/∂z.
inline Vector gradient_along(const Matrix& p, const std::vector<Tangent>& tangents,
                             Index n_parameters, const Matrix& g) {
  Vector gradient = Vector::Zero(n_parameters);
  for (const auto& [k, a, b] : tangents) gradient[k] += p.col(a).dot(g.col(b));
  return gradient;
}

}  // namespace mrvr::detail
