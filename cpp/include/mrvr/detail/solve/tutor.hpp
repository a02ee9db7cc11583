// The teacher's posterior for one panel, within the span of the student's candidates.
#pragma once

#include "mrvr/detail/solve/exam.hpp"
#include "mrvr/detail/solve/outputs.hpp"
#include "mrvr/detail/solve/span_posterior.hpp"

namespace mrvr::detail {

/// The candidates, and enough of them to span the others.
struct Pool {
  /// Without noise to damp it, a basis that is mostly span_root's jitter would get a large weight.
  Pool(Workers& workers, const Basis& all, double ridge, bool intercept)
      : candidates(all),
        fixed(intercept ? 1 : 0),
        skeleton(workers, all, (ridge < 1e4 * least_unspanned ? 3 : 1) * least_unspanned),
        columns(range(fixed)),
        drawn_from(all.size()) {
    for (const Index pivot : skeleton.pivots) columns.push_back(1 + pivot);
  }

  [[nodiscard]] Basis basis_of(const Indices& chosen) const {
    Indices functions(chosen.begin() + fixed, chosen.end());
    for (Index& column : functions) --column;
    return candidates.subset(functions);
  }

  const Basis& candidates;
  Index fixed;  ///< How many constants come before the bases: one or none.
  Skeleton skeleton;
  Indices columns;   ///< Of Φ: the constant, and the skeleton's.
  Index drawn_from;  ///< So many candidates, which is more if an earlier fit has sifted them.
};

class Tutor {
 public:
  /// `outputs` are those of the `reported` problem, which may also be the one that it learns from.
  /// One λ suited all panels together, so one that is not `alone` may raise it. A lower one would
  /// follow few values too closely.
  Tutor(Workers& workers, const Regression& problem, const Regression& reported, const Exam& exam,
        const Outputs& outputs, const Pool& pool, double ridge, bool alone)
      : problem_(problem),
        exam_(exam),
        outputs_(outputs),
        own_targets_(&problem == &reported ? Matrix() : outputs.standardized_for(problem)),
        own_exam_targets_(&exam.problem == &problem ? Matrix()
                                                    : outputs.standardized_for(exam.problem)),
        posterior_(workers, problem.design.columns(workers, pool.columns),
                   pick_rows(pool.skeleton.factor, pool.skeleton.pivots).transpose(), ridge,
                   targets(),
                   outputs.known.empty() && (!alone || leaves_rows_out(pool)) ? problem.rows : 0),
        noise_(floored(posterior_.scatter(), problem.rows - real(pool.fixed))),
        at_rows_(
            posterior_.at(exam.problem.design.columns(workers, pool.columns), exam_targets())) {}

  [[nodiscard]] const Regression& problem() const { return problem_; }
  [[nodiscard]] const Exam& exam() const { return exam_; }
  [[nodiscard]] const Matrix& targets() const {
    return own_targets_.size() > 0 ? own_targets_ : outputs_.standardized;
  }
  [[nodiscard]] const Matrix& exam_targets() const {
    return own_exam_targets_.size() > 0 ? own_exam_targets_ : targets();
  }
  [[nodiscard]] const SpanPosterior& posterior() const { return posterior_; }
  /// Of the standardised outputs. Over λ, they are the process's prior variances.
  [[nodiscard]] const Vector& noise() const { return noise_; }
  /// Those of the exam.
  [[nodiscard]] const AtRows& at_rows() const { return at_rows_; }

  [[nodiscard]] Vector floored(const Vector& squares, double freedom) const {
    return squares.array() / std::max(freedom, 1.0) + Outputs::least_noise(problem_);
  }

 private:
  /// What the candidates then cannot span adds to the noise.
  [[nodiscard]] bool leaves_rows_out(const Pool& pool) const {
    return problem_.rows > 1.5 * real(pool.drawn_from);
  }

  const Regression& problem_;
  const Exam& exam_;
  const Outputs& outputs_;
  Matrix own_targets_;  // Empty where they would be a copy.
  Matrix own_exam_targets_;
  SpanPosterior posterior_;
  Vector noise_;
  AtRows at_rows_;
};

}  // namespace mrvr::detail
