// Held-out errors for the sparse model. Its own leave-one-out errors are too small, because the
// same rows chose its inducing points. So those of the reference posterior stand in, plus the gap
// between the two.
#pragma once

#include "mrvr/detail/calibrate/sparse_variance.hpp"
#include "mrvr/detail/sparsify/posterior.hpp"

namespace mrvr::detail {

/// A sparse model whose own squared error is below this share of the reference's, even with its
/// selection bias, has clearly done better.
inline constexpr double clear_win = 0.8;

/// The features of each left-out set's rows if the bases that are centred on them were left out
/// too. Those bases' rows G of the factor span what goes: F − F Gᵀ(GGᵀ)⁻¹G.
inline Matrix without_own_bases(Workers& workers, Matrix features, const Expansion& expansion,
                                const ValidationRows& rows) {
  const Indices& sources = expansion.basis.sources;
  for (const Indices& group : rows.left_out.sets) {
    Indices own;
    for (const Index row : pick(rows.data.rows, group)) {
      const auto found = std::lower_bound(sources.begin(), sources.end(), row);
      if (found != sources.end() && *found == row) own.push_back(1 + (found - sources.begin()));
    }
    if (own.empty()) continue;
    Matrix directions = pick_rows(expansion.uncertainties[0].factor, own).transpose();
    solve_right_upper(workers, directions,
                      jittered_cholesky(workers, gram(workers, directions), 1e-13));
    Matrix kept = pick_rows(features, group);
    add_product(workers, kept, -1, Form::abt, product(workers, Form::ab, kept, directions),
                directions);
    put_rows(features, group, kept);
  }
  return features;
}

/// Turns each column of `gaps` between the two's fits into an error at a new row.
inline void add_reference_errors(Matrix& gaps, const Residuals& reference, const Vector& leverage,
                                 const Vector& weights) {
  const Eigen::ArrayXd inflation = (leverage.array() + 1).sqrt();
  for (Index v = 0; v < gaps.cols(); ++v) {
    // At a new row the two are uncorrelated. Here the gap includes noise that the reference fitted.
    auto gap = gaps.col(v);
    const auto errors = reference.errors.col(v);
    gap.array() *= inflation;
    const Vector weighted = weights.cwiseProduct(errors);
    gap += (1 - gap.dot(weighted) / std::max(errors.dot(weighted), 1e-290)) * errors;
  }
}

/// For each output: the mean square by which errors between the lines of a grid exceed those at
/// its rows.
inline Vector errors_between_levels(Workers& workers, const FittedRows& fitted,
                                    const ValidationRows& rows) {
  if (rows.left_out.levels.empty()) return Vector::Zero(fitted.residuals.cols());
  const auto squares_without = [&](const Partition& sets) {
    return fitted.left_out(workers, sets).squares();
  };
  const Matrix further =
      rows.left_out.between_levels(squares_without(rows.left_out.sets), squares_without);
  return further.transpose().lazyProduct(rows.weights) / rows.counts.sum();
}

/// The `expansion` has the model's bases and factor, and `bias` is its basis_selection_bias.
inline SparseResiduals held_out_errors(Workers& workers, const SparsePosterior& model,
                                       const SparsePosterior& reference, double bias,
                                       const Expansion& expansion, const ValidationRows& rows,
                                       const FitHints& hints) {
  const Partition& sets = rows.left_out.sets;
  const Indices seen = stratified(model.noise.size(), most_dense_outputs);
  // Of some values of the outputs seen, in units of the reference's noise.
  const auto mean_square = [&](const Matrix& values) {
    return rows.capped_weights.dot(
               values.cwiseAbs2().lazyProduct(pick(reference.noise, seen).cwiseInverse())) /
           (real(values.cols()) * rows.groups.counts().sum());
  };
  const Residuals of_reference = reference.fitted.left_out(workers, sets);
  const Residuals own =
      FittedRows{model.fitted.features, pick_cols(model.fitted.residuals, seen)}.left_out(workers,
                                                                                          sets);

  Matrix errors = evaluated(model.fitted.residuals - reference.fitted.residuals);
  const double gap = mean_square(pick_cols(errors, seen));
  add_reference_errors(errors, of_reference, own.leverage, rows.capped_weights);
  if (bias * mean_square(own.errors) < clear_win * mean_square(pick_cols(errors, seen)))
    errors = std::sqrt(bias) * model.fitted.left_out(workers, sets).errors;
  if (hints.selection_bias != 1) errors *= std::sqrt(hints.selection_bias);

  const FittedRows bare{without_own_bases(workers, model.fitted.features, expansion, rows),
                        Matrix(rows.data.size(), 0)};
  return {{std::move(errors), {}, own.leverage, {}, hints.effective_parameters},
          (own.leverage - bare.left_out(workers, sets).leverage).cwiseMax(0.0),
          of_reference.leverage,
          reference.noise,
          gap,
          reference.ridge.noise_ratio(),
          errors_between_levels(workers, reference.fitted, rows)};
}

}  // namespace mrvr::detail
