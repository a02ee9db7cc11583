// The student: a dense process's posterior mean, compressed to a few bases.
//
// That mean minimises ‖Y − f‖² + λ‖f‖²ₖ over all functions. The student minimises the same over
// the span of its bases, and the excess is its squared distance from the teacher in units of the
// posterior's own spread. The search makes that small. docs/automatic.md has the whole method.
#pragma once

#include "mrvr/detail/search/fast/subset.hpp"
#include "mrvr/detail/solve/exam.hpp"
#include "mrvr/detail/solve/solve.hpp"
#include "mrvr/detail/solve/span_posterior.hpp"

namespace mrvr::detail {

/// By how much a student's own leave-one-out errors understate its squared error. The rows chose
/// the bases, so in generalised cross-validation each basis counts as several parameters.
inline double selection_optimism(Index bases, double rows) {
  constexpr double parameters_per_basis = 2.5;
  const double share = real(bases) / rows;
  const double left = 1 - parameters_per_basis * share;
  return left > 0 ? std::pow((1 - share) / left, 2) : infinity;
}

/// A student whose own squared error is below this share of its teacher's has clearly done better.
inline constexpr double clear_win = 0.8;

class Student {
 public:
  /// `ridge` is λ.
  Student(Workers& workers, const Regression& problem, const Exam& exam, const Basis& candidates,
          const Outputs& outputs, double ridge, bool intercept)
      : workers_(workers),
        problem_(problem),
        exam_(exam),
        candidates_(candidates),
        outputs_(outputs),
        ridge_(ridge),
        fixed_(intercept ? 1 : 0),
        targets_(outputs.standardized_for(problem)),
        exam_targets_(outputs.standardized_for(exam.problem)) {}

  /// The bases, ascending, with the α at which each one's weights are typical.
  Solution compress(const SearchSettings& settings, Path& path) {
    Solution solution;
    solution.active = choose_bases(settings, path, solution.capped);
    const SpanPosterior posterior(workers_, problem_.design.columns(workers_, solution.active),
                                  span_root(workers_, basis_of(solution.active)), ridge_, targets_);
    factor_ = invert_upper(workers_, posterior.root());
    weights_ = product(workers_, Form::ab, factor_, posterior.coordinates());
    own_ = posterior.at(exam_.problem.design.columns(workers_, solution.active), exam_targets_);

    const Vector variances = own_noise(posterior);
    const Vector sizes = weights_.cwiseAbs2() * variances.cwiseInverse() / real(variances.size());
    solution.alpha = sizes.cwiseMax(1e-100).cwiseInverse();
    solution.noise = outputs_.noise;
    if (!solution.noise[0].known()) solution.noise[0].set(variances);
    return solution;
  }

  /// One row for each basis, the constant first, and one column for each standardised output.
  [[nodiscard]] const Matrix& weights() const { return weights_; }
  /// The root of (ΦᵀΦ + λK)⁻¹.
  [[nodiscard]] const Matrix& factor() const { return factor_; }
  [[nodiscard]] double ridge() const { return ridge_; }
  [[nodiscard]] double optimism() const {
    return selection_optimism(factor_.cols(), problem_.rows);
  }
  [[nodiscard]] const AtRows& own() const { return own_; }
  [[nodiscard]] const AtRows& teacher() const { return teacher_; }
  /// Of the standardised outputs. Over λ, they are the process's prior variances.
  [[nodiscard]] const Vector& teacher_noise() const { return teacher_noise_; }

 private:
  /// More outputs than this are searched through as many random sums of them.
  static constexpr Index most_targets = 32;

  [[nodiscard]] Basis basis_of(const Indices& columns) const {
    Indices functions(columns.begin() + fixed_, columns.end());
    for (Index& column : functions) --column;
    return candidates_.subset(functions);
  }

  [[nodiscard]] Vector floored(const Vector& squares, double freedom) const {
    const double floor = least_noise_share * problem_.ones.squaredNorm() / problem_.rows;
    return squares.array() / std::max(freedom, 1.0) + floor;
  }

  [[nodiscard]] Vector noise_variances(const SpanPosterior& posterior) const {
    return floored(posterior.scatter(), problem_.rows - real(fixed_));
  }

  /// The scatter trusts that every output shares the same part of its error within groups. The
  /// residuals, over the freedom that the fit leaves them, need no such trust.
  [[nodiscard]] Vector own_noise(const SpanPosterior& posterior) const {
    if (exam_.relevance.minCoeff() == 1) return noise_variances(posterior);
    const Vector freedom = exam_.groups.counts() - squared_row_norms(own_.features);
    return floored(exam_.squares(own_.residuals), exam_.relevance.dot(freedom));
  }

  Indices choose_bases(const SearchSettings& settings, Path& path, bool& capped) {
    // Without noise to damp it, a basis that is mostly span_root's jitter would get a large weight.
    const double margin = ridge_ < 1e4 * least_unspanned ? 3 : 1;
    const Skeleton skeleton(workers_, candidates_, margin * least_unspanned);
    Indices columns = range(fixed_);
    for (const Index pivot : skeleton.pivots) columns.push_back(1 + pivot);
    // Where not every row is a candidate, what they cannot span adds to the noise.
    const bool may_add_noise =
        problem_.rows > 1.5 * real(candidates_.size()) && !outputs_.noise[0].known();
    const SpanPosterior teacher(workers_, problem_.design.columns(workers_, columns),
                                pick_rows(skeleton.factor, skeleton.pivots).transpose(), ridge_,
                                targets_, may_add_noise ? problem_.rows : 0);
    ridge_ = teacher.ridge();
    teacher_noise_ = noise_variances(teacher);
    const Matrix all = teacher.root_for(skeleton.factor);
    const Design design =
        Design::of_matrix(real(fixed_) * all.col(0), all.rightCols(candidates_.size()));

    Random random(settings.seed);
    const Index outputs = teacher_noise_.size();
    const Matrix mixing =
        teacher_noise_.cwiseSqrt().cwiseInverse().asDiagonal() *
        (outputs <= most_targets
             ? Matrix(Matrix::Identity(outputs, outputs))
             : Matrix(random.signs(outputs, most_targets) / std::sqrt(real(most_targets))));
    const Matrix targets = product(workers_, Form::ab, teacher.coordinates(), mixing);
    Ranking ranking{columns, design.columns(workers_, columns), targets};
    rank_by_removal(workers_, ranking, fixed_);
    teacher_ = teacher.at(exam_.problem.design.columns(workers_, columns), exam_targets_);

    const Index needed = bases_needed(ranking, mixing);
    const Index size = std::min(needed, fixed_ + settings.max_vectors);
    capped = size < needed;

    Indices chosen = record_additions(ranking, size, path);
    std::sort(chosen.begin(), chosen.end());
    if (count(chosen) == fixed_ || path.ended() || !settings.thorough) return chosen;
    return Exchange(workers_, design, targets, path)
        .improve(chosen, settings.tolerance, capped ? 30 : 4);
  }

  /// The fewest leading bases whose mean differs little from the teacher's, beside the teacher's
  /// own leave-one-out errors and beside its uncertainty about the function.
  [[nodiscard]] Index bases_needed(const Ranking& ranking, const Matrix& mixing) const {
    constexpr double share_of_error = 0.08;
    constexpr double share_of_uncertainty = 0.1;
    Matrix features = exam_.problem.design.columns(workers_, ranking.order);
    divide(workers_, features, ranking.root);
    Eigen::ArrayXd freedom = (1 - squared_row_norms(teacher_.features).array()).max(least_freedom);
    const Matrix errors = product(workers_, Form::ab, teacher_.residuals, mixing);
    const auto total = [&](const auto& values) { return (exam_.tempering.array() * values).sum(); };
    const double error = total(squared_row_norms(errors).array() / freedom.square());
    const double uncertainty = real(mixing.rows()) * total(1 / freedom - 1);
    const double allowed = std::min(share_of_error * error, share_of_uncertainty * uncertainty);

    Matrix gap = Matrix::Zero(features.rows(), mixing.cols());
    Index faithful = features.cols();
    Index best = 0;
    double least_error = clear_win * error;
    for (Index size = features.cols() - 1; size >= fixed_; --size) {
      const auto feature = features.middleCols(size, 1);
      loops.add_product(gap, 1, Form::ab, feature, Matrix(ranking.coordinates.row(size)));
      freedom += feature.col(0).array().square();
      if (faithful == size + 1 &&
          total(squared_row_norms(gap).array() / (freedom * freedom.sqrt())) <= allowed) {
        faithful = size;
      }
      const double optimism = selection_optimism(size, problem_.rows);
      if (optimism == infinity) continue;
      const double own =
          optimism * total(squared_row_norms(errors + gap).array() / freedom.square());
      if (own < least_error) std::tie(best, least_error) = std::pair(size, own);
    }
    return best > 0 ? std::min(best, faithful) : faithful;
  }

  /// As many of the leading bases as the path allows, up to `size`.
  Indices record_additions(const Ranking& ranking, Index size, Path& path) const {
    const Vector gains = 0.5 * squared_row_norms(ranking.coordinates);
    double value = -0.5 * problem_.rows * (teacher_noise_.array().log() + log_two_pi + 1).sum() -
                   gains.tail(gains.size() - fixed_).sum();
    Indices chosen = range(fixed_);
    for (Index k = fixed_; k < size && path.may_step(); ++k) {
      chosen.push_back(ranking.order[k]);
      value += gains[k];
      path.record({ranking.order[k], Action::add, gains[k], value, k + 1 - fixed_});
    }
    return chosen;
  }

  Workers& workers_;
  const Regression& problem_;
  const Exam& exam_;
  const Basis& candidates_;
  const Outputs& outputs_;
  double ridge_;
  Index fixed_;  // How many constants come before the bases: one or none.
  Matrix targets_;
  Matrix exam_targets_;

  Vector teacher_noise_;
  AtRows teacher_;
  AtRows own_;
  Matrix weights_;
  Matrix factor_;
};

}  // namespace mrvr::detail
