// Teaches some outputs with one kernel after another, and lets the examiner choose among the
// lessons.
#pragma once

#include <array>

#include "mrvr/detail/select/adaptive/examiner.hpp"

namespace mrvr::detail {

/// Those that Options::adapt chooses among, from the smoothest to the roughest.
inline constexpr std::array<Kernel, 4> adaptive_kernels{Kernel::rbf, Kernel::matern52,
                                                        Kernel::matern32, Kernel::matern12};

/// What a part of a model is to be.
struct Cast {
  Indices outputs;
  Kernel kernel = Kernel::rbf;
  Lesson lesson;
  Kernel challenger = kernel;  ///< One that promises to do better, or the same.
};

class Audition {
 public:
  /// The options' callback may be called from any thread.
  Audition(Workers& workers, const Sample& sample, const Options& options)
      : workers_(workers),
        sample_(sample),
        options_(options),
        common_(taught(range(sample.y.cols()), options.kernel, true)),
        examiner_(workers, sample, options, common_.lesson.exact_lattice) {
    // A rougher kernel's evidence has fewer false summits, so it always gives a second opinion.
    if (options.kernel == Kernel::rbf && common_.challenger == Kernel::rbf)
      common_.challenger = Kernel::matern52;
    Cast rival = with_best_kernel(common_);
    likeliest_ = rival.kernel;
    if (rival.kernel != common_.kernel && is_clearly_better(rival, common_))
      common_ = std::move(rival);
  }

  [[nodiscard]] const Examiner& examiner() const { return examiner_; }

  /// Whether the teachers see most of the sample, so that no refinement would change their lessons.
  [[nodiscard]] bool sees_enough() const { return 2 * sample_.size() < 3 * examiner_.rows(); }

  /// For all outputs together: the plain fit's, unless another kernel is clearly better.
  [[nodiscard]] const Cast& common() const { return common_; }

  [[nodiscard]] Cast best_for(const Indices& outputs) const {
    return with_best_kernel(taught(outputs, likeliest_, true));
  }

  /// The cast's lesson, or a clearly better one from just these outputs.
  [[nodiscard]] Cast for_outputs(Cast cast, const Indices& outputs) const {
    if (std::exchange(cast.outputs, outputs) == outputs) return cast;
    Cast joint = taught(outputs, cast.kernel, false);
    return is_clearly_better(joint, cast) ? joint : cast;
  }

  /// Examiner::squares, of its own outputs or of others.
  [[nodiscard]] Matrix squares_of(const Cast& cast, const Indices& outputs = {}) const {
    KernelSpec kernel = kernel_of(options_);
    kernel.type = cast.kernel;
    return examiner_.squares(kernel, cast.lesson, outputs.empty() ? cast.outputs : outputs);
  }

 private:
  /// The user's choice of a kernel is never challenged.
  [[nodiscard]] Cast taught(const Indices& outputs, Kernel kernel, bool challenge) const {
    const Options options = options_for(options_, outputs, kernel);
    Reporter reporter(options.callback);
    const Sample own = sample_.of_outputs(outputs);
    Teacher teacher(workers_, own, options, reporter);
    Cast cast{outputs, kernel, teacher.teach()};
    if (challenge && options_.kernel == Kernel::rbf && !reporter.stopped())
      cast.challenger = challenger_of(kernel, teacher);
    return cast;
  }

  /// Smoother or else rougher, for as long as the promise grows.
  static Kernel challenger_of(Kernel kernel, const Teacher& teacher) {
    constexpr double least_gain = 0.01;  // What 1% less error would gain.
    const Index start = std::find(adaptive_kernels.begin(), adaptive_kernels.end(), kernel) -
                        adaptive_kernels.begin();
    Index best = start;
    double highest = teacher.promise_of(kernel) + least_gain;
    for (const Index step : {-1, 1}) {
      for (Index k = start + step; k >= 0 && k < count(adaptive_kernels); k += step) {
        const double promise = teacher.promise_of(adaptive_kernels[k]);
        if (!(promise > highest)) break;
        std::tie(best, highest) = std::pair(k, promise);
      }
      if (best != start) break;
    }
    return adaptive_kernels[best];
  }

  [[nodiscard]] bool is_clearly_better(const Cast& rival, const Cast& cast) const {
    return are_clearly_smaller(squares_of(rival), squares_of(cast), examiner_.groups());
  }

  /// Challengers take over for as long as they lower the errors.
  [[nodiscard]] Cast with_best_kernel(Cast best) const {
    for (std::vector<Kernel> tried{best.kernel};
         std::find(tried.begin(), tried.end(), best.challenger) == tried.end();) {
      Cast rival = taught(best.outputs, tried.emplace_back(best.challenger), true);
      if (log_size(squares_of(rival)) < log_size(squares_of(best))) best = std::move(rival);
    }
    return best;
  }

  Workers& workers_;
  const Sample& sample_;
  const Options& options_;
  Cast common_;
  Examiner examiner_;
  Kernel likeliest_ = Kernel::rbf;  // The best for all outputs, if not clearly so.
};

}  // namespace mrvr::detail
