// Learns the hyperparameters of some outputs with one kernel after another, and lets leave-one-out
// errors choose among them.
#pragma once

#include "mrvr/detail/select/adaptive/loo_scorer.hpp"
#include "mrvr/detail/select/exact_fit.hpp"

namespace mrvr::detail {

/// Those that adapt=True chooses among, from the smoothest to the roughest.
inline constexpr std::array<KernelType, 4> adaptive_kernels{
    KernelType::rbf, KernelType::matern52, KernelType::matern32, KernelType::matern12};

/// What a part of a model is to be.
struct PartSpec {
  Indices outputs;
  Selection selection;
  KernelType next_kernel = kernel();  ///< One whose evidence promises more, or the same.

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
    if (common_.next_kernel == KernelType::rbf) common_.next_kernel = KernelType::matern52;
    PartSpec other = with_best_kernel(common_);
    likeliest_ = other.kernel();
    if (other.kernel() != common_.kernel() && is_better(other, common_)) common_ = std::move(other);
  }

  [[nodiscard]] const LooScorer& scorer() const { return scorer_; }

  /// For all outputs together: the plain fit's, unless another kernel is significantly better.
  [[nodiscard]] const PartSpec& common() const { return common_; }

  [[nodiscard]] PartSpec best_for(const Indices& outputs) const {
    return with_best_kernel(learned(outputs, likeliest_, true));
  }

  /// The same hyperparameters, or significantly better ones from just these outputs.
  [[nodiscard]] PartSpec for_outputs(PartSpec spec, const Indices& outputs) const {
    if (std::exchange(spec.outputs, outputs) == outputs) return spec;
    PartSpec joint = learned(outputs, spec.kernel(), false);
    return is_better(joint, spec) ? joint : spec;
  }

 private:
  /// No kernel follows one that the user has chosen.
  [[nodiscard]] PartSpec learned(const Indices& outputs, KernelType kernel, bool look_ahead) const {
    const Settings settings = settings_.for_part(outputs, kernel);
    const Dataset own = data_.of_outputs(outputs);
    const HyperparameterFit fit(workers_, own, settings, monitor_);
    PartSpec spec{outputs, fit.selection()};
    if (look_ahead && settings_.kernel.is<Rbf>() && !monitor_.stopped())
      spec.next_kernel = next_kernel(kernel, fit);
    return spec;
  }

  /// Smoother or else rougher, for as long as the evidence grows.
  static KernelType next_kernel(KernelType kernel, const HyperparameterFit& fit) {
    constexpr double least_gain = 0.01;  // What 1% less error would gain.
    const Index start = std::find(adaptive_kernels.begin(), adaptive_kernels.end(), kernel) -
                        adaptive_kernels.begin();
    Index best = start;
    double highest = fit.evidence_with(kernel) + least_gain;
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

  /// The next kernel takes over for as long as it lowers the errors.
  [[nodiscard]] PartSpec with_best_kernel(PartSpec best) const {
    for (std::vector<KernelType> tried{best.kernel()};
         std::find(tried.begin(), tried.end(), best.next_kernel) == tried.end();) {
      PartSpec other = learned(best.outputs, tried.emplace_back(best.next_kernel), true);
      if (better(squares_of(other), squares_of(best), Burden::none)) best = std::move(other);
    }
    return best;
  }

  Workers& workers_;
  const Dataset& data_;
  const Settings& settings_;
  Monitor& monitor_;
  PartSpec common_;
  LooScorer scorer_;
  KernelType likeliest_ = KernelType::rbf;  // The best for all outputs, if not significantly so.
};

}  // namespace mrvr::detail
