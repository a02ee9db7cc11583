// Points after each stage of an input map, and the chain rule back through those stages.
#pragma once

#include "mrvr/detail/kernel/input_map.hpp"

namespace mrvr::detail {

class MappedPoints {
 public:
  MappedPoints(Workers& workers, InputMap map, Matrix x)
      : workers_(workers), map_(std::move(map)), values_(1 + map_.stages().size()) {
    values_[0] = std::move(x);
    if (n_terms() > 1) points_.resize(values_[0].rows(), map_.n_outputs());
    for (Index t = 0; t < n_terms(); ++t) {
      Index last = 0;
      for (const Index s : map_.paths()[t]) {
        const auto apply = [&](const auto& stage) { return stage.apply(workers, values_[last]); };
        if (values_[1 + s].cols() == 0) values_[1 + s] = std::visit(apply, map_.stages()[s]);
        last = 1 + s;
      }
      if (n_terms() > 1)
        points_.middleCols(map_.first_column(t), values_[last].cols()) = values_[last];
    }
  }

  /// z
  [[nodiscard]] const Matrix& points() const {
    if (n_terms() > 1) return points_;
    const Indices& path = map_.paths()[0];
    return values_[path.empty() ? 0 : 1 + path.back()];
  }

  /// From ∂L/∂z to ∂L/∂x.
  [[nodiscard]] Matrix pull_back(const Matrix& in_points) const {
    Matrix sum = Matrix::Zero(in_points.rows(), values_[0].cols());
    for (Index t = 0; t < n_terms(); ++t) {
      Matrix gradient = map_.columns_of(t, in_points);
      backwards(t, [&](const auto& stage, const Visit& at) {
        gradient = stage.pull_back(workers_, at.x, gradient);
      });
      sum += gradient;
    }
    return sum;
  }

  /// From ∂L/∂z to ∂L/∂(each parameter's value).
  [[nodiscard]] Vector parameter_gradient(Matrix in_points) const {
    Vector all = Vector::Zero(map_.parameters().size());
    for (Index t = 0; t < n_terms(); ++t) {
      Matrix gradient =
          n_terms() > 1 ? Matrix(map_.columns_of(t, in_points)) : std::exchange(in_points, {});
      backwards(t, [&](const auto& stage, const Visit& at) {
        if (const Index n = stage.parameters.size(); n > 0)
          all.segment(at.first_parameter, n) += stage.gradient(workers_, at.x, at.z, gradient);
        if (!at.is_first) gradient = stage.pull_back(workers_, at.x, gradient);
      });
    }
    return all;
  }

  /// A stage on a path.
  struct Visit {
    const Matrix& x;
    const Matrix& z;
    Index first_parameter;
    bool is_first;
  };

  /// Calls use(stage, visit) along a term's path, from its end.
  template <class Use>
  void backwards(Index term, const Use& use) const {
    const Indices& path = map_.paths()[term];
    for (Index k = count(path) - 1; k >= 0; --k) {
      const Visit at{values_[k > 0 ? 1 + path[k - 1] : 0], values_[1 + path[k]],
                     map_.first_parameter(path[k]), k == 0};
      std::visit([&](const auto& stage) { use(stage, at); }, map_.stages()[path[k]]);
    }
  }

 private:
  [[nodiscard]] Index n_terms() const { return count(map_.paths()); }

  Workers& workers_;
  InputMap map_;
  std::vector<Matrix> values_;  // x, and then the output of each stage.
  Matrix points_;               // Only for several paths.
};

}  // namespace mrvr::detail
