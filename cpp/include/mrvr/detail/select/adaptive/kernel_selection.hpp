// Learns the hyperparameters of some outputs with one kernel after another, and lets leave-one-out
// errors choose among them.
#pragma once

#include "mrvr/detail/select/adaptive/loo_scorer.hpp"
#include "mrvr/detail/select/exact_fit.hpp"

namespace mrvr::detail {

/// Those that adapt=True chooses among, from the smoothest to the roughest.
inline constexpr std::array<KernelType, 4> adaptive_kernels{
    KernelType::rbf, KernelType::matern52, KernelType::matern32, KernelType::matern12};

/// An exact process's fit of some outputs, with all that it refers to.
struct LearnedOutputs {
  LearnedOutputs(Workers& workers, Dataset own, Settings for_them, Monitor& monitor)
      : data(std::move(own)),
        settings(std::move(for_them)),
        fit(workers, data, settings, monitor) {}

  Dataset data;
  Settings settings;
  HyperparameterFit fit;
};

/// What a part of a model is to be.
struct PartSpec {
  Indices outputs;
  Selection selection;
  KernelType next_kernel = kernel();  ///< One whose evidence promises more, or the same.
  double log_evidence = -infinity;
  std::shared_ptr<LearnedOutputs> learned = {};  ///< Only until its form is settled.

  [[nodiscard]] KernelType kernel() const { return selection.hyperparameters.kernel.type(); }
};

/// Its functions may be called from several threads at once.
class KernelSelection {
 public:
  KernelSelection(Workers& workers, const Dataset& data, const Settings& settings, Monitor& monitor)
      : workers_(workers),
        data_(data),
        settings_(settings),
        monitor_(monitor),
        common_(learned(range(data.y.cols()), settings.kernel.type(), true)),
        scorer_(workers, data, settings) {
    // A rougher kernel's evidence has fewer false optima, so one is always tried.
    if (settings.chooses_kernel && common_.next_kernel == KernelType::rbf)
      common_.next_kernel = KernelType::matern52;
    common_ = with_best_kernel(std::move(common_));
    likeliest_ = settings.chooses_kernel ? common_.kernel() : settings.kernel.type();
    common_ = with_form(std::move(common_));
  }

  [[nodiscard]] const LooScorer& scorer() const { return scorer_; }

  /// For all outputs together: the plain fit's, unless another kernel is better.
  [[nodiscard]] const PartSpec& common() const { return common_; }

  [[nodiscard]] PartSpec best_for(const Indices& outputs) const {
    return with_form(with_best_kernel(learned(outputs, likeliest_, true)));
  }

  /// The same hyperparameters, or significantly better ones from just these outputs.
  [[nodiscard]] PartSpec for_outputs(PartSpec spec, const Indices& outputs) const {
    if (std::exchange(spec.outputs, outputs) == outputs) return spec;
    PartSpec joint = with_form(learned(outputs, spec.kernel(), false));
    return is_better(joint, spec) ? joint : spec;
  }

 private:
  /// No kernel follows one that the user has chosen.
  [[nodiscard]] PartSpec learned(const Indices& outputs, KernelType kernel, bool look_ahead) const {
    const auto own = std::make_shared<LearnedOutputs>(
        workers_, data_.of_outputs(outputs), settings_.for_part(outputs, kernel), monitor_);
    PartSpec spec{outputs, own->fit.selection()};
    spec.log_evidence = own->fit.best().log_evidence;
    spec.learned = own;
    if (look_ahead && settings_.chooses_kernel && !monitor_.stopped())
      spec.next_kernel = next_kernel(kernel, own->fit);
    return spec;
  }

  [[nodiscard]] PartSpec with_form(PartSpec spec) const {
    const std::shared_ptr<LearnedOutputs> own = std::move(spec.learned);
    if (!settings_.learns_form) return spec;
    own->fit.learn_form();
    if (own->fit.best().has_form()) spec.selection = own->fit.selection();
    return spec;
  }

  /// Smoother or else rougher, for as long as the evidence grows.
  static KernelType next_kernel(KernelType kernel, const HyperparameterFit& fit) {
    const Index start = std::find(adaptive_kernels.begin(), adaptive_kernels.end(), kernel) -
                        adaptive_kernels.begin();
    Index best = start;
    double highest = fit.evidence_with(kernel);
    for (const Index step : {-1, 1}) {
      for (Index k = start + step; k >= 0 && k < count(adaptive_kernels); k += step) {
        const double evidence = fit.evidence_with(adaptive_kernels[k]);
        if (!(evidence > highest)) break;
        std::tie(best, highest) = std::pair(k, evidence);
      }
      if (best != start) break;
    }
    return adaptive_kernels[best];
  }

  [[nodiscard]] Matrix squares_of(const PartSpec& spec) const {
    return scorer_.squares(spec.selection, spec.outputs);
  }

  [[nodiscard]] bool is_better(const PartSpec& a, const PartSpec& b) const {
    return better(squares_of(a), squares_of(b), Burden::on_the_trial);
  }

  /// The next kernel takes over for as long as it is better. It costs nothing more.
  [[nodiscard]] PartSpec with_best_kernel(PartSpec best) const {
    for (std::vector<KernelType> tried{best.kernel()};
         std::find(tried.begin(), tried.end(), best.next_kernel) == tried.end();) {
      PartSpec other = learned(best.outputs, tried.emplace_back(best.next_kernel), true);
      if (better(squares_of(other), squares_of(best),
                 burden_at(other.log_evidence - best.log_evidence)))
        best = std::move(other);
    }
    return best;
  }

  Workers& workers_;
  const Dataset& data_;
  const Settings& settings_;
  Monitor& monitor_;
  PartSpec common_;
  LooScorer scorer_;
  KernelType likeliest_ = KernelType::rbf;  // The best for all outputs, without a form.
};

}  // namespace mrvr::detail
