// What adapt="all" has found, in plain words.
#pragma once

#include "mrvr/detail/model/expansion.hpp"

namespace mrvr::detail {

class FormInWords {
 public:
  /// `input` gives the name of each.
  FormInWords(const Expansion& expansion, std::function<std::string(Index)> input)
      : expansion_(expansion), kernel_(expansion.kernel()), input_(std::move(input)) {
    describe_drift();
    for (Index t = 1; t < count(kernel_.terms); ++t) describe_term(t);
    if (kernel_.is<ProductMatern>())
      phrases_.emplace_back("has a kernel that is a product over the inputs");
    if (kernel_.map.has<Warp>()) describe_warp();
    if (expansion.warm_start.has_floor) describe_floor();
  }

  /// Each completes a sentence whose subject is the output. A plain form has none.
  [[nodiscard]] const std::vector<std::string>& phrases() const { return phrases_; }

 private:
  /// With three digits, and more before the point if it has them.
  static std::string rounded(double value) {
    const double size = std::abs(value);
    if (size >= 99.95 && size < 1e6) return text(std::round(value));
    return text(std::showpoint, std::setprecision(3), value);
  }

  /// The first stage of a term's path, which standardises X.
  [[nodiscard]] const Scale& standardization(Index term) const {
    return std::get<Scale>(kernel_.map.stages()[kernel_.map.paths()[term][0]]);
  }

  void describe_drift() {
    for (Index s = 0; s < expansion_.drift.size(); ++s) {
      const Expansion& source = expansion_.drift.sources[s];
      const std::vector<std::string>& names = source.record.output_names;
      phrases_.push_back(text("follows ", rounded(expansion_.drift.coefficients[s]), " times ",
                              names.empty() ? text("y", source.places[0]) : names[0]));
    }
  }

  void describe_term(Index t) {
    if (kernel_.terms[t].is<Linear>()) {
      phrases_.emplace_back("has a linear trend");
    } else if (const Periodic& cycle = kernel_.map.get<Periodic>(t);
               cycle.inputs == expansion_.n_inputs()) {
      const double unit = standardization(t).length_scale[cycle.input];
      phrases_.push_back(text("repeats every ", rounded(two_pi * unit / std::abs(cycle.frequency)),
                              " along ", input_(cycle.input)));
    } else {
      phrases_.push_back(text("has a ",
                              kernel_.terms[t].is<ProductMatern>() ? "rough" : "second smooth",
                              " term with scales of its own"));
    }
  }

  /// Names the inputs that it stretches most, between the least and the greatest of the vectors.
  void describe_warp() {
    constexpr Index most_named = 3;
    constexpr Index steps = 1000;
    constexpr double least_stretch = 3;  // Over the median along that input.
    phrases_.emplace_back("has warped inputs");
    const Warp& warp = kernel_.map.get<Warp>();
    const Matrix& vectors = expansion_.relevance_vectors;
    if (vectors.rows() == 0 || warp.n_inputs() != vectors.cols()) return;
    Matrix x(steps + 1, vectors.cols());
    for (Index u = 0; u < x.cols(); ++u)
      x.col(u).setLinSpaced(vectors.col(u).minCoeff(), vectors.col(u).maxCoeff());
    Workers serial;
    const Matrix slopes = warp.pull_back(serial, standardization(0).apply(serial, x),
                                         Matrix::Ones(x.rows(), x.cols()));
    Vector stretches(x.cols());
    Indices places(x.cols());
    for (Index u = 0; u < x.cols(); ++u)
      stretches[u] = slopes.col(u).maxCoeff(&places[u]) / median(slopes.col(u));
    Indices named = indices_where(x.cols(), [&](Index u) { return stretches[u] > least_stretch; });
    sort_by_falling(stretches, named);
    for (const Index u : head(named, most_named))
      phrases_.push_back(text("varies fastest near ", input_(u), " = ", rounded(x(places[u], u))));
  }

  void describe_floor() {
    const Vector variances = expansion_.shared_noise * expansion_.covariances.noise.variances();
    phrases_.push_back(
        text("has noise that no sample_weight lowers",
             variances.size() > 1 ? "" : ", of sd " + rounded(std::sqrt(variances[0]))));
  }

  const Expansion& expansion_;
  const Kernel& kernel_;
  std::function<std::string(Index)> input_;
  std::vector<std::string> phrases_;
};

}  // namespace mrvr::detail
