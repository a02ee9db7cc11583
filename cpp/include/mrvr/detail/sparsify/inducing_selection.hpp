// Which candidates become the sparse model's inducing points, and how many.
//
// The reference posterior's mean minimises ‖Y − f‖² + λ‖f‖²ₖ over all candidates. The sparse model
// minimises the same over its own, and the excess is its squared distance from the reference, in
// units of the posterior's variance. The search makes that small. With missing values each pattern
// has its own measure of distance, and their mean stands for all. docs/automatic.md has the method.
#pragma once

#include "mrvr/detail/sparsify/backward_elimination.hpp"
#include "mrvr/detail/sparsify/pattern_fit.hpp"
#include "mrvr/detail/sparsify/swap_search.hpp"

namespace mrvr::detail {

class InducingSelection {
 public:
  /// More outputs than this are searched through as many random sums of them.
  static constexpr Index most_targets = 32;

  /// Each pattern gets at most `share` targets.
  InducingSelection(Workers& workers, const Candidates& candidates,
                    const std::vector<const PatternFit*>& fits, Index share, std::uint64_t seed)
      : workers_(workers), candidates_(candidates) {
    Random random(seed);
    double weight = 0;
    Index targets = 0;
    for (const PatternFit* fit : fits) {
      const Vector& noise = fit->reference().noise;
      const Index width = noise.size();
      const Matrix mixing =
          noise.cwiseSqrt().cwiseInverse().asDiagonal() *
          (width <= share ? Matrix(Matrix::Identity(width, width))
                          : Matrix(random.signs(width, share) / std::sqrt(real(share))));
      patterns_.push_back({*fit, mixing, targets, fit->problem().ones.squaredNorm()});
      targets += mixing.cols();
      outputs_ += real(width);
      weight += real(width) * patterns_.back().weight;
    }
    for (PatternTargets& pattern : patterns_)
      pattern.weight = count(patterns_) > 1 ? pattern.weight * outputs_ / weight : 1;
    pose(targets);
  }

  /// Its `active` columns of Φ are ascending.
  Solution choose(const SearchSettings& settings, StepLog& history) {
    const Index fixed = candidates_.fixed;
    const Ranking ranking = backward_elimination(
        workers_, design_.columns(workers_, candidates_.columns), targets_, fixed);
    const Indices order = pick(candidates_.columns, ranking.order);
    std::optional<Rotated> leading;
    Index needed = 0;
    for (const Index most : {likely_enough(ranking), count(order)}) {
      leading.emplace(workers_, design_.columns(workers_, head(order, most)), targets_);
      needed = bases_needed(head(order, most), *leading);
      if (needed < most || most == count(order)) break;
    }
    const Index size = std::min(needed, fixed + settings.max_vectors);

    Solution solution;
    solution.capped = size < needed;
    solution.active =
        ascending_and_distinct(record_additions(head(order, size), *leading, history));
    if (count(solution.active) == fixed || history.ended()) return solution;
    solution.active = SwapSearch(workers_, design_, targets_, history)
                          .improve(solution.active, settings.tolerance, solution.capped ? 30 : 4);
    return solution;
  }

 private:
  struct PatternTargets {
    const PatternFit& fit;
    Matrix mixing;  // From its outputs to its targets.
    Index first;    // Of those.
    double weight;  // Of its rows, over the mean of all outputs'.
  };

  /// For each number of leading bases, as means over the outputs.
  struct SizeCurves {
    Vector distance;   // From the reference, over what is allowed.
    Vector own_error;  // Over the reference's; infinite where it cannot be told.
  };

  /// The least-squares problem whose sum of squares is the distance from the reference.
  void pose(Index targets) {
    Matrix chol = patterns_[0].fit.reference().ridge.feature_chol();
    if (count(patterns_) > 1) {
      Matrix mean = Matrix::Zero(chol.rows(), chol.cols());
      for (const PatternTargets& pattern : patterns_) {
        const Matrix& own = pattern.fit.reference().ridge.feature_chol();
        add_symmetric(workers_, mean, real(pattern.mixing.rows()) / outputs_, Form::atb, own, own);
      }
      chol = jittered_cholesky(workers_, mean);
    }
    const Matrix all = precision_root(workers_, chol, candidates_.pivoted.factor);
    design_ = Design::of_matrix(real(candidates_.fixed) * all.col(0),
                                all.rightCols(candidates_.basis.size()));

    targets_.resize(chol.rows(), targets);
    for (const auto& [fit, mixing, first, weight] : patterns_) {
      const NystromRidge& ridge = fit.reference().ridge;
      Matrix own = product(workers_, Form::ab, ridge.rotated_targets(), mixing);
      if (count(patterns_) > 1) {
        Matrix weights = own.transpose();
        solve_right_upper(workers_, weights, ridge.feature_chol(), true);
        own = std::sqrt(weight) * product(workers_, Form::abt, chol, weights);
      }
      targets_.middleCols(first, own.cols()) = own;
    }
  }

  /// So many leading bases leave a small part of the distance that bases_needed is likely to allow.
  /// The others then need not be looked at.
  [[nodiscard]] Index likely_enough(const Ranking& ranking) const {
    double determined = 0;
    for (const PatternTargets& pattern : patterns_) {
      const Vector complement = pattern.fit.reference().fitted.leverage_complement();
      determined += real(pattern.mixing.rows()) * (1 - complement.array()).sum();
    }
    Index size = count(ranking.order);
    double spare = share_of_error() * determined / 4;
    while (size > candidates_.fixed + 1 && ranking.gains[size - 1] <= spare)
      spare -= ranking.gains[--size];
    return std::min(size + 8, count(ranking.order));
  }

  /// Whoever asks for a form wants accuracy more than a small model.
  [[nodiscard]] double share_of_error() const {
    return candidates_.basis.kernel.has_form() ? 0.02 : 0.08;
  }

  /// The fewest of these leading bases whose mean differs little from the reference's, beside that
  /// one's leave-one-out errors and beside its uncertainty about the function.
  [[nodiscard]] Index bases_needed(const Indices& columns, const Rotated& leading) const {
    const Index all = count(columns);
    SizeCurves curves{Vector::Zero(all), Vector::Zero(all)};
    for (const PatternTargets& pattern : patterns_) add_curves(columns, leading, pattern, curves);

    Index faithful = all;
    while (faithful > candidates_.fixed && curves.distance[faithful - 1] <= 1) --faithful;
    Index best = 0;
    double least_error = clear_win;
    for (Index size = all - 1; size >= candidates_.fixed; --size) {
      if (curves.own_error[size] < least_error)
        std::tie(best, least_error) = std::pair(size, curves.own_error[size]);
    }
    return best > 0 ? std::min(best, faithful) : faithful;
  }

  /// The leave-one-out errors of FittedRows, updated as one feature after another goes.
  void add_curves(const Indices& columns, const Rotated& leading, const PatternTargets& pattern,
                  SizeCurves& curves) const {
    constexpr double share_of_uncertainty = 0.1;
    const PatternFit& fit = pattern.fit;
    Matrix features = fit.validation_design().columns(workers_, columns);
    solve_right_upper(workers_, features, leading.chol);
    features /= std::sqrt(pattern.weight);
    Eigen::ArrayXd complement = fit.reference().fitted.leverage_complement();
    const Matrix errors =
        product(workers_, Form::ab, fit.reference().fitted.residuals, pattern.mixing);
    // An isolated row is hard to predict, and must not excuse errors at all the others.
    const Eigen::ArrayXd variances = fit.validation().capped_weights.array() / complement;
    const Eigen::ArrayXd weights = fit.validation().capped_weights.array() *
                                   (4 * quantile(variances, 0.9) / variances).min(1.0);
    const auto total = [&](const auto& values) { return (weights * values).sum(); };

    const double error =
        std::max(total(squared_row_norms(errors).array() / complement.square()), 1e-290);
    const double uncertainty = real(pattern.mixing.rows()) * total(1 / complement - 1);
    // A reference on fewer candidates has itself used up part of the distance from the exact
    // process.
    const double unspent = candidates_.drawn_from > candidates_.basis.size() ? 0.6 : 1;
    const double allowed =
        unspent *
        std::max(std::min(share_of_error() * error, share_of_uncertainty * uncertainty), 1e-290);
    const double share = real(pattern.mixing.rows()) / outputs_;

    const ConstRef rotated = leading.targets.middleCols(pattern.first, errors.cols());
    Matrix gap = Matrix::Zero(errors.rows(), errors.cols());
    if (count(columns) < count(candidates_.columns)) {
      gap = product(workers_, Form::ab, fit.validation_targets(), pattern.mixing) - errors;
      add_product(workers_, gap, -1, Form::ab, features, rotated);
      complement = complement.max(1 - squared_row_norms(features).array());
    }
    for (Index size = features.cols() - 1; size >= candidates_.fixed; --size) {
      const auto feature = features.middleCols(size, 1);
      loops.add_product(gap, 1, Form::ab, feature, Matrix(rotated.row(size)));
      complement = (complement + feature.col(0).array().square()).min(1.0);
      const Eigen::ArrayXd squares = squared_row_norms(gap);
      double distance = total(squares / (complement * complement.sqrt())) / allowed;
      if (fit.noise_is_known())  // The rows themselves must be met to within it.
        distance = std::max(distance, squares.mean() / real(pattern.mixing.rows()));
      curves.distance[size] += share * distance;
      const double bias = basis_selection_bias(size, fit.problem().rows);
      curves.own_error[size] +=
          bias == infinity
              ? infinity
              : share / error * bias *
                    total(squared_row_norms(errors + gap).array() / complement.square());
    }
  }

  /// As many of these leading bases as the history allows.
  Indices record_additions(const Indices& columns, const Rotated& leading, StepLog& history) const {
    const Index fixed = candidates_.fixed;
    const Vector gains = 0.5 * squared_row_norms(leading.targets);
    double value = -0.5 * leading.squares_left - gains.tail(gains.size() - fixed).sum();
    for (const PatternTargets& pattern : patterns_) {
      value -= 0.5 * pattern.fit.problem().rows *
               (pattern.fit.reference().noise.array().log() + log_two_pi + 1).sum();
    }
    Indices chosen = range(fixed);
    for (Index k = fixed; k < count(columns) && history.may_step(); ++k) {
      chosen.push_back(columns[k]);
      value += gains[k];
      history.record({columns[k], Action::add, gains[k], value, k + 1 - fixed});
    }
    return chosen;
  }

  Workers& workers_;
  const Candidates& candidates_;
  std::vector<PatternTargets> patterns_;
  double outputs_ = 0;
  Design design_;
  Matrix targets_;
};

}  // namespace mrvr::detail
