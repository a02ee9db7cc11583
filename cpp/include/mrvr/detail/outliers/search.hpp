// robust=True: finds the outliers of some data, before anything else is learned from them.
//
// An exact Gaussian process learns its hyperparameters from some reference rows, and then predicts
// each of their values from the others. The two take turns until the outliers stay the same.
#pragma once

#include "mrvr/detail/outliers/deletion_residuals.hpp"
#include "mrvr/detail/outliers/screen.hpp"
#include "mrvr/detail/select/exact_fit.hpp"

namespace mrvr::detail {

class OutlierSearch {
 public:
  /// The data are part or all of so many `rows`.
  OutlierSearch(Workers& workers, const Dataset& data, Index rows, const Settings& settings,
                Monitor& monitor)
      : workers_(workers),
        data_(data),
        monitor_(monitor),
        settings_(settings.for_outlier_search()),
        counts_(real(rows) / real(data.size()) * count_measured(data.y)),
        positions_(GpRows(workers, data, settings_.targets).measurements()),
        reference_(data.subset(positions_)),
        outliers_(data.y.cols()) {
    winsorize();
    if (!first_round()) return;
    for (int round = 1; round < most_rounds && !monitor.stopped(); ++round) {
      const std::vector<Indices> before = outliers_;
      learn(without_outliers());
      decide([](DeletionResiduals& residuals, Indices& found, const Indices& failed) {
        found = residuals.outliers(found, failed);
      });
      if (outliers_ == before) break;
    }
  }

  /// By the user's numbers. It sets the `screen` if it needs one, or if there are `more_rows`.
  OutlierCells cells(bool more_rows, OutlierScreen& screen) const {
    OutlierCells found;
    if (more_rows || reference_.size() < data_.size()) {
      screen = this->screen();
      Vector weights = data_.noise.weights;
      put(weights, positions_, Vector::Zero(reference_.size()));
      found = screen.find(workers_, data_.x, data_.y, weights, data_.noise.labels);
    }
    for (Index v = 0; v < count(outliers_); ++v) {
      for (const Index row : outliers_[v]) found.cells.emplace_back(positions_[row], v);
    }
    for (auto& [row, output] : found.cells) row = data_.rows[row];
    std::sort(found.cells.begin(), found.cells.end());
    // A row with one outlier is suspect as a whole, and without it the outputs stay one pattern.
    const Eigen::ArrayXd by_row = outliers_by_row();
    const Index partly_good = (by_row > 0 && by_row < real(data_.y.cols())).count();
    screen.whole_rows = found.whole_rows =
        !data_.y.hasNaN() && real(partly_good) <= most_lost * real(reference_.size());
    return found;
  }

 private:
  static constexpr int most_rounds = 5;
  static constexpr Index least_values = 5;
  static constexpr double most_lost = 0.15;
  static constexpr double least_ratio = 1e-9;  // Leaves P enough digits to take suspects out of.

  /// Cuts extreme values short, so that no sentinel sets its output's units.
  void winsorize() {
    winsorized_ = reference_.y;
    centres_ = scales_ = least_mads_ = Vector::Zero(winsorized_.cols());
    for (Index v = 0; v < winsorized_.cols(); ++v) {
      const Vector values = measured(winsorized_.col(v));
      if (values.size() == 0) continue;
      const double centre = centres_[v] = median(values);
      std::vector<double> distances;
      for (const double value : values) {
        if (!is_constant(centre, std::abs(value - centre)))
          distances.push_back(std::abs(value - centre));
      }
      if (distances.empty() || values.size() < least_values) continue;
      // Where most values are one number, as for rain or a flag, the others are the noise.
      const double least_share = 2 * count(distances) < values.size() ? 1 : 1e-6;
      std::sort(distances.begin(), distances.end());  // A sentinel counts once, however common.
      distances.erase(std::unique(distances.begin(), distances.end()), distances.end());
      scales_[v] = std::min(quantile(distances, 0.7), 3 * quantile(distances, 0.45));
      least_mads_[v] = least_share * scales_[v];
      const double limit = OutlierRule::extreme_scales * scales_[v];
      for (double& value : winsorized_.col(v)) {
        if (std::abs(value - centre) > limit) value = centre + std::copysign(limit, value - centre);
      }
    }
  }

  /// Says whether the hyperparameters must be learned again. If so, it leaves more suspects than it
  /// could prove.
  bool first_round() {
    learn(winsorized_);
    std::atomic<bool> again{((winsorized_ - reference_.y).array().abs() > 0).any()};
    decide([&](DeletionResiduals& residuals, Indices& found, const Indices& /*failed*/) {
      found = residuals.doubtful();
      if (residuals.finds_any()) again = true;
    });
    if (again && !monitor_.stopped()) return true;
    decide([&](DeletionResiduals& residuals, Indices& found, const Indices& /*failed*/) {
      found = again ? residuals.outliers(found) : residuals.none();
    });
    return false;
  }

  /// How many of each reference row's values are outliers.
  [[nodiscard]] Vector outliers_by_row() const {
    Vector found = Vector::Zero(reference_.size());
    for (const Indices& rows : outliers_) put(found, rows, pick(found, rows).array() + 1);
    return found;
  }

  /// A run that fails spoils all its outputs, yet in one of them a region of such runs may pass for
  /// a step. These are, for each output, the rows in which half of the other values are outliers.
  [[nodiscard]] std::vector<Indices> failed_runs() const {
    const Vector all = outliers_by_row();
    const Vector values = count_measured(reference_.y.transpose());
    std::vector<Indices> failed;
    for (Index v = 0; v < count(outliers_); ++v) {
      Vector others = all;
      put(others, outliers_[v], pick(all, outliers_[v]).array() - 1);
      failed.push_back(indices_where(all.size(), [&](Index row) {
        return others[row] > 0 && 2 * others[row] >= values[row] - 1 &&
               !std::isnan(reference_.y(row, v));
      }));
    }
    return failed;
  }

  [[nodiscard]] Matrix without_outliers() const {
    Matrix y = reference_.y;
    for (Index v = 0; v < y.cols(); ++v) {
      for (const Index row : outliers_[v]) y(row, v) = missing;
    }
    return y;
  }

  /// Rough hyperparameters will do, so they come from the leading reference rows alone.
  void learn(const Matrix& y) {
    Dataset few = reference_.subset(range(std::min(reference_.size(), most_cheap_rows)), {});
    few.y = y.topRows(few.size());
    const Hyperparameters at =
        HyperparameterFit(workers_, few, settings_, monitor_).hyperparameters();
    const double ratio = std::max(at.noise.value, least_ratio * reference_.noise.typical_weight());
    noise_ = {ratio * at.noise.shares.own, ratio * at.noise.shares.shared};
    basis_ = {at.kernel, reference_.rows, at.kernel.map(workers_, reference_.x)};

    // Rows count as independent, or a whole group of outliers would pass for its shared error.
    covariance_ = at.kernel.pairwise(workers_, basis_.centres);
    covariance_.diagonal() += noises();
    mirror(covariance_);
    squares_ = Term(Rbf()).pairwise(workers_, basis_.centres);
    mirror(squares_);
  }

  [[nodiscard]] Vector noises() const {
    return reference_.noise.variances(noise_).cwiseMax(0.1 * least_ratio);
  }

  /// Calls update(residuals, outliers, failed runs) for each output, with rows by their positions
  /// in its pattern.
  void decide(const std::function<void(DeletionResiduals&, Indices&, const Indices&)>& update) {
    const std::vector<Indices> failed = failed_runs();
    errors_.setConstant(winsorized_.rows(), winsorized_.cols(), missing);
    duals_.setZero(winsorized_.rows(), winsorized_.cols());
    const std::vector<Pattern> patterns = reference_.patterns();
    workers_.run(count(patterns), count(patterns) > 2 ? infinity : 0, [&](Index g) {
      const Indices& rows = patterns[g].rows;
      const Indices& outputs = patterns[g].outputs;
      if (count(rows) < least_values) return;
      const CovarianceFactor factor(workers_, pick(covariance_, rows, rows), true);
      if (!factor.exists()) return;
      PatternPrecision pattern{factor.precision(),
                               pick(squares_, rows, rows),
                               reference_.noise.subset(rows).labels,
                               {},
                               tolerance_for(counts_.sum(), count(rows)),
                               counts_[outputs[0]]};
      pattern.nearest = nearest_neighbours(pattern.squares, pattern.labels);
      const Matrix centred =
          pick(winsorized_, rows, outputs).rowwise() - pick(centres_, outputs).transpose();
      const Matrix duals = factor.dual_weights(factor.whiten(centred));

      workers_.run(count(outputs), 1e3 * real(centred.size()), [&](Index k) {
        const Index v = outputs[k];
        if (scales_[v] == 0) return;
        DeletionResiduals residuals(pattern, pick(reference_.y, rows, {v}).array() - centres_[v],
                                    centred.col(k), duals.col(k), scales_[v], least_mads_[v]);
        Indices found = ranks_in(rows, outliers_[v]);
        update(residuals, found, ranks_in(rows, failed[v]));
        outliers_[v] = pick(rows, found);
        put(errors_, rows, {v}, residuals.errors());
        put(duals_, rows, {v}, residuals.dual_weights());
      });
    });
  }

  /// It weighs all errors by one variance, which knows nothing of missing values and suspects.
  [[nodiscard]] OutlierScreen screen() const {
    OutlierScreen screen;
    screen.mean = {basis_, duals_, centres_};
    screen.labels = reference_.noise.labels;
    screen.values = reference_.y;
    screen.chol = jittered_cholesky(workers_, covariance_);
    screen.noise = noise_;
    const Vector of_errors = inverse_diagonal(workers_, screen.chol).cwiseInverse();
    const Vector of_function = of_errors - noises();
    screen.least_variance = std::max(median(of_function), 0.1 * least_ratio);
    screen.typical_variance = median(of_errors);
    const Vector units = (screen.typical_variance /
                          (noises().array() + of_function.array().max(screen.least_variance)))
                             .sqrt();

    const std::vector<Indices> nearest = nearest_neighbours(squares_, screen.labels);
    // A good value is the constant mean plus C times the dual weights.
    const Matrix constants = without_outliers() - product(workers_, Form::ab, covariance_, duals_);
    for (Index v = 0; v < errors_.cols(); ++v) {
      const Vector own = measured(constants.col(v));
      if (own.size() > 0) screen.mean.bias[v] = median(own);
      OutlierRule& rule = screen.rules.emplace_back();
      const Vector sizes = errors_.col(v).cwiseAbs().cwiseProduct(units);
      const Index rows = measured(sizes).size();
      if (rows == 0) continue;
      Vector trusted = sizes;
      put(trusted, outliers_[v], Vector::Constant(count(outliers_[v]), missing));
      rule = OutlierRule::of(sizes, nearest, tolerance_for(counts_.sum(), rows),
                             mad(trusted, least_mads_[v]), centres_[v], scales_[v], counts_[v]);
      rule.trusted = std::move(trusted);
    }
    return screen;
  }

  Workers& workers_;
  const Dataset& data_;
  Monitor& monitor_;
  Settings settings_;  // Whatever the model's kernel, the question is the same.
  Vector counts_;      // Of each output's values, among all rows.
  Indices positions_;  // Of the reference rows in the data.
  Dataset reference_;
  std::vector<Indices> outliers_;  // For each output.

  Matrix winsorized_;
  Vector centres_;
  Vector scales_;  // 0 for an output that cannot be tested.
  Vector least_mads_;

  Basis basis_;
  NoiseComponents noise_;
  Matrix squares_;  // Distances between the reference rows.
  Matrix covariance_;
  Matrix errors_;
  Matrix duals_;
};

}  // namespace mrvr::detail
