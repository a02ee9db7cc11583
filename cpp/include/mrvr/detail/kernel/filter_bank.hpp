// The stage that takes a spectrum to the outputs of some linear filters, side by side. A filter
// acts on the spectrum itself, or on its standard normal variate (SNV): the spectrum less its own
// mean and over its own sd, which undoes light scattering, as in chemotools.
// stage.hpp describes the members.
#pragma once

#include "mrvr/detail/base/c_text.hpp"
#include "mrvr/detail/kernel/stage.hpp"
#include "mrvr/detail/linalg/products.hpp"

namespace mrvr::detail {

/// Output j is the sum over k of taps[k]·x[start(j) + k].
struct Filter {
  bool takes_snv = false;
  Index stride = 1;
  Vector taps = {};

  /// As many as lie wholly inside so many channels.
  [[nodiscard]] Index n_outputs(Index channels) const {
    return (channels - taps.size()) / stride + 1;
  }

  /// Which one it estimates: how often its taps change their sign.
  [[nodiscard]] Index derivative() const {
    Index changes = 0;
    double sign = 0;
    for (const double tap : taps) {
      changes += tap * sign < 0 ? 1 : 0;
      if (tap != 0) sign = std::copysign(1.0, tap);
    }
    return changes;
  }

  /// The channels that are left over are shared between the two ends.
  [[nodiscard]] Index start(Index j, Index channels) const {
    return (channels - taps.size()) % stride / 2 + j * stride;
  }
};

struct FilterBank {
  Index channels = 0;
  std::vector<Filter> filters = {};
  Parameters parameters = {};  ///< It has none.

  void update() {}

  [[nodiscard]] Index n_inputs() const { return channels; }
  [[nodiscard]] Index n_outputs() const {
    Index sum = 0;
    for (const Filter& filter : filters) sum += filter.n_outputs(channels);
    return sum;
  }
  [[nodiscard]] bool is_valid() const {
    const auto fits = [&](const Filter& filter) {
      return filter.stride > 0 && filter.taps.size() > 0 && filter.taps.size() <= channels &&
             filter.taps.allFinite();
    };
    return channels < Index{1} << 32 && !filters.empty() &&
           std::all_of(filters.begin(), filters.end(), fits);
  }

  [[nodiscard]] Matrix apply(Workers& workers, const Matrix& x) const {
    constexpr Index rows_in_cache = 32;
    Matrix z = Matrix::Zero(x.rows(), n_outputs());
    const double flops = 6 * real(x.size() * count(filters));
    workers.run_blocks(x.rows(), rows_in_cache, flops, [&](Index i, Index n) {
      const Matrix raw = x.middleRows(i, n);
      const Matrix snv = Snv(raw).values;
      for_each_output([&](const Filter& filter, Index first, Index column) {
        loops.add_product(z.block(i, column, n, 1), 1, Form::ab,
                          (filter.takes_snv ? snv : raw).middleCols(first, filter.taps.size()),
                          filter.taps);
      });
    });
    return z;
  }

  [[nodiscard]] Matrix pull_back(Workers& /*workers*/, const Matrix& x, const Matrix& g) const {
    Matrix in_raw = Matrix::Zero(g.rows(), channels);
    Matrix in_snv = in_raw;
    for_each_output([&](const Filter& filter, Index first, Index column) {
      (filter.takes_snv ? in_snv : in_raw).middleCols(first, filter.taps.size()) +=
          g.col(column).lazyProduct(filter.taps.transpose());
    });
    return in_raw + Snv(x).pull_back(in_snv);
  }

  [[nodiscard]] static Vector gradient(Workers& /*workers*/, const Matrix& /*x*/,
                                       const Matrix& /*z*/, const Matrix& /*g*/) {
    return {};
  }

  [[nodiscard]] static Matrix covariance_jvp(const Matrix& x, const Matrix& /*z*/,
                                             const CovarianceJvp& /*along*/) {
    return {x.rows(), 0};
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive(self.channels);
    archive.list(self.filters, [&](auto& one) { archive(one.takes_snv, one.stride, one.taps); });
  }

  void write_c(CPoint& point) const {
    const std::string z = point.new_array(n_outputs());
    const std::string each = text("    for (long u = 0; u < ", channels, "; ++u) ");
    point.statements +=
        text("    double mean = 0, sd = 0;\n", each, "mean += ", point.element, ";\n",
             "    mean /= ", channels, ";\n", each, "sd += (", point.element, " - mean) * (",
             point.element, " - mean);\n    sd = sqrt(sd / ", channels, ") + ",
             c_number(Snv::least_share), " * fabs(mean) + ", c_number(Snv::least_sd), ";\n");
    Index column = 0;
    for (const Filter& filter : filters) {
      const Index n = filter.n_outputs(channels);
      const std::string taps = point.numbers("taps of a filter", filter.taps);
      const std::string out = text(z, "[", column, " + j]");
      point.statements +=
          text("    for (long j = 0; j < ", n,
               "; ++j) {\n      for (long k = 0, u = ", filter.start(0, channels), " + j * ",
               filter.stride, "; k < ", filter.taps.size(), "; ++k, ++u)\n        ", out,
               " += ", taps, "[k] * ",
               filter.takes_snv ? text("(", point.element, " - mean);\n      ", out, " /= sd")
                                : point.element,
               ";\n    }\n");
      column += n;
    }
    point.element = z + "[u]";
  }

 private:
  struct Snv {
    // These are added to the sd, so that a flat spectrum gives zeros and not its rounding errors.
    static constexpr double least_share = 1e-9;  // Of the mean.
    static constexpr double least_sd = 1e-140;

    explicit Snv(const Matrix& x) {
      const Vector means = x.rowwise().mean();
      values = x.colwise() - means;
      sds = (squared_row_norms(values) / real(x.cols())).cwiseSqrt();
      divisors = sds + least_share * means.cwiseAbs() + Vector::Constant(x.rows(), least_sd);
      values.array().colwise() /= divisors.array();
    }

    [[nodiscard]] Matrix pull_back(const Matrix& g) const {
      const Eigen::ArrayXd along = g.cwiseProduct(values).rowwise().mean();
      const Vector shares = (sds.array() > 0).select(along * divisors.array() / sds.array(), 0);
      return divisors.cwiseInverse().asDiagonal() *
             ((g.colwise() - g.rowwise().mean()) - shares.asDiagonal() * values);
    }

    Matrix values;
    Vector sds;
    Vector divisors;
  };

  /// Calls use(its filter, its first channel, its column of z).
  template <class Use>
  void for_each_output(const Use& use) const {
    Index column = 0;
    for (const Filter& filter : filters) {
      for (Index j = 0; j < filter.n_outputs(channels); ++j)
        use(filter, filter.start(j, channels), column++);
    }
  }
};

}  // namespace mrvr::detail
