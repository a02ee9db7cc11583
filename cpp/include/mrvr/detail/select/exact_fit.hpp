// length_scale="auto": the hyperparameters of an exact Gaussian process, on as many rows as it can
// afford. docs/automatic.md states the objective and the comparison.
#pragma once

#include "mrvr/detail/gp/interpolant.hpp"
#include "mrvr/detail/kernel/spectra.hpp"
#include "mrvr/detail/select/corrections.hpp"
#include "mrvr/detail/select/diagnostics.hpp"
#include "mrvr/detail/select/forms/form_search.hpp"
#include "mrvr/detail/select/selection.hpp"

namespace mrvr::detail {

class HyperparameterFit {
 public:
  /// The data and the settings must outlive it.
  HyperparameterFit(Workers& workers, const Dataset& data, const Settings& settings,
                    Monitor& monitor)
      : workers_(workers),
        data_(data),
        settings_(settings),
        monitor_(monitor),
        rows_(workers, data, settings.targets) {
    const auto add_coordinates = [&](InputMap map, const Indices& tied) {
      if (settings.keeps_origin)
        map = map.with<Scale>([](Scale& scale) { scale.offset.setZero(); });
      coordinates_.push_back({map, map(workers, data.x)});
      if (!tied.empty()) coordinates_.back().groupings = {{tied}};
    };
    const InputMap standard = standardizing_map(data.x, settings.input_of_columns);
    if (settings.spectra) coordinates_.push_back(spectral_coordinates(workers, data.x));
    if (!settings.whiten.value_or(false)) add_coordinates(standard, settings.input_of_columns);
    if (settings.whiten.value_or(data.x.cols() > 1))
      add_coordinates(whitened(workers, standard, data.x), {});

    best_ = on_growing_subsets(rows_);
    ExactObjective objective(workers, rows_.problem(head(rows_.order(), most_rows())), monitor);
    correct(objective);
    problem_ = objective.problem();
    plain_ = best_;
  }

  HyperparameterFit(const HyperparameterFit&) = delete;
  HyperparameterFit& operator=(const HyperparameterFit&) = delete;

  /// adapt="all"
  void learn_form() {
    best_ = FormSearch(workers_, rows_, settings_, monitor_).run(plain_, problem_, coordinates_[0]);
  }

  [[nodiscard]] const Estimate& best() const { return best_; }
  [[nodiscard]] const GpRows& rows() const { return rows_; }
  [[nodiscard]] bool allows_full_metric() const { return !settings_.whiten.has_value(); }

  /// Whether a sparse process on many more rows has more to learn. It leaves out single rows, which
  /// on a grid says nothing of new points.
  [[nodiscard]] bool is_to_be_refined() const {
    return rows_.exceed_exact_process() && !rows_.is_grid() && !settings_.interpolates &&
           settings_.kernel.covariance().is<Local>();
  }

  /// Of the whitened coordinates, or of the inputs if whitening is ruled out.
  [[nodiscard]] const InputMap& whitened_map() const { return coordinates_.back().map; }

  /// The best ones, fixed and for the rows of X.
  [[nodiscard]] Hyperparameters hyperparameters() const {
    Kernel kernel = best_.fixed_kernel();
    if (!settings_.kernel.is<Local>()) kernel.terms = settings_.kernel.terms;
    const auto passes = [&](const Kernel& trial) {  // The objective bounds only a typical miss.
      return passes_through(workers_, trial, data_, problem_.has_mean);
    };
    if (settings_.interpolates) kernel = narrowed_until(kernel, passes).value_or(kernel);
    return {std::move(kernel), best_.noise.fixed(problem_.noise)};
  }

  /// With all that a model needs to know of them.
  [[nodiscard]] Selection selection() const {
    Selection selection{hyperparameters(), hints()};
    selection.dominant_rows = pick(data_.rows, dominant_rows(problem_, best_));
    return selection;
  }

  /// A quick guess at how well another kernel would do, as its log posterior for each value. It
  /// sees a few rows, and learns only the width and the noise again.
  [[nodiscard]] double evidence_with(KernelType type) const {
    GpProblem few = rows_.problem(head(rows_.order(), GpRows::most_first_rows));
    if (few.targets.cols() == 0) return -infinity;
    const Coordinates coordinates{{},
                                  best_.kernel.map(workers_, few.points_in(*best_.coordinates))};
    few.positions.clear();
    Estimate start{Hyperparameters::isotropic({{}, {Term::of(type)}}, coordinates)};
    start.noise = best_.noise;
    start.power = best_.power;
    return maximize<ExactGp>(workers_, few, start, {10, -infinity, 0.3}, monitor_).log_posterior /
           few.independent_values();
  }

 private:
  /// Fewer will do for the start of a sparse process.
  [[nodiscard]] Index most_rows() const {
    const Index affordable = count(rows_.for_exact_process());
    return is_to_be_refined() ? 2 * affordable / 3 : affordable;
  }

  [[nodiscard]] FitHints hints() const {
    const double values = problem_.independent_values();
    FitHints hints{plain_.effective_parameters / values, 1,
                   optimism_of(workers_, data_, rows_, problem_, plain_, monitor_)};
    if (!best_.has_form()) return hints;
    const double plain = hints.effective_parameters;
    const double all =
        plain + std::max(best_.effective_parameters - plain_.effective_parameters, 0.0) /
                    problem_.left_out_values();
    return {
        all, form_selection_bias(all) / form_selection_bias(plain),
        hints.optimism * hyperparameter_selection_bias(all) / hyperparameter_selection_bias(plain)};
  }

  /// A step costs n³, so most are taken on the smaller of some leading parts of the rows. Each kind
  /// of coordinates keeps an optimum of its own for as long as steps are cheap.
  Estimate on_growing_subsets(GpRows& rows) const {
    Indices sizes{most_rows()};
    while (sizes[0] > GpRows::most_first_rows) sizes.insert(sizes.begin(), sizes[0] * 4 / 9);
    std::vector<Estimate> optima;
    Estimate best{isotropic(coordinates_[0])};
    for (const Index size : sizes) {
      GpProblem problem = rows.problem(head(rows.order(), size));
      if (problem.targets.cols() == 0 || monitor_.selecting()) continue;
      const bool is_first = optima.empty();
      if (is_first) optima = grid_starts(rows, problem);
      ExactObjective objective(workers_, std::move(problem), monitor_);
      if (!objective.is_cheap() && !is_first) optima = {best};
      workers_.run(count(optima), objective.flops(), [&](Index k) {
        Estimate& optimum = optima[k];
        if (optimum.coordinates == best.coordinates && !is_first) optimum = best;
        optimum.power = best.power;
        optimum = objective.with_best_metric(optimum, allows_full_metric());
      });
      // Earlier coordinates win a tie: any filters, and then the inputs, which a user can read.
      std::vector<Proposal> proposals;
      for (Index k = 1; k < count(optima); ++k)
        proposals.push_back({[&optima, k](const Estimate&) { return optima[k]; }});
      if (is_first) {
        proposals.push_back({[&](const Estimate& at) { return for_precise_outputs(objective, at); },
                             Burden::on_the_best});
      }
      best =
          with_proposals(optima[0].is_learned() ? optima[0] : optima.back(), proposals, monitor_);
      const auto has_lost = [&](const Estimate& other) {
        return optima[0].is_learned() && other.is_learned() &&
               better(optima[0].squares, other.squares, Burden::on_the_trial);
      };
      optima.erase(std::remove_if(optima.begin() + 1, optima.end(), has_lost), optima.end());
    }
    return best;
  }

  /// On filtered spectra Matérn 3/2 predicts better than the RBF, and so is the default there.
  [[nodiscard]] Hyperparameters isotropic(const Coordinates& coordinates) const {
    Kernel kernel = settings_.kernel.covariance();
    if (coordinates.are_filtered() && kernel.is<Rbf>())
      kernel.terms = {Term::of(KernelType::matern32)};
    Hyperparameters start = Hyperparameters::isotropic(kernel, coordinates);
    start.noise.jitter =
        settings_.interpolates ? interpolation_jitter : settings_.floors.noise_ratio;
    start.noise.is_nil = settings_.interpolates;
    return start;
  }

  /// For each kind of coordinates. The first also shows how many outputs are independent.
  std::vector<Estimate> grid_starts(GpRows& rows, GpProblem& problem) const {
    std::vector<Estimate> starts(coordinates_.size());
    workers_.run(count(starts), 20 * std::pow(real(problem.rows()), 3), [&](Index k) {
      starts[k] = best_on_grid(workers_, problem, isotropic(coordinates_[k]));
    });
    const ExactGp first(workers_, problem, starts[0]);
    if (first.log_posterior() > -infinity)
      rows.independent_outputs = problem.independent_outputs = first.independent_outputs();
    return starts;
  }

  /// The objective is that of the last subset.
  void correct(ExactObjective& objective) {
    if (rows_.noise_is_known) {
      const auto trial = [&](const Estimate& best) { return with_unknown_noise(objective, best); };
      best_ = with_proposals(best_, {{trial, Burden::on_the_trial}}, monitor_);
    }
    if (!best_.kernel.is<Local>()) return;
    const auto narrower = [&](const Estimate& best) -> Trial {
      const Trial start = narrower_start(workers_, rows_, best);
      // One that begins clearly behind takes many steps, and seldom gets ahead.
      if (!start) return std::nullopt;
      const Estimate there = objective.evaluated(*start);
      if (!there.is_learned() || better(best.squares, there.squares, Burden::on_the_trial))
        return std::nullopt;
      return objective.maximized(*start, best.log_evidence);
    };
    const auto ridge = [&](const Estimate&) -> Trial {
      if (objective.problem().rows() > GpRows::most_first_rows || rows_.noise_is_known ||
          settings_.interpolates || !is_collinear(whitened_map()))
        return std::nullopt;
      return as_ridge_regression(objective, isotropic(coordinates_[0]));
    };
    const auto on_fewer_rows = [&](const Estimate& best) {
      return without_determined_rows(workers_, rows_, objective, best, allows_full_metric(),
                                     monitor_);
    };
    const auto rounded = [&](const Estimate& best) { return without_last_digits(objective, best); };
    best_ = with_proposals(
        best_, {{narrower}, {ridge}, {on_fewer_rows, Burden::none, 2}, {rounded, Burden::none}},
        monitor_);
    if (!is_to_be_refined()) best_ = with_tuning(best_, objective, rows_.noise_is_known, monitor_);
  }

  /// Noise beyond what the user knows of would be taken for detail.
  Trial with_unknown_noise(ExactObjective& objective, const Estimate& best) const {
    GpRows rows = rows_;
    rows.noise_is_known = false;
    const Estimate free = on_growing_subsets(rows);
    if (!free.is_learned() || !(free.noise.typical() > best.noise.typical())) return std::nullopt;
    const ExactGp gp(workers_, objective.problem(), free);
    if (!(gp.log_posterior() > -infinity) || !(gp.noise_over_known() > 1)) return std::nullopt;
    return estimate_from(gp, free);
  }

  Workers& workers_;
  const Dataset& data_;
  const Settings& settings_;
  Monitor& monitor_;
  GpRows rows_;
  std::vector<Coordinates> coordinates_;
  Estimate best_;
  Estimate plain_;     // The best without a form.
  GpProblem problem_;  // On which those were learned.
};

}  // namespace mrvr::detail
