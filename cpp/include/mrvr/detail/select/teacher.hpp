// length_scale="auto": a dense Gaussian process learns the metric and the noise by its evidence.
// docs/automatic.md states the objective.
#pragma once

#include "mrvr/detail/select/contest.hpp"
#include "mrvr/detail/select/lesson.hpp"
#include "mrvr/detail/select/reporter.hpp"
#include "mrvr/detail/select/syllabus.hpp"
#include "mrvr/detail/select/validation.hpp"

namespace mrvr::detail {

class Teacher {
 public:
  /// Rows count as exact if their noise is below this share of each output's variance.
  static constexpr double most_exact_share = 1e-5;

  Teacher(Workers& workers, const Sample& sample, const Options& options, Reporter& reporter)
      : workers_(workers),
        sample_(sample),
        options_(options),
        standard_(standard_metric(sample.x)),
        syllabus_(sample, standard_.map(workers, sample.x), options),
        task_{covariance_of(kernel_of(options)), {}},
        stop_([&reporter] { return reporter.selecting(); }),
        contest_(new_contest()),
        validation_(workers, task_, stop_) {
    const auto add_axes = [&](Metric metric) {
      if (keeps_origin(options)) metric.offset.setZero();
      axes_.push_back({metric, metric.map(workers, syllabus_.x())});
    };
    if (!options.whiten.value_or(false)) add_axes(standard_);
    if (options.whiten.value_or(sample.x.cols() > 1))
      add_axes(whitened(workers, standard_, sample.x));
  }
  Teacher(const Teacher&) = delete;
  Teacher& operator=(const Teacher&) = delete;

  /// Of the whitened axes, or of the inputs if whitening is ruled out.
  [[nodiscard]] const Metric& whitest_metric() const { return axes_.back().metric; }

  Lesson teach() {
    Hypothesis best = winner_of(contest_, [](Observations&) {});
    const bool learned = best.score > -infinity && !stop_();
    const bool uneven_sharing = learned && validation_.shows_uneven_sharing(best);
    if (learned && task_.data.noise_is_known) {
      best = with_unknown_noise(best);
    } else if (uneven_sharing) {
      best = with_level_noise(best);
    }
    const bool exact = best.noise_share < most_exact_share;
    const bool exact_lattice = exact && is_lattice(sample_.x);
    if (learned && !stop_()) {
      if (syllabus_.has_further_scans()) {
        best = for_scans(best);
      } else if (task_.kernel.is_local()) {
        if (exact) best = for_exact_rows(best, exact_lattice);
        if (!exact_lattice) best = validation_.adjusted(best);
      }
    }

    belief_ = best;
    const Observations& data = task_.data;
    const Ratios ratios = best.ratios(data);
    const double ridge = ratios.total(data);
    const Sharing sharing{ratios.own_part(data) / ridge, ratios.shared / ridge};
    // With a full Ω the default search can spend its bases on faint differences between outputs.
    const Setting setting{best.metric(), options_.search == Search::paper, sharing};
    const double determined = best.determined / (data.values() * task_.independent_outputs);
    return {{ridge, determined, exact_lattice, uneven_sharing}, setting};
  }

  /// Once it has taught.
  [[nodiscard]] const Hypothesis& belief() const { return belief_; }
  [[nodiscard]] const Task& task() const { return task_; }
  [[nodiscard]] Index rows_seen() const { return syllabus_.x().rows(); }

  /// A quick guess at how well a kernel would do, as its evidence for each value. It sees a few
  /// rows, and learns only the width and the noise again.
  [[nodiscard]] double promise_of(Kernel kernel) const {
    const Task task{
        {kernel, 1, 0, {}},
        syllabus_.observations(std::min(syllabus_.sizes().back(), Syllabus::most_first_rows)),
        task_.independent_outputs};
    if (task.data.targets.cols() == 0) return -infinity;
    const Metric metric = belief_.metric();
    const Axes axes{metric, metric.map(workers_, syllabus_.x().topRows(task.data.rows()))};
    Hypothesis start{&axes};
    start.theta.head(Hypothesis::width) = belief_.theta.head(Hypothesis::width);
    const double evidence =
        Ascent<Objective>(workers_, task, stop_, 0.3).climb(start, 10).log_posterior;
    return evidence / (task.data.values() * task.independent_outputs);
  }

 private:
  Contest new_contest() { return {workers_, task_, axes_, !options_.whiten.has_value(), stop_}; }

  /// On more and more rows, which the contest sees as `alter` leaves them.
  Hypothesis winner_of(Contest& contest, const std::function<void(Observations&)>& alter) {
    for (const Index rows : syllabus_.sizes()) {
      Observations data = syllabus_.observations(rows);
      alter(task_.data = data);
      contest.round();
      task_.data = std::move(data);
    }
    return contest.best();
  }

  /// Empty if it was stopped, or learned nothing.
  std::optional<Hypothesis> second_opinion(const std::function<void(Observations&)>& alter) {
    Contest contest = new_contest();
    const double independent_outputs = task_.independent_outputs;
    Hypothesis winner = winner_of(contest, alter);
    task_.independent_outputs = independent_outputs;
    if (stop_() || !(winner.score > -infinity)) return std::nullopt;
    return winner;
  }

  /// Noise beyond what the user knows of would be taken for detail.
  Hypothesis with_unknown_noise(const Hypothesis& best) {
    const auto learned = second_opinion([](Observations& data) { data.noise_is_known = false; });
    if (!learned) return best;
    const Ratios ratios = learned->ratios(task_.data);
    const double over_known =
        learned->noise_share / (ratios.own + ratios.floor) * ratios.total(task_.data);
    return over_known > 1 && validation_.is_clearly_better(*learned, best) ? *learned : best;
  }

  /// An output that agrees closely within groups makes the others' differences there look far more
  /// telling than they are. So the contest is held again with each as noisy as the noisiest.
  Hypothesis with_level_noise(const Hypothesis& best) {
    const Ratios ratios = best.ratios(task_.data);
    const Eigen::ArrayXd amplitudes = Objective(workers_, task_, best).process().amplitudes();
    const Vector lacking = (amplitudes.maxCoeff() - amplitudes) * (ratios.own + ratios.floor);
    const auto level = second_opinion([&](Observations& data) {
      if (data.targets.cols() != lacking.size()) return;  // Some are constant on so few rows.
      data.targets += data.noise.cwiseSqrt().asDiagonal() *
                      Random(0).signs(lacking.size(), data.rows()).transpose() *
                      lacking.cwiseSqrt().asDiagonal();
    });
    return level && !validation_.is_clearly_better(best, *level) ? *level : best;
  }

  Hypothesis for_scans(Hypothesis best) {
    if (!task_.data.has_groups()) best.set(Hypothesis::sharing, -30);  // Y shows nothing of it.
    std::vector<Hypothesis> starts{best};
    for (const Axes& axes : axes_) {
      if (&axes == best.axes && best.freedom == Freedom::width) continue;
      Hypothesis& plain = starts.emplace_back(Hypothesis{&axes});
      plain.set(Hypothesis::sharing, best.values()[Hypothesis::sharing]);
      plain.set(Hypothesis::width, -2);
    }
    const Task scans{task_.kernel, syllabus_.observations(syllabus_.x().rows())};
    return Validation(workers_, scans, stop_).for_scans(starts);
  }

  /// Exact digits can outvote all else in the evidence, so it is climbed again without them.
  Hypothesis for_exact_rows(const Hypothesis& first, bool lattice) {
    std::vector<Hypothesis> rivals{first};
    if (lattice) {  // Those along a smooth input would set the scale of a rough one.
      rivals.push_back(first);
      rivals[1].least_ratio = 1e-6;
      rivals[1] = contest_.climb(rivals[1]);
    }
    const Index all = task_.data.rows();
    for (int round = 0; round < 2 && drop_determined_rows(); ++round) {
      contest_.round();
      rivals.push_back(contest_.best());
    }
    if (count(rivals) == 1) return first;

    task_.data = syllabus_.observations(all);
    std::vector<Partition> partitions =
        lattice ? levels_of(syllabus_.x().topRows(all)) : std::vector<Partition>();
    if (partitions.empty()) partitions = {task_.data.groups};
    Vector errors(count(rivals));
    for (Index k = 0; k < errors.size(); ++k) errors[k] = validation_.error(rivals[k], partitions);
    if (lattice)
      errors[1] *= 4;  // Between levels that are half as far apart, its floor costs more.
    return rivals[std::min_element(errors.begin(), errors.end()) - errors.begin()];
  }

  /// A row that the others determine to rounding tells nothing, yet it rewards a lower amplitude,
  /// and so a kernel that is too narrow. Says whether there were enough of those to matter.
  bool drop_determined_rows() {
    const Hypothesis best = contest_.best();
    const Index rows = task_.data.rows();
    if (task_.data.has_groups() || task_.data.targets.hasNaN() ||
        best.ratios(task_.data).own > 10 * least_noise_ratio)
      return false;
    const Basis basis{task_.kernel, range(rows),
                      best.metric().map(workers_, syllabus_.x().topRows(rows))};
    Indices order = Skeleton(workers_, basis, 100 * least_noise_ratio).pivots;
    const Index telling = count(order);
    if (telling < 10 || 10 * telling > 9 * rows) return false;

    std::sort(order.begin(), order.end());
    for (const Index row : range(syllabus_.x().rows())) {
      if (!std::binary_search(order.begin(), order.begin() + telling, row)) order.push_back(row);
    }
    syllabus_.reorder(order);
    for (Axes& axes : axes_) axes.points = pick_rows(axes.points, order);
    task_.data = syllabus_.observations(telling);
    return true;
  }

  Workers& workers_;
  const Sample& sample_;
  const Options& options_;
  Metric standard_;
  Syllabus syllabus_;
  std::vector<Axes> axes_;
  Task task_;
  Stop stop_;
  Contest contest_;
  Validation validation_;
  Hypothesis belief_;
};

}  // namespace mrvr::detail
