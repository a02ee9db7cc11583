// The smooth fields of the variance terms, which only draws and joint covariances need to know.
//
// A field has an RBF correlation between points. The outputs of a part are treated as independent
// and of variance 1 everywhere, and the whole then scales and correlates them.
#pragma once

#include "mrvr/detail/model/block.hpp"

namespace mrvr::detail {

inline bool has_fields(const Expansion& expansion, bool is_part) {
  return is_part || !expansion.covariances.extrapolation.empty() || !expansion.drift.empty();
}

/// A field varies as fast as the bases can: over the typical distance between neighbours.
inline double field_length(const Expansion& expansion, bool is_part) {
  if (expansion.widens_by_distance) return expansion.uncertainties[0].threshold;
  return has_fields(expansion, is_part) ? std::min(1.0, spacing(expansion.basis.centres, 0.5)) : 1;
}

/// Those of a part can be scaled to a variance of 1, even where they are 0.
inline PerTerm<VarianceTerm> terms_to_draw(const ExpansionBlock& at, const Uncertainty& pattern,
                                           bool is_part) {
  PerTerm<VarianceTerm> terms = at.terms(pattern);
  for (VarianceTerm& term : terms) {
    if (is_part) term.field.array() += 1e-100;
  }
  return terms;
}

/// Fields of variance 1, as sums of a cosine and a sine at each of some random frequencies: Rahimi
/// and Recht, "Random features for large-scale kernel machines", as in GPyTorch's RFFKernel.
class FourierFeatures {
 public:
  static constexpr Index n_frequencies = 64;
  static constexpr Index size = 2 * n_frequencies;

  FourierFeatures() = default;

  /// So many independent sets.
  FourierFeatures(Random& random, Index dimensions, Index sets, double length)
      : frequencies_(random.normal(dimensions, n_frequencies * sets)), length_(length) {}

  /// Of each set in turn, times √n_frequencies.
  [[nodiscard]] Matrix at(const Matrix& points) const {
    Matrix phases = Matrix::Zero(points.rows(), frequencies_.cols());
    loops.add_product(phases, 1 / length_, Form::ab, points, frequencies_);
    Matrix features(phases.rows(), 2 * phases.cols());
    for (Index first = 0; first < phases.cols(); first += n_frequencies) {
      const auto own = phases.middleCols(first, n_frequencies).array();
      features.middleCols(2 * first, size) << own.cos(), own.sin();
    }
    return features;
  }

 private:
  Matrix frequencies_;
  double length_ = 1;
};

}  // namespace mrvr::detail
