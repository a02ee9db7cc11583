// Cross-validation: splitting a sample, and the errors of fits on the rows that they did not see.
#pragma once

#include "mrvr/detail/model/predict.hpp"
#include "mrvr/detail/solve/solve.hpp"

namespace mrvr::detail {

struct Fold {
  Indices train;
  Indices test;
};

/// `n_folds` random folds, or as many of them as hold out `enough` rows. Copies of a row
/// stay together, or each would predict the other. None if there are too few rows.
inline std::vector<Fold> make_folds(const Sample& sample, Index n_folds, Index enough,
                                    Random& random) {
  Matrix rows(sample.size(), sample.x.cols() + sample.y.cols());
  rows << sample.x, sample.y;
  const Indices first = first_occurrences(rows);
  Indices distinct = distinct_rows(rows);
  if (count(distinct) < 4) return {};
  random.shuffle(distinct);
  n_folds = std::min(n_folds, count(distinct));
  Indices fold_of(first.size());
  for (Index k = 0; k < count(distinct); ++k) fold_of[distinct[k]] = k % n_folds;

  std::vector<Fold> folds;
  for (Index held_out = 0; count(folds) < n_folds && held_out < enough;) {
    Fold fold;
    for (Index i = 0; i < sample.size(); ++i) {
      (fold_of[first[i]] == count(folds) ? fold.test : fold.train).push_back(i);
    }
    held_out += count(fold.test);
    folds.push_back(std::move(fold));
  }
  return folds;
}

/// Row n is multiplied by √wₙ, so that all have the same noise.
struct HeldOut {
  Matrix errors;
  Matrix inflation;  ///< 1 + wₙh: the predicted variance over the noise's.
  Vector weights;
  Vector noise;  ///< The variances that the fit claimed.
  double kept_share = 0;

  static HeldOut of(Workers& workers, const ModelState& model, const Sample& test) {
    HeldOut result{test.y, test.y, test.weights, model.noise_cov.diagonal(),
                   real(model.basis.size()) / real(model.n_rows)};
    for_each_forecast(
        workers, model, test.x, model.basis.size(), [&](Index first, Index n, const Forecast& at) {
          const auto weights = test.weights.segment(first, n);
          result.errors.middleRows(first, n) =
              weights.cwiseSqrt().asDiagonal() * (test.y.middleRows(first, n) - at.mean());
          result.inflation.middleRows(first, n) =
              (weights.asDiagonal() * at.leverage()).array() + 1;
        });
    return result;
  }

  static HeldOut pooled(const std::vector<HeldOut>& parts) {
    Index rows = 0;
    for (const HeldOut& part : parts) rows += part.errors.rows();
    const Index outputs = parts[0].errors.cols();
    HeldOut all{Matrix(rows, outputs), Matrix(rows, outputs), Vector(rows), Vector::Zero(outputs)};
    Index first = 0;
    for (const HeldOut& part : parts) {
      const Index n = part.errors.rows();
      all.errors.middleRows(first, n) = part.errors;
      all.inflation.middleRows(first, n) = part.inflation;
      all.weights.segment(first, n) = part.weights;
      all.noise += part.noise / real(count(parts));
      all.kept_share += part.kept_share / real(count(parts));
      first += n;
    }
    return all;
  }

  [[nodiscard]] Vector mean_squares() const {
    return errors.colwise().squaredNorm().transpose() / weights.sum();
  }
};

inline HeldOut validate(Workers& workers, const Sample& sample, const Fold& fold,
                        const Setting& setting, const Options& options, const Effort& effort) {
  const Fitted fitted = solve(workers, sample.subset(fold.train), setting, options, effort);
  return HeldOut::of(workers, fitted.model, sample.subset(fold.test));
}

/// Passes progress to the user's callback, until that asks to stop.
class Reporter {
 public:
  explicit Reporter(std::function<bool(const Progress&)> callback)
      : callback_(std::move(callback)) {}

  /// True once the fit should stop.
  bool operator()(const Progress& progress) {
    stopped_ = stopped_ || (callback_ && callback_(progress));
    return stopped_;
  }

  [[nodiscard]] bool stopped() const { return stopped_; }

 private:
  std::function<bool(const Progress&)> callback_;
  bool stopped_ = false;
};

}  // namespace mrvr::detail
