// The hyperparameters of the exact process, refined on many more rows than it could see. Sparse
// processes of growing size have the same objective, proposals and comparison.
#pragma once

#include "mrvr/detail/select/exact_fit.hpp"
#include "mrvr/detail/select/sparse_objective.hpp"

namespace mrvr::detail {

class SparseHyperparameterFit {
 public:
  SparseHyperparameterFit(Workers& workers, const Dataset& data, const HyperparameterFit& exact,
                          Monitor& monitor)
      : workers_(workers),
        data_(data),
        exact_(exact),
        rows_(exact.rows()),
        monitor_(monitor),
        selection_(exact.selection()),
        guide_{{}, Vector::Ones(data.size())} {
    const Indices& all = rows_.independent();
    const auto cut = all.end() - std::min(count(all) / 6, most_validation_rows);
    training_rows_.assign(all.begin(), cut);
    validation_rows_.assign(cut, all.end());
  }

  /// What the exact process selected, unless the rows prefer something else.
  Selection run() {
    Estimate given = exact_.best();
    if (!given.is_learned() || !exact_.is_to_be_refined() || monitor_.stopped()) return selection_;
    const NoiseRatio& noise = selection_.hyperparameters.noise;
    const GpProblem first = rows_.independent_problem(head(training_rows_, few_rows), noise.shares);
    if (first.targets.cols() == 0) return selection_;
    given.noise.set_typical(noise.value / first.noise.typical_weight);

    const Trial refined = refinement(given);
    const Trial narrower = narrower_start(workers_, rows_, given);
    const auto [best, is_refined] = decision(given, narrower, refined);
    if (monitor_.selecting()) return selection_;

    Selection selection = selection_;
    selection.hyperparameters.kernel = best.fixed_kernel();
    selection.hyperparameters.noise.value = best.noise.typical() * first.noise.typical_weight;
    selection.importance = guide_.importance;
    if (!is_refined) return selection;
    FitHints& hints = selection.hints;
    hints.effective_parameters =
        best.effective_parameters / (real(count(training_rows_)) * rows_.independent_outputs);
    hints.selection_bias = 1;
    hints.optimism = hyperparameter_selection_bias(hints.effective_parameters);
    selection.inducing_rows = pick(data_.rows, guide_.included);
    return selection;
  }

 private:
  // These bound the time to a second or two.
  static constexpr Index few_rows = SparseObjective::pool_size;
  static constexpr Index most_validation_rows = 2000;
  static constexpr Index pilot_inducing = 250;
  static constexpr int pilot_steps = 12;
  static constexpr int main_steps = 8;
  static constexpr Index most_inducing = 600;
  static constexpr double most_step_cost = 2.5e9;  // rows·inducing²
  static constexpr Index most_deciding_inducing = 1200;

  [[nodiscard]] SparseObjective objective(SparseObjective::Scope scope, InducingGuide guide) const {
    return {workers_,         rows_,   selection_.hyperparameters.noise.shares, std::move(scope),
            std::move(guide), monitor_};
  }

  /// The maximum from a start, with a larger metric if so many rows pay for one. It leaves the
  /// guide to its inducing points.
  Estimate with_best_metric(SparseObjective& objective, const Estimate& start) const {
    std::vector<Proposal> proposals{larger_metric(objective, MetricKind::ard)};
    if (exact_.allows_full_metric())
      proposals.push_back(larger_metric(objective, MetricKind::full));
    return with_proposals(objective.maximized(start), proposals, monitor_);
  }

  /// The maximum on all training rows, unless a cheap pilot finds no clear gain.
  /// Its inducing points are denser where the pilot erred.
  Trial refinement(const Estimate& given) {
    SparseObjective pilot =
        objective({head(training_rows_, few_rows), {}, pilot_inducing, pilot_steps}, guide_);
    const Estimate start = pilot.evaluated(given);
    Estimate best = with_best_metric(pilot, given);
    if (!best.is_learned() || !better(best.squares, start.squares, Burden::on_the_trial))
      return std::nullopt;
    guide_ = pilot.guide(best);

    const Index all = count(training_rows_);
    const auto affordable = static_cast<Index>(std::sqrt(most_step_cost / real(all)));
    const Index inducing = std::min({affordable, all / 4, most_inducing});
    SparseObjective main =
        objective({training_rows_, {}, inducing, main_steps}, {{}, guide_.importance});
    best = with_best_metric(main, best);
    if (!best.is_learned()) return std::nullopt;
    guide_ = main.guide(best);
    return best;
  }

  /// Few inducing points favour a wide kernel, and the rows that a maximum has seen favour it. So
  /// the choice and the width are left to the validation rows, and to a number of points that grows
  /// with the rows, as the final model's does. It also says whether the `refined` won.
  std::pair<Estimate, bool> decision(const Estimate& given, const Trial& narrower,
                                     const Trial& refined) const {
    const Index all = count(training_rows_);
    const auto wanted = static_cast<Index>(10 * std::sqrt(real(all)));
    const SparseObjective::Scope scope{head(training_rows_, few_rows), validation_rows_,
                                       std::min({wanted, all / 2, most_deciding_inducing})};
    SparseObjective plain = objective(scope, {{}, guide_.importance});
    SparseObjective own = objective(scope, guide_);
    const auto with_rival = [&](const Estimate& best, Objective& on, const Trial& rival) {
      const auto trial = [&](const Estimate&) { return rival ? on.evaluated(*rival) : rival; };
      return with_proposals(best, {{trial, Burden::none}}, monitor_);
    };
    const Estimate unrefined = with_rival(plain.evaluated(given), plain, narrower);
    const Estimate best = with_rival(unrefined, own, refined);
    const bool is_refined = best.log_posterior != unrefined.log_posterior;
    return {with_steps(best, is_refined ? own : plain, {0.3, 0}, Burden::none, monitor_),
            is_refined};
  }

  Workers& workers_;
  const Dataset& data_;
  const HyperparameterFit& exact_;
  const GpRows& rows_;
  Monitor& monitor_;
  Selection selection_;  // The exact process's.
  InducingGuide guide_;
  Indices training_rows_;
  Indices validation_rows_;
};

}  // namespace mrvr::detail
