// The student of one panel: the teacher's posterior, within the span of the bases that were chosen.
#pragma once

#include "mrvr/detail/solve/shortlist.hpp"

namespace mrvr::detail {

class Student {
 public:
  /// `chosen` are ascending columns of Φ.
  Student(Workers& workers, const Tutor& tutor, const Pool& pool, const Indices& chosen)
      : tutor_(tutor) {
    const SpanPosterior posterior(workers, tutor.problem().design.columns(workers, chosen),
                                  span_root(workers, pool.basis_of(chosen)), ridge(),
                                  tutor.targets());
    factor_ = invert_upper(workers, posterior.root());
    weights_ = posterior.weights();
    own_ = posterior.at(tutor.exam().problem.design.columns(workers, chosen), tutor.exam_targets());

    // The scatter trusts that every output shares the same part of its error within groups. The
    // residuals, over the freedom that the fit leaves them, need no such trust.
    const Exam& exam = tutor.exam();
    const Vector freedom = exam.groups.counts() - squared_row_norms(own_.features);
    noise_ = exam.relevance.minCoeff() == 1
                 ? tutor.floored(posterior.scatter(), tutor.problem().rows - real(pool.fixed))
                 : tutor.floored(exam.squares(own_.residuals), exam.relevance.dot(freedom));
  }

  /// One row for each basis, the constant first, and one column for each standardised output.
  [[nodiscard]] const Matrix& weights() const { return weights_; }
  [[nodiscard]] const Vector& noise() const { return noise_; }
  /// For each basis, the sum over the outputs of its squared weight over their noise.
  [[nodiscard]] Vector sizes() const {
    return squared_row_norms(weights_ * noise_.cwiseSqrt().cwiseInverse().asDiagonal());
  }
  /// The root of (ΦᵀΦ + λK)⁻¹.
  [[nodiscard]] const Matrix& factor() const { return factor_; }
  /// λ
  [[nodiscard]] double ridge() const { return tutor_.posterior().ridge(); }
  [[nodiscard]] double optimism() const {
    return selection_optimism(factor_.cols(), tutor_.problem().rows);
  }
  [[nodiscard]] const AtRows& own() const { return own_; }
  [[nodiscard]] const AtRows& teacher() const { return tutor_.at_rows(); }
  [[nodiscard]] const Vector& teacher_noise() const { return tutor_.noise(); }

 private:
  const Tutor& tutor_;
  AtRows own_;
  Matrix weights_;
  Matrix factor_;
  Vector noise_;
};

}  // namespace mrvr::detail
