// adapt="all": the form of the kernel, by a greedy search like that of Duvenaud et al. (2013),
// "Structure discovery in nonparametric regression through compositional kernel search".
//
// To add a form, write a function that gives its starts, and list it in `rounds`.
// docs/adaptive.md has the method.
#pragma once

#include "mrvr/detail/select/corrections.hpp"
#include "mrvr/detail/select/forms/warp_starts.hpp"

namespace mrvr::detail {

/// Whether a trial with a further form should replace the `best` on a problem. `log_choices` is the
/// log of how many like it the proposal chose among, which flatters its evidence and its errors.
inline bool is_better_form(const Estimate& trial, const Estimate& best, const GpProblem& problem,
                           double log_choices = 0) {
  if (!trial.is_learned() || !do_periods_repeat(trial.kernel)) return false;
  const double lead = trial.log_evidence - log_choices - best.log_evidence;
  const double values = problem.independent_values();
  const Matrix squares = std::exp(2 * log_choices / problem.left_out_values()) *
                         form_selection_bias(trial.effective_parameters / values) /
                         form_selection_bias(best.effective_parameters / values) * trial.squares;
  const bool adds_term = count(trial.kernel.terms) > count(best.kernel.terms) ||
                         trial.noise.has_floor != best.noise.has_floor;
  if (lead <= evidence_tie || !adds_term)
    return better(squares, best.squares, lead > 0 ? Burden::none : Burden::on_the_trial);
  // Single rows do not show what a term is worth in a gap or a forecast. So the evidence may excuse
  // as many nats of their errors, up to a tenth more error.
  const double excused = std::max(std::exp(-2 * lead / values), 0.8);
  return better(excused * squares, best.squares, Burden::on_the_best);
}

class FormSearch {
 public:
  /// The rows and the settings must outlive it.
  FormSearch(Workers& workers, const GpRows& rows, const Settings& settings, Monitor& monitor)
      : workers_(workers),
        rows_(rows),
        settings_(settings),
        monitor_(monitor),
        objective_(workers, rows.problem(head(rows.for_exact_process(), most_cheap_rows)), monitor),
        few_(rows.problem(head(rows.for_exact_process(), GpRows::most_first_rows))) {}

  /// The `plain` estimate on `all` the exact process's rows, unless one with a form is better. Most
  /// forms act along the `inputs`, if those are few and the user has not asked for whitening.
  Estimate run(const Estimate& plain, const GpProblem& all, const Coordinates& inputs) {
    if (!plain.is_learned() || few_.targets.cols() == 0) return plain;
    const bool sees_all = problem().rows() == all.rows();
    Estimate best = plain;
    if (plain.coordinates != &inputs && inputs.n_inputs() <= most_full_inputs) {
      best = objective_.with_best_metric(best_on_grid(workers_, few_, plain.isotropic_on(inputs)),
                                         true);
    } else if (!sees_all) {
      best = objective_.maximized(plain);
    }
    if (!best.is_learned()) return plain;
    for (const Round& round : rounds(*best.coordinates)) best = after(round, std::move(best));
    if (!best.has_form() || monitor_.selecting()) return plain;

    ExactObjective on_all(workers_, all, monitor_);
    best = with_tuning(sees_all ? best : on_all.maximized(best), on_all, rows_.noise_is_known,
                       monitor_);
    return is_better_form(best, plain, all) ? best : plain;
  }

 private:
  struct Form {
    bool applies;
    std::function<Starts(const Estimate&)> starts;
    int most_times = 1;
    double log_choices = 0;
  };

  /// Forms that could stand in for one another, and so are tried side by side.
  using Round = std::vector<Form>;

  [[nodiscard]] const GpProblem& problem() const { return objective_.problem(); }

  [[nodiscard]] std::vector<Round> rounds(const Coordinates& coordinates) const {
    constexpr double log_frequencies = 6;  // Typical numbers of choices.
    constexpr double log_places = 3;
    const bool is_local = settings_.kernel.is<Local>();
    const bool are_few = is_local && coordinates.n_inputs() <= most_full_inputs;
    const bool along_inputs = are_few && coordinates.are_inputs();
    const auto floor = [this](const Estimate& at) { return floor_starts(at); };
    const Indices inputs = along_inputs
                               ? warpable_inputs(problem().points_in(coordinates), rows_.is_grid())
                               : Indices();
    const auto warp = [this, inputs](const Estimate& at) {
      return warp_starts(at, problem(), inputs);
    };
    const auto stretch = [this, inputs](const Estimate& at) {
      return stretch_starts(at, problem(), inputs);
    };
    const auto rough = [this](const Estimate& at) {
      return rough_term_starts(at, settings_.chooses_kernel);
    };
    const auto period = [this](const Estimate& at) {
      return period_starts(at, Periodogram(workers_, ExactGp(workers_, problem(), at)).strongest());
    };
    return {{{true, floor}},
            {{is_local, trend_starts}},
            {{along_inputs, warp}},
            {{along_inputs, period, 2, log_frequencies},
             {are_few, second_term_starts},
             {along_inputs, rough}},
            {{true, floor}},  // Again, since a kernel that lacked those may have hidden it.
            {{along_inputs, product_starts}},
            {{along_inputs, stretch, 2, log_places}},
            {{settings_.chooses_kernel, smoothness_starts}}};
  }

  /// Takes the better form with the highest evidence, and tries the round's other better ones again
  /// from there.
  Estimate after(Round round, Estimate best) {
    for (;;) {
      std::vector<Trial> trials(round.size());
      workers_.run(count(round), objective_.flops(), [&](Index k) {
        const Form& form = round[k];
        if (!form.applies || monitor_.selecting()) return;
        trials[k] = climbed(form.starts(best), best.log_evidence + form.log_choices - evidence_tie);
      });
      Trial winner;
      Form* taken = nullptr;
      for (Index k = 0; k < count(round); ++k) {
        Form& form = round[k];
        Trial& trial = trials[k];
        form.applies = trial && is_better_form(*trial, best, problem(), form.log_choices);
        const bool is_highest =
            form.applies && (!winner || trial->log_evidence - form.log_choices >
                                            winner->log_evidence - taken->log_choices);
        if (is_highest) std::tie(winner, taken) = std::pair(std::move(trial), &form);
      }
      if (!winner) return best;
      best = std::move(*winner);
      taken->applies = --taken->most_times > 0;
    }
  }

  /// Groups have such a share of the noise already. Without it, the most precise rows may have set
  /// the width, so the grid is looked at again.
  [[nodiscard]] Starts floor_starts(Hyperparameters at) const {
    const RelativeNoise& noise = problem().noise;
    if (at.noise.has_floor || noise.has_groups() || settings_.has_groups ||
        !settings_.has_weights || noise.variances.minCoeff() == noise.variances.maxCoeff())
      return {};
    at.noise.has_floor = true;
    return {best_on_grid(workers_, few_, at)};
  }

  /// The start on a few rows, at the best of a few noise ratios.
  [[nodiscard]] Estimate scored(const Hyperparameters& start) const {
    const Kernel& kernel = start.kernel;
    const Matrix points = kernel.map(workers_, few_.points_in(*start.coordinates));
    const Matrix values = normalized(kernel, kernel.pairwise(workers_, points));
    Estimate best{start};
    for (const double change : {0.0, -2.5, 2.5}) {
      Hyperparameters at = start;
      at.noise.set_log_own(start.noise.log_own() + change);
      const double value = ExactGp(workers_, few_, at, values).log_posterior();
      if (value > best.log_posterior) best = {at, value};
    }
    return best;
  }

  /// The maximum from the most probable of the starts, unless it has no prospect of the `cutoff`.
  Trial climbed(const Starts& starts, double cutoff) {
    if (starts.empty()) return std::nullopt;
    std::vector<Estimate> all(starts.size());
    workers_.run(count(starts), infinity, [&](Index k) { all[k] = scored(starts[k]); });
    sort_by_falling(all, [](const Estimate& one) { return one.log_posterior; });
    return objective_.maximized(all[0], cutoff);
  }

  Workers& workers_;
  const GpRows& rows_;
  const Settings& settings_;
  Monitor& monitor_;
  ExactObjective objective_;
  GpProblem few_;
};

}  // namespace mrvr::detail
