// The derivatives of a prediction's mean and standard deviation in X. The formulas that they
// differentiate are in state.hpp and span.hpp.
#pragma once

#include "mrvr/detail/basis/slopes.hpp"
#include "mrvr/detail/model/predict.hpp"

namespace mrvr::detail {

/// Takes the position of an output in its expansion, and its slopes: a row for each point.
using SlopeSink = std::function<void(Index, const Matrix&)>;

inline void mean_slopes(const ModelState& model, const Forecast& at, const SlopeSink& sink) {
  const Slopes bases(model.basis.kernel, at.points(), model.basis.centres);
  for (Index v = 0; v < model.n_outputs(); ++v)
    sink(v, model.metric.pull_back(bases.of_expansion(model.weights.col(v))));
}

/// Of ν and of the novelty, after the metric.
inline std::pair<Matrix, Matrix> cover_slopes(const ModelState& model, const Forecast& at,
                                              const Doubt& doubt) {
  const Matrix& points = at.points();
  const Matrix none = Matrix::Zero(points.rows(), points.cols());
  if (doubt.span.empty()) return {none, none};
  Workers serial;
  const Matrix coordinates = doubt.span.coordinates(points, model.basis, at.values());
  const Matrix centres = Span::all_centres(model.basis, doubt.span.anchors);
  const Matrix unspanned =
      Slopes(covariance_of(model.basis.kernel), points, centres)
          .of(-2 * product(serial, Form::abt, coordinates, doubt.span.inverse_root));

  // The remoteness is −log(1 − ν), and then the squared distance to the nearest centre.
  const Vector spanned = squared_row_norms(coordinates);
  Matrix remoteness = spanned.cwiseMax(Span::faintest).cwiseInverse().asDiagonal() * unspanned;
  for (Index i = 0; i < points.rows(); ++i) {
    if (spanned[i] > Span::faintest) continue;
    const Matrix offsets = (-model.basis.centres).rowwise() + points.row(i);
    Index nearest = 0;
    const bool is_distance = offsets.rows() > 0 && squared_row_norms(offsets).minCoeff(&nearest) >
                                                       -std::log(Span::faintest);
    remoteness.row(i) = is_distance ? RowVector(2 * offsets.row(nearest)) : RowVector(none.row(i));
  }
  const auto [by_unspanned, by_remoteness] =
      Span::cover_from(spanned, points, model.basis).novelty_slopes(doubt.reach);
  return {unspanned,
          by_unspanned.asDiagonal() * unspanned + by_remoteness.asDiagonal() * remoteness};
}

/// Of the logs of a noise profile's factors. They are flat where they are clamped.
class ProfileSlopes {
 public:
  ProfileSlopes(const NoiseProfile& profile, const Matrix& x)
      : profile_(profile),
        points_(profile.points(x)),
        logs_(profile.unbounded(points_)),
        bases_(KernelSpec(), points_, profile.centres) {}
  ProfileSlopes(const ProfileSlopes&) = delete;
  ProfileSlopes& operator=(const ProfileSlopes&) = delete;

  [[nodiscard]] Matrix of(Index v) const {
    const auto logs = logs_.col(v).array();
    const Vector free = (logs > profile_.low[v] && logs < profile_.high[v]).cast<double>();
    return free.asDiagonal() *
           profile_.metric.pull_back(bases_.of_expansion(profile_.weights.col(v)));
  }

 private:
  const NoiseProfile& profile_;
  Matrix points_;
  Matrix logs_;
  Slopes bases_;
};

/// The variance is Sᵥ·factor·(noise + multiple) + Fᵥ·novelty, and the std changes by its change
/// over twice the std. Where the std is 0 it is least, and its slope counts as 0.
inline void std_slopes(const ModelState& model, const Forecast& at, const Observed& observed,
                       const SlopeSink& sink) {
  Workers serial;
  const Index n = at.points().rows();
  const Forecast::Multiples open = at.multiples();
  const Eigen::ArrayXXd variance = at.variance(observed, open);
  const Matrix halves = (variance > 0).select(0.5 * variance.rsqrt(), 0);
  const Matrix by_multiple = at.scaled(halves, 1) * model.spread().variances().asDiagonal();
  const Matrix by_log_factor = by_multiple.cwiseProduct(open.spread.colwise() + at.noise(observed));
  const Vector far =
      model.far_cov.empty() ? Vector::Zero(model.n_outputs()) : model.far_cov.variances();
  std::optional<ProfileSlopes> profile;
  if (!model.noise_profile.empty()) profile.emplace(model.noise_profile, at.x());

  const Slopes bases(model.basis.kernel, at.points(), model.basis.centres);
  for (const Doubt& doubt : model.doubts) {
    const Matrix features = at.features(doubt);
    const auto leverage_slopes = [&](const Matrix& weighted) {
      return bases.of(
          2 * product(serial, Form::abt, weighted, doubt.factor.bottomRows(model.basis.size())));
    };
    const auto [unspanned, novelty] = cover_slopes(model, at, doubt);
    Matrix leverage = model.noise == Noise::full ? leverage_slopes(features) : Matrix(n, 0);
    for (const Index v : doubt.outputs) {
      if (model.noise == Noise::diagonal)
        leverage = leverage_slopes(features * model.spectrum.col(v).asDiagonal());
      Matrix slopes = model.metric.pull_back(by_multiple.col(v).asDiagonal() *
                                                 (leverage + doubt.unspanned * unspanned) +
                                             (far[v] * halves.col(v)).asDiagonal() * novelty);
      if (profile) slopes += by_log_factor.col(v).asDiagonal() * profile->of(v);
      sink(v, slopes);
    }
  }
}

/// U×(n·V): the columns run through the outputs for each point in turn. It is the mean's, unless
/// the `observed` are given whose standard deviation is meant.
inline Matrix gradient(Workers& workers, const ModelState& model, const Table& x,
                       const std::optional<Observed>& observed) {
  require(!model.basis.kernel.is_supplied(),
          "gradient needs a built-in kernel, because the derivative of a ",
          model.basis.kernel.type == Kernel::callable ? "callable" : "precomputed",
          " one is not known; take differences of predictions");
  if (observed) refuse_version1_spread(model, "the gradient of the std");
  const Index outputs = model.n_outputs();
  check_points(workers, model, x, real(outputs) * real(x.cols()));
  Matrix all = unfilled(x.cols(), x.rows() * outputs);
  const Index depth =
      outputs * x.cols() + (observed ? 4 * count(model.doubts) * model.n_vectors() : 0);
  for_each_outlook(workers, model, x, depth, [&](Index first, Index n, const Outlook& at) {
    for (Index p = 0; p < model.expansions().size; ++p) {
      const ModelState& part = model.expansions()[p];
      const Indices places = model.outputs_of(p);
      const SlopeSink sink = [&](Index v, const Matrix& slopes) {
        workers.checkpoint();
        for (Index i = 0; i < n; ++i)
          all.col((first + i) * outputs + places[v]) = slopes.row(i).transpose();
      };
      observed ? std_slopes(part, at[p], *observed, sink) : mean_slopes(part, at[p], sink);
    }
  });
  return all;
}

}  // namespace mrvr::detail
