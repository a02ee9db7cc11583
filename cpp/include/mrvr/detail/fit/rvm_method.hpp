// Method::rvm: from the hyperparameters to the paper's model, with calibrated error bars where they
// are wanted or needed.
#pragma once

#include "mrvr/detail/calibrate/rvm_variance.hpp"
#include "mrvr/detail/fit/budget.hpp"
#include "mrvr/detail/select/fit_context.hpp"

namespace mrvr::detail {

class RvmMethod {
 public:
  explicit RvmMethod(const FitContext& context) : context_(context), settings_(context.settings) {}

  /// For streamed rows they are a quick fit's vectors and enough others, unless the user set their
  /// number.
  [[nodiscard]] CandidateBases candidates() const {
    const Index most = context_.search.max_candidates;
    const Selection& selection = context_.selection;
    const Indices start = selection.start != nullptr ? selection.inducing_rows : Indices();
    if (!context_.streams) return {context_.candidates(most, start)};
    if (settings_.max_candidates || settings_.kernel.is<Precomputed>())
      return {context_.candidates(most, {})};

    const RvmFit pilot = quick_fit();
    Indices included = pilot.expansion.basis.sources;
    included.insert(included.end(), start.begin(), start.end());
    included = head(ascending_and_distinct(std::move(included)), most);
    // More rows bring out weaker signal, hence the margin.
    const double condition =
        100 * pilot.condition * real(context_.rows) / real(pilot.expansion.record.n_rows);
    return {context_.candidates(std::min(most, 3 * count(included) + 192), included),
            included.empty() ? infinity : condition};
  }

  /// It calibrates if asked to, or if held-out rows confirm that the model only interpolates.
  [[nodiscard]] FittedExpansion fit(const PatternProblems& problems) const {
    RvmFit fit = fit_rvm(context_.workers, problems, context_.reported_search());
    Expansion& expansion = fit.expansion;
    FitRecord& record = expansion.record;
    const bool asked = settings_.calibrate.value_or(settings_.learns_scale());
    if (record.status == Status::stopped || (!asked && !fit.may_interpolate))
      return {std::move(expansion)};
    if (context_.monitor.calibrating(0, expansion.basis.size(), record.log_evidence)) {
      record.status = Status::stopped;
      return {std::move(expansion)};
    }

    const Dataset& data = context_.data;
    const std::optional<RvmResiduals> held_out = held_out_errors(expansion);
    // Once calibrated, a learned width needs no warning: the user has nothing to change.
    record.interpolates = fit.may_interpolate && held_out && shows_interpolation(*held_out, data) &&
                          !(asked && settings_.learns_scale());
    if (asked || (settings_.calibrate.value_or(true) && (record.interpolates || !held_out)))
      calibrate_variance(context_.workers, expansion, data, held_out,
                         context_.selection.hints.optimism, settings_.floors);

    Matrix scores;
    if (held_out && settings_.has_parts) {
      const Vector sds = expansion.covariances.predictive_noise().variances().cwiseSqrt();
      scores.setConstant(data.size(), data.y.cols(), missing);
      put_rows(scores, data.positions(held_out->rows),
               held_out->deflated() * sds.cwiseInverse().asDiagonal());
    }
    context_.monitor.calibrating(1, expansion.basis.size(), record.log_evidence);
    return {std::move(expansion), std::move(scores)};
  }

  /// On part of the data, to see roughly which and how many bases they need.
  [[nodiscard]] RvmFit quick_fit() const {
    constexpr Index most_rows = 4000;
    Settings quick = settings_;
    quick.targets.search = Search::automatic;
    quick.tolerance = 0.1;
    const Dataset few = context_.data.head(most_rows);
    SearchSettings search =
        search_settings(quick, std::min(context_.search.max_vectors, most_automatic_candidates / 3),
                        candidate_limit({few.size(), few.x.cols(), few.y.cols()}, quick));
    search.cache_bytes = context_.search.cache_bytes;
    return fit_rvm(context_.workers, few, context_.selection.hyperparameters, quick.targets,
                   search.quick());
  }

 private:
  /// Empty if the rows are too few to split. Few rows get more folds, because each one that they
  /// lose makes the fits noticeably worse.
  [[nodiscard]] std::optional<RvmResiduals> held_out_errors(const Expansion& expansion) const {
    constexpr Index enough_rows = 1500;       // Of the rarest output.
    constexpr Index most_paper_steps = 2000;  // Later ones only trade weight between similar bases.
    const Dataset& data = context_.data;
    if (context_.streams) return leave_one_out(context_.workers, expansion, data);
    Random random(scramble(settings_.seed + 1));
    const auto rarest = static_cast<Index>(count_measured(data.y).minCoeff());
    const std::vector<Fold> folds =
        make_folds(data, data.size() <= 300 ? 10 : 5, enough_rows * data.size() / rarest, random);
    if (folds.empty()) return std::nullopt;
    SearchSettings search = context_.search;
    if (settings_.follows_paper() && !settings_.max_iter) search.max_iter = most_paper_steps;
    return cross_validate(context_.workers, data, folds, context_.selection.hyperparameters,
                          settings_.targets, search);
  }

  const FitContext& context_;
  const Settings& settings_;
};

}  // namespace mrvr::detail
