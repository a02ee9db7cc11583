// length_scale="auto": the shape of the metric and its width, by held-out error. The evidence
// would choose narrow kernels that predict badly. docs/automatic.md describes the procedure.
#pragma once

#include <map>

#include "mrvr/detail/select/folds.hpp"
#include "mrvr/detail/select/relevance.hpp"

namespace mrvr::detail {

/// The metric that the user's own length scales ask for.
inline Metric given_metric(Workers& workers, const Matrix& x, const Options& options) {
  Metric metric = Metric::identity(x.cols());
  if (options.kernel == Kernel::precomputed) return metric;
  const auto [mean, deviation] = column_moments(x);
  for (Index u = 0; u < x.cols() && !options.length_scale.empty(); ++u) {
    metric.length_scale[u] = options.length_scale[u % count(options.length_scale)];
    // Centring changes a dot product, so it is done only where the offset would swamp the rest.
    const bool swamped = std::abs(mean[u]) > 1e3 * deviation[u] && deviation[u] > 0;
    const bool centre =
        kernel_of(options).is_dot_product() ? swamped : options.kernel != Kernel::callable;
    if (centre && !keeps_origin(options)) metric.offset[u] = mean[u];
  }
  return options.whiten.value_or(false) ? whitened(workers, metric, x) : metric;
}

class Selection {
 public:
  Selection(Workers& workers, const Sample& sample, const Options& options, Index max_vectors,
            Reporter& reporter)
      : workers_(workers),
        sample_(sample),
        options_(options),
        proxy_(options),
        max_vectors_(max_vectors),
        reporter_(reporter),
        random_(options.random_state) {
    // Settings are ranked by the quickest fit, on a bounded number of outputs.
    outputs_ = evenly_spaced(sample.y.cols(), most_outputs);
    proxy_.search = Search::automatic;
    proxy_.noise = Noise::full;
    proxy_.noise_cov.resize(0, 0);
    proxy_.max_iter.reset();
    proxy_.tol = 0.05;
  }

  Setting run() {
    use_rows(most_rows);
    const bool whiten = options_.whiten.value_or(false);
    Trial best{{whiten, false}, 0, true};
    if (folds_.empty()) return setting(best);
    const bool several_inputs = sample_.x.cols() > 1;
    const bool learns = several_inputs && options_.kernel != Kernel::linear;
    // A shared prior on correlated outputs can favour their faint differences over the outputs.
    const bool either = outputs_.size() > 1 && options_.noise == Noise::full;
    best.correlated = false;

    best = scan(best);
    if (several_inputs && !options_.whiten) keep_better(best, scan({{true, false}, 0, false}));
    if (learns) {
      const bool whitening_helps = best.shape.whiten;
      if (!whiten) keep_better(best, scan({{false, true}, 0, false}));
      if (whitening_helps) keep_better(best, scan({{true, true}, 0, false}));
    }
    if (either && count(outputs_) == sample_.y.cols()) {
      const Trial correlated = walk(evaluate({{best.shape, best.log_width, true}})[0], 1);
      // The paper's model wins a near tie.
      if (correlated.loss < 1.01 * best.loss) best = correlated;
    }
    best = walk(best, 0.5);
    if (sample_.size() > 2 * most_rows && !reporter_.stopped()) best = refine_on_more_rows(best);
    return setting(best);
  }

 private:
  static constexpr Index most_rows = 1200;
  static constexpr Index most_refining_rows = 4000;
  static constexpr Index most_process_rows =
      320;  // In each fold; the final metric gets twice that.
  static constexpr Index enough_held_out = 750;
  static constexpr Index most_outputs = 32;

  struct Shape {
    bool whiten;
    bool relevance;
  };

  struct Trial {
    Shape shape;
    double log_width;  // To base 2.
    bool correlated;
    double loss = infinity;

    [[nodiscard]] auto key() const {
      return std::tuple(shape.whiten, shape.relevance, log_width, correlated);
    }
  };

  static void keep_better(Trial& best, const Trial& other) {
    if (other.loss < best.loss) best = other;
  }

  void use_rows(Index limit) {
    few_ = sample_.subset(random_.subset(sample_.size(), limit));
    few_.y = pick_cols(few_.y, outputs_);
    folds_ = make_folds(few_, 5, enough_held_out, random_);
    const Vector variances = column_moments(few_.y).deviation.cwiseAbs2();
    inverse_variances_ = (variances.array() > 1e-290).select(variances.cwiseInverse(), 0.0);
    tried_.clear();
  }

  Metric learn(Shape shape, const Sample& rows, Index most_learning_rows) {
    Metric metric = standard_metric(rows.x);
    if (shape.whiten) metric = whitened(workers_, metric, rows.x);
    if (shape.relevance) metric = with_relevance(workers_, metric, rows, most_learning_rows);
    if (keeps_origin(options_)) metric.offset.setZero();
    return metric;
  }

  /// The best width for a shape. Each fold learns its own metric, or its errors would flatter it.
  Trial scan(Trial trial) {
    if (reporter_.stopped()) return trial;
    std::vector<Metric>& metrics = metrics_[{trial.shape.whiten, trial.shape.relevance}];
    metrics.resize(folds_.size());
    workers_.run(count(folds_), infinity, [&](Index k) {
      metrics[k] = learn(trial.shape, few_.subset(folds_[k].train), most_process_rows);
    });
    // Error against width can have two valleys, so the first look spans the whole range.
    // Few inputs can resolve fine detail, and a learned metric is near its best width already.
    std::vector<Trial> trials;
    const bool near = trial.shape.relevance;
    const double narrowest = sample_.x.cols() <= 2 ? -5 : -1;
    for (int k = 0; k < (near ? 2 : 5); ++k) {
      const double width = near ? k - 0.5 : narrowest + 2 * k;
      if (width <= 5 && allows(width)) trials.push_back({trial.shape, width, trial.correlated});
    }
    if (options_.kernel == Kernel::linear) trials = {trial};
    for (const Trial& result : evaluate(trials)) keep_better(trial, result);
    return walk(trial, 1);
  }

  /// A polynomial only overflows at narrow widths.
  [[nodiscard]] bool allows(double log_width) const {
    return log_width >= (options_.kernel == Kernel::poly ? -2 : -10) && log_width <= 8;
  }

  /// Moves the width by `step` while that lowers the loss.
  Trial walk(Trial best, double step) {
    while (options_.kernel != Kernel::linear) {
      std::vector<Trial> neighbours;
      for (const double width : {best.log_width - step, best.log_width + step}) {
        if (allows(width)) neighbours.push_back({best.shape, width, best.correlated});
      }
      const double loss = best.loss;
      for (const Trial& result : evaluate(neighbours)) keep_better(best, result);
      if (!(best.loss < 0.995 * loss)) break;
    }
    return best;
  }

  /// More rows support a narrower kernel.
  Trial refine_on_more_rows(Trial best) {
    const Metric metric = final_metric(best.shape);
    use_rows(most_refining_rows);
    metrics_[{best.shape.whiten, best.shape.relevance}].assign(folds_.size(), metric);
    return folds_.empty() ? best : walk(evaluate({best})[0], 0.5);
  }

  std::vector<Trial> evaluate(std::vector<Trial> trials) {
    std::vector<Trial> fresh;
    for (const Trial& trial : trials) {
      if (tried_.count(trial.key()) == 0 && !reporter_.stopped()) fresh.push_back(trial);
    }
    std::vector<std::vector<HeldOut>> results(fresh.size(), std::vector<HeldOut>(folds_.size()));
    workers_.run(count(fresh) * count(folds_), infinity, [&](Index task) {
      const Trial& trial = fresh[task / count(folds_)];
      const Index k = task % count(folds_);
      const Metric& metric = metrics_.at({trial.shape.whiten, trial.shape.relevance})[k];
      // A setting that needs more than half of the rows is not worth finishing.
      const Index cap = std::min(max_vectors_, std::max<Index>(30, count(folds_[k].train) / 2));
      results[task / count(folds_)][k] = validate(
          workers_, few_, folds_[k], {metric.widened(std::exp2(trial.log_width)), trial.correlated},
          proxy_, {false, cap, options_.max_candidates.value_or(few_.size()), {}});
    });
    for (Index t = 0; t < count(fresh); ++t) {
      tried_[fresh[t].key()] = loss(HeldOut::pooled(results[t]));
      reporter_({Stage::select, ++n_trials_, 0, 0, 0});
    }
    for (Trial& trial : trials) {
      if (tried_.count(trial.key()) > 0) trial.loss = tried_[trial.key()];
    }
    return trials;
  }

  /// 1 − R², averaged over outputs, with a little added for the rows kept.
  [[nodiscard]] double loss(const HeldOut& held_out) const {
    const double error = held_out.mean_squares().dot(inverse_variances_) / real(count(outputs_));
    return (error + 1e-8) * (1 + 0.2 * held_out.kept_share);
  }

  const Metric& final_metric(Shape shape) {
    if (!final_metric_) final_metric_ = learn(shape, few_, 2 * most_process_rows);
    return *final_metric_;
  }

  Setting setting(const Trial& trial) {
    return {final_metric(trial.shape).widened(std::exp2(trial.log_width)), trial.correlated};
  }

  Workers& workers_;
  const Sample& sample_;
  const Options& options_;
  Options proxy_;
  Index max_vectors_;
  Reporter& reporter_;
  Random random_;

  Indices outputs_;
  Sample few_;
  std::vector<Fold> folds_;
  Vector inverse_variances_;
  std::map<std::pair<bool, bool>, std::vector<Metric>> metrics_;
  std::map<std::tuple<bool, bool, double, bool>, double> tried_;
  std::optional<Metric> final_metric_;
  Index n_trials_ = 0;
};

inline Setting choose_setting(Workers& workers, const Sample& sample, const Options& options,
                              Index max_vectors, Reporter& reporter) {
  if (!has_automatic_scale(options)) return {given_metric(workers, sample.x, options)};
  return Selection(workers, sample, options, max_vectors, reporter).run();
}

}  // namespace mrvr::detail
