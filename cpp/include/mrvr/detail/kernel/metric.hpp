// The linear metrics that a fit learns: isotropic, a scale for each input (ARD), or full.
//
// They are learned on standardised or whitened inputs, where one prior suits all data, and are then
// folded into that fixed map.
#pragma once

#include "mrvr/detail/base/moments.hpp"
#include "mrvr/detail/kernel/input_map.hpp"
#include "mrvr/detail/linalg/symmetric_eigen.hpp"

namespace mrvr::detail {

/// Gives every varying input the same variance, and all together a total of 1. A flag of two values
/// counts as if they were equally common, so that a rare category is no further than others.
/// Columns that are `tied` to the same input, as in an InputEncoding, share their unit.
inline InputMap standardizing_map(const ConstRef& x, const Indices& tied = {}) {
  auto [mean, scale] = column_moments(x);
  const Eigen::ArrayXd deviations = scale;
  double varying = real((deviations > 0).count());
  for (Index u = 0; u < x.cols(); ++u) {
    const auto [low, high] = std::pair(x.col(u).minCoeff(), x.col(u).maxCoeff());
    if (scale[u] == 0) {
      scale[u] = std::max(1.0, std::abs(mean[u]));
    } else if ((x.col(u).array() == low || x.col(u).array() == high).all()) {
      scale[u] = (high - low) / 2;
    }
  }
  for (Index first = 0, n = 0; first < count(tied); first += n) {
    n = std::count(tied.begin(), tied.end(), tied[first]);
    const auto varies = deviations.segment(first, n) > 0;
    if (n == 1 || !varies.any()) continue;
    // Two levels differ in two indicators, and so are as far apart as the values of a flag.
    scale.segment(first, n).setConstant(std::sqrt(2.0) *
                                        varies.select(scale.segment(first, n), 0).maxCoeff());
    varying -= real(varies.count() - 1);
  }
  return InputMap({Scale{mean, std::sqrt(std::max(varying, 1.0)) * scale}});
}

inline Matrix standardized(Workers& workers, const Matrix& x) {
  return standardizing_map(x)(workers, x);
}

/// Adds the projection that divides each principal component of the mapped inputs by the square
/// root of its singular value. The total variance stays as it was.
inline InputMap whitened(Workers& workers, const InputMap& map, const ConstRef& x) {
  constexpr Index most_order = 400;         // Of the eigendecomposition.
  constexpr double least_variance = 1e-12;  // Of the largest; below it rounding takes over.
  const Index rows = x.cols() <= most_order ? x.rows() : most_order;
  Matrix z = map(workers, pick_rows(x, evenly_spaced(x.rows(), rows)));
  z.rowwise() -= RowVector(z.colwise().mean());
  const bool wide = z.cols() > z.rows();
  const auto [variances, vectors] =
      symmetric_eigen(workers, gram(workers, wide ? Matrix(z.transpose()) : z));
  const Index kept = (variances.array() > least_variance * variances[0]).count();
  if (kept == 0) return map;

  Matrix projection = vectors.leftCols(kept);
  if (wide) projection = product(workers, Form::atb, z, projection);
  const Vector singular = variances.head(kept).cwiseSqrt();
  const double restore = singular.squaredNorm() / singular.sum();
  for (Index k = 0; k < kept; ++k) {
    auto axis = projection.col(k);
    axis *= std::sqrt(restore / singular[k]) / axis.norm();
  }
  return map.then(Project{std::move(projection)});
}

/// Whether whitening drops a direction, or stretches one ten times as much as another.
inline bool is_collinear(const InputMap& whitened) {
  const Matrix& axes = whitened.projection();
  return axes.cols() < axes.rows() ||
         (axes.size() > 0 && axes.rightCols(1).norm() > 10 * axes.col(0).norm());
}

/// Rows after a fixed map, which gives them a total variance of 1.
struct Coordinates {
  InputMap map;
  Matrix points;
  /// Of the columns that share their scales under ARD. Without any, each has one of its own.
  std::vector<Grouping> groupings = {};

  [[nodiscard]] Index size() const { return points.cols(); }
  [[nodiscard]] bool are_whitened() const { return map.has<Project>(); }
  [[nodiscard]] bool are_filtered() const { return map.has<FilterBank>(); }
  [[nodiscard]] bool are_inputs() const { return !are_whitened() && !are_filtered(); }

  /// The columns of one category or angle count once.
  [[nodiscard]] Index n_inputs() const {
    return are_inputs() && !groupings.empty() ? groupings[0].groups.back() + 1 : size();
  }
};

/// Each adds parameters to the one before.
enum class MetricKind : std::uint8_t { isotropic, ard, full };

inline MetricKind kind_of(const InputMap& learned) {
  if (learned.projection().size() > 0) return MetricKind::full;
  return learned.get<Scale>().parameters.size() > 1 ? MetricKind::ard : MetricKind::isotropic;
}

/// The same map, with the further parameters of the next kind.
inline InputMap enlarged(const InputMap& learned, const Coordinates& coordinates) {
  if (kind_of(learned) == MetricKind::ard)
    return learned.then(Project::learned(coordinates.size()));
  // Whitening has already set the components' scales, and spectra have too many to trust.
  const double prior_sd = coordinates.are_whitened() ? 0.35 : 1;
  return learned.with<Scale>([&](Scale& scale) {
    if (coordinates.groupings.empty()) scale.add({range(coordinates.size()), prior_sd});
    for (const Grouping& grouping : coordinates.groupings) scale.add(grouping);
  });
}

// Each `fold` appends a learned stage to fixed ones. Whatever the length scales can express goes
// into them, so that they alone are a good metric.

template <class Stage>
void fold(InputMap::Stages& fixed, Stage learned) {
  learned.parameters = {};
  fixed.emplace_back(std::move(learned));
}

inline void fold(InputMap::Stages& fixed, const Scale& learned) {
  auto* project = std::get_if<Project>(&fixed.back());
  auto* scale = std::get_if<Scale>(&fixed[fixed.size() - (project != nullptr ? 2 : 1)]);
  if (scale == nullptr) {
    fixed.emplace_back(
        Scale{Vector::Zero(learned.n_inputs()), learned.inverse_scale.cwiseInverse()});
  } else if (project == nullptr) {
    scale->length_scale.array() /= learned.inverse_scale.array();
  } else {
    const double overall = std::exp(learned.parameters[0]);
    scale->length_scale /= overall;
    project->matrix *= (learned.inverse_scale / overall).asDiagonal();
  }
}

inline void fold(InputMap::Stages& fixed, const Project& learned) {
  if (auto* whitening = std::get_if<Project>(&fixed.back())) {
    whitening->matrix = Matrix(whitening->matrix.lazyProduct(learned.matrix));
    return;
  }
  Matrix matrix = learned.matrix;
  auto* scale = std::get_if<Scale>(&fixed.back());
  for (Index u = 0; u < matrix.rows() && scale != nullptr; ++u) {
    scale->length_scale[u] /= matrix.row(u).norm();
    matrix.row(u).normalize();
  }
  fixed.emplace_back(Project{std::move(matrix)});
}

/// One map without parameters that does what `fixed`, which has a Scale, and then `learned`
/// do.
inline InputMap folded(const InputMap& fixed, const InputMap& learned) {
  InputMap all;
  for (const Indices& path : learned.paths()) {
    InputMap::Stages stages = fixed.stages();
    for (const Index s : path)
      std::visit([&](const auto& stage) { fold(stages, stage); }, learned.stages()[s]);
    all = all.stages().empty() ? InputMap(std::move(stages)) : all.beside(stages);
  }
  return all;
}

}  // namespace mrvr::detail
