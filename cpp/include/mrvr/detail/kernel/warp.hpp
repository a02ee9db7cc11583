// The stage that gives each input a smooth increasing function of its own, so that a stationary
// kernel can vary faster in some places: input warping, after Snoek et al. (2014).
//
//     zᵤ = linearᵤ·xᵤ + Σ weight·g((xᵤ − centre)/width), over the input's sigmoids g.
//
// It is linear far from them. stage.hpp describes the members.
#pragma once

#include "mrvr/detail/base/c_text.hpp"
#include "mrvr/detail/base/workers.hpp"
#include "mrvr/detail/kernel/stage.hpp"
#include "mrvr/detail/linalg/loops.hpp"

namespace mrvr::detail {

struct Sigmoid {
  Index input = 0;
  bool is_bounded = false;  ///< g is t/√(1 + t²), a step, and otherwise asinh t, like a logarithm.
  double centre = 0;
  double width = 1;
  double weight = 0;

  /// t, short of where its square overflows.
  [[nodiscard]] Eigen::ArrayXd arguments(const Matrix& x) const {
    return ((x.col(input).array() - centre) * (1 / width)).min(1e100).max(-1e100);
  }

  /// g(t)
  [[nodiscard]] Eigen::ArrayXd values(const Matrix& x) const {
    Eigen::ArrayXd t = arguments(x);
    loops.sigmoid(t, is_bounded);
    return t;
  }

  /// Of weight·g, in x.
  [[nodiscard]] Eigen::ArrayXd slopes(const Matrix& x) const {
    const Eigen::ArrayXd of_asinh = (1 + arguments(x).square()).sqrt().inverse();
    return weight / width * (is_bounded ? of_asinh.cube() : of_asinh);
  }
};

/// While it is learned, each z is a mixture of x and its sigmoids, which are scaled to the sd of x.
/// Their shares are a softmax, with a logit for each sigmoid. One that `moves` also has a shift of
/// its centre and a log factor on its width.
struct Warp {
  struct Prior {
    Sigmoid sigmoid;
    double logit;
    bool moves;
  };

  Vector linear;
  std::vector<Sigmoid> sigmoids = {};
  Parameters parameters = {};
  std::vector<Prior> priors = {};

  static Warp identity(Index inputs) { return {Vector::Ones(inputs)}; }

  /// Adds one to be learned on the rows x.
  void add(const Matrix& x, Prior prior, double logit_sd) {
    const auto sd = [](const Eigen::ArrayXd& values) {
      return (values - values.mean()).matrix().norm();
    };
    prior.sigmoid.weight = sd(x.col(prior.sigmoid.input)) / sd(prior.sigmoid.values(x));
    if (!(prior.sigmoid.weight < infinity)) return;
    priors.push_back(prior);
    parameters.append(1, logit_sd);
    if (prior.moves) parameters.append(2, 2);
    update();
  }

  void update() {
    sigmoids.clear();
    Vector totals = Vector::Ones(n_inputs());
    Index k = 0;
    for (const auto& [sigmoid, logit, moves] : priors) {
      Sigmoid& own = sigmoids.emplace_back(sigmoid);
      const double odds = std::exp(logit + parameters[k++]);
      own.weight *= odds;
      totals[own.input] += odds;
      if (!moves) continue;
      own.centre += sigmoid.width * parameters[k++];
      own.width *= std::exp(parameters[k++]);
    }
    linear = totals.cwiseInverse();
    for (Sigmoid& own : sigmoids) own.weight *= linear[own.input];
  }

  [[nodiscard]] Index n_inputs() const { return linear.size(); }
  [[nodiscard]] Index n_outputs() const { return n_inputs(); }
  [[nodiscard]] bool is_valid() const {
    const auto is_sound = [&](const Sigmoid& own) {
      return own.input >= 0 && own.input < n_inputs() && std::isfinite(own.centre + own.weight) &&
             own.width > 1e-200;
    };
    return linear.allFinite() && std::all_of(sigmoids.begin(), sigmoids.end(), is_sound);
  }

  [[nodiscard]] Matrix apply(Workers& /*workers*/, const Matrix& x) const {
    Matrix z = x * linear.asDiagonal();
    for (const Sigmoid& own : sigmoids) z.col(own.input).array() += own.weight * own.values(x);
    return z;
  }

  [[nodiscard]] Matrix pull_back(Workers& /*workers*/, const Matrix& x, const Matrix& g) const {
    Matrix slopes = linear.transpose().replicate(x.rows(), 1);
    for (const Sigmoid& own : sigmoids) slopes.col(own.input).array() += own.slopes(x);
    return slopes.cwiseProduct(g);
  }

  [[nodiscard]] Vector gradient(Workers& /*workers*/, const Matrix& x, const Matrix& z,
                                const Matrix& g) const {
    const auto [p, tangents] = derivatives(x, z);
    return gradient_along(p, tangents, parameters.size(), g);
  }

  [[nodiscard]] Matrix covariance_jvp(const Matrix& x, const Matrix& z,
                                      const CovarianceJvp& along) const {
    const auto [p, tangents] = derivatives(x, z);
    return along(p, tangents, parameters.size());
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive(self.linear);
    archive.list(self.sigmoids, [&](auto& own) {
      archive(own.input, own.is_bounded, own.centre, own.width, own.weight);
    });
  }

  /// The table has a row for each input, which sigmoids of weight 0 make equally long.
  void write_c(CPoint& point) const {
    Indices used(n_inputs());
    for (const Sigmoid& own : sigmoids) ++used[own.input];
    const Index most = *std::max_element(used.begin(), used.end());
    Matrix rows(n_inputs(), 1 + 4 * most);
    rows.col(0) = linear;
    rows.rightCols(4 * most) = RowVector{{0, 0, 1, 0}}.replicate(n_inputs(), most);
    for (const auto& [u, is_bounded, centre, width, weight] : sigmoids)
      rows.row(u).segment(1 + 4 * --used[u], 4) << (is_bounded ? 1 : 0), centre, width, weight;

    const std::string table = point.numbers("warp", rows);
    const std::string z = point.new_array(n_outputs());
    point.statements +=
        text("    for (long u = 0; u < ", n_inputs(),
             "; ++u) {\n      const double value = ", point.element, ", *row = ", table, " + u * ",
             rows.cols(), ";\n      ", z,
             "[u] = row[0] * value;\n      for (const double *s = row + 1; s < row + ", rows.cols(),
             "; s += 4) {\n        const double t = (value - s[1]) / s[2];\n        ", z,
             "[u] += s[3] * (s[0] > 0 ? t / hypot(1.0, t) : asinh(t));\n      }\n    }\n");
    point.element = z + "[u]";
  }

 private:
  /// Each parameter moves one column of z.
  [[nodiscard]] std::pair<Matrix, std::vector<Tangent>> derivatives(const Matrix& x,
                                                                    const Matrix& z) const {
    Matrix p(x.rows(), parameters.size());
    std::vector<Tangent> tangents;
    for (Index s = 0; s < count(sigmoids); ++s) {
      const Sigmoid& own = sigmoids[s];
      const Sigmoid& first = priors[s].sigmoid;
      const auto add = [&](const Eigen::ArrayXd& column) {
        p.col(count(tangents)) = column;
        tangents.push_back({count(tangents), count(tangents), own.input});
      };
      add(own.weight * (own.values(x) - z.col(own.input).array() / first.weight));
      if (!priors[s].moves) continue;
      const Eigen::ArrayXd slopes = own.slopes(x);
      add(-first.width * slopes);
      add(-own.width * own.arguments(x) * slopes);
    }
    return {std::move(p), std::move(tangents)};
  }
};

}  // namespace mrvr::detail
