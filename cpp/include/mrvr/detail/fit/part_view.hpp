// What one part of a model sees of any rows: some outputs, less their drift, and with weights that
// allow for a floor under the noise.
#pragma once

#include "mrvr/detail/data/outlier_cells.hpp"
#include "mrvr/detail/kernel/design.hpp"
#include "mrvr/detail/kernel/near_one.hpp"
#include "mrvr/detail/model/expansion.hpp"

namespace mrvr::detail {

struct DriftTerm {
  MeanFunction mean;
  double coefficient = 0;
};

/// The drift as a plain sum, without its variance.
inline std::vector<DriftTerm> terms_of(const ExternalDrift& drift) {
  std::vector<DriftTerm> terms;
  for (Index s = 0; s < drift.size(); ++s) {
    terms.push_back({drift.sources[s], drift.coefficients[s]});
    for (DriftTerm& term : terms_of(drift.sources[s].drift))
      terms.push_back({std::move(term.mean), drift.coefficients[s] * term.coefficient});
  }
  return terms;
}

struct PartView {
  Index n_columns = 0;   ///< Of Y.
  Indices outputs = {};  ///< Empty if it sees Y as it is.
  std::vector<DriftTerm> drift = {};
  NoiseComponents floor = {};

  /// Its columns of y, without the outliers and the drift.
  [[nodiscard]] Matrix targets(Workers& workers, const Table& x, const Table& y,
                               const OutlierCells& outliers) const {
    require_memory(8 * real(y.rows() * count(outputs)), "adapt, which copies columns of Y,",
                   "fit fewer rows");
    Matrix own(y.rows(), count(outputs));
    for (Index first = 0; first < y.rows(); first += block_rows) {
      workers.checkpoint();
      const Indices rows = range(std::min(block_rows, y.rows() - first), first);
      Matrix all = read_rows(y, rows);
      outliers.mask(all, rows);
      own.middleRows(first, count(rows)) = pick_cols(all, outputs);
    }
    subtract_drift(workers, x, own);
    return own;
  }

  void subtract_drift(Workers& workers, const Table& x, Matrix& y) const {
    for (const DriftTerm& term : drift) {
      const MeanFunction& mean = term.mean;
      const double flops = real(x.rows() * mean.basis.size()) * mean.basis.flops_per_value();
      workers.run_blocks(x.rows(), block_rows, flops, [&](Index first, Index n) {
        const Matrix points = mean.map()(workers, read_rows(x, range(n, first)));
        const Matrix values = mean.basis.at(points);
        Matrix own = mean.mean_from(values);
        NearOneKernel(mean.basis, points, values).refine(mean.bias, mean.weights, own);
        y.middleRows(first, n) -= term.coefficient * own;
      });
    }
  }

  /// A weight of 0 stays 0, and so do empty ones, which are all 1.
  [[nodiscard]] Vector weights(const Vector& given) const {
    return floor.shared > 0 ? floor.variances(given).cwiseInverse() : given;
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive(self.n_columns, self.outputs, self.floor.own, self.floor.shared);
    archive.list(self.drift, [&](auto& term) {
      Basis::layout(archive, term.mean.basis);
      archive(term.mean.weights, term.mean.bias, term.coefficient);
    });
  }
};

}  // namespace mrvr::detail
