// The user's rows as the rest of a fit sees them: encoded, warped, and without their random
// intercepts. It learns that preprocessing from the sample.
#pragma once

#include "mrvr/detail/fit/preprocess/effects_fit.hpp"
#include "mrvr/detail/fit/preprocess/warp_search.hpp"
#include "mrvr/detail/fit/row_source.hpp"
#include "mrvr/detail/model/predict.hpp"
#include "mrvr/detail/outliers/search.hpp"

namespace mrvr::detail {

inline InputEncoding learn_encoding(Workers& workers, const Dataset& data,
                                    const Settings& settings) {
  constexpr Index most_imputing_rows = 4000;
  const ColumnSettings& columns = settings.columns;
  if (!columns.encodes()) return {};
  InputEncoding encoding{std::vector<EncodedInput>(data.x.cols())};
  const bool has_exact = !settings.targets.exact_among(data.y.cols()).empty();
  for (const auto& [u, period] : columns.periods) encoding.inputs[u].period = period;
  for (const Index u : columns.categorical)
    encoding.inputs[u] = EncodedInput::category(data.x.col(u), has_exact);
  const Index width = count(encoding.input_of_columns());
  require_memory(8 * 6 * real(data.size() * width), text("encoding X as ", width, " columns"),
                 "pass fewer categorical columns");
  if (!columns.imputes) return encoding;

  const Vector counts = count_measured(data.x);
  for (Index u = 0; u < counts.size(); ++u) {
    require(counts[u] > 0 || encoding.inputs[u].is_category(),
            column_called(settings.input_names, u, "X"), " has no value in the ", data.size(),
            " rows that the fit learns from, so nothing can fill its holes; drop that column");
  }
  Indices order = range(data.size());
  Random(settings.seed).shuffle(order);
  order = head(rare_first(data.x, order), most_imputing_rows);
  encoding.imputation =
      FactorModel::fitted(workers, encoding.with_holes(pick_rows(data.x, order)), settings.spectra);
  return encoding;
}

class PreprocessedRows final : public RowSource {
 public:
  /// A `start` lends its encoding and its warps. The source must outlive it.
  PreprocessedRows(Workers& workers, const RowSource& source, const Settings& settings,
                   const Budget& budget, const ModelState* start, Monitor& monitor)
      : source_(source), given_(source.read(budget.sample_ranks())), settings_(settings) {
    check_sample(given_, settings.output_names);
    given_.seed = settings.seed;
    preprocessing_.encoding = start != nullptr ? start->preprocessing.encoding
                                               : learn_encoding(workers, given_, settings);
    settings_ = settings.for_encoded(preprocessing_.encoding);
    settings_.has_weights = given_.noise.weights.minCoeff() < given_.noise.weights.maxCoeff();
    EncodedRows encoded = preprocessing_.encoding.encode(given_.x);
    sample_ = {std::move(encoded.columns), given_.y, given_.rows, given_.noise, settings.seed};
    // Rows with the same X are otherwise taken to share an error, which a new row would not have.
    // With categories alone, new rows fall on those very X, and what they share is signal.
    if (count(settings.columns.categorical) == given_.x.cols() && !settings.has_groups)
      sample_.noise.labels = range(sample_.size());
    sample_.noise.agrees_by_chance = agrees_by_chance(sample_);

    Settings pilot = Settings::plain(settings.seed);
    pilot.input_of_columns = settings_.input_of_columns;
    Dataset trusted = without_outliers(workers, monitor);
    preprocessing_.warps = start != nullptr ? start->preprocessing.warps
                                            : learn_warps(workers, trusted, pilot, monitor);
    preprocessing_.warps.apply(sample_.y);
    if (preprocessing_.encoding.empty()) return;

    preprocessing_.warps.apply(trusted.y);
    // Twice the variance is the error of taking another row's value.
    preprocessing_.most_variances = 2 * column_moments(trusted.y).deviation.cwiseAbs2();
    preprocessing_.sensitivities.setZero(given_.x.cols(), given_.y.cols());
    preprocessing_.noise_precisions.setZero(given_.y.cols());
    // Random intercepts are uncertain even at the runs.
    if (!settings.targets.exact_among(given_.y.cols()).empty()) return;
    const RowEffects effects =
        EffectsFit(workers, given_.x, encoded.unknown, trusted, preprocessing_)
            .run(pilot, settings.targets, monitor);
    preprocessing_.remove(effects, sample_.y, sample_.noise.weights);
    if (effects.empty()) return;
    const auto shares = [](const Dataset& data) {
      return data.noise.weights / data.noise.weights.sum();
    };
    uncounted_ =
        effects.variances.transpose().lazyProduct(Vector(shares(given_) - shares(sample_)));
  }

  /// For the encoded columns.
  [[nodiscard]] const Settings& settings() const { return settings_; }

  [[nodiscard]] Shape shape() const override {
    return {source_.shape().rows, sample_.x.cols(), sample_.y.cols()};
  }
  [[nodiscard]] const Indices& counts() const override { return source_.counts(); }

  /// The ranks are those of the budget.
  [[nodiscard]] Dataset read(const Indices& /*ranks*/) const override { return sample_; }

  std::optional<GramByOutput> sum(Workers& workers, const RowPass& pass,
                                  Monitor& monitor) const override {
    if (preprocessing_.empty()) return source_.sum(workers, pass, monitor);
    if (sample_.size() < shape().rows) {
      RowPass own = pass;
      own.preprocessing = preprocessing_;
      return source_.sum(workers, own, monitor);
    }
    std::optional<GramByOutput> sums = sum_tables(
        workers, pass, sample_.x, sample_.y, sample_.noise.weights, sample_.noise.labels, monitor);
    if (sums) sums->outliers = pick(sample_.rows, sums->outliers);
    return sums;
  }

  /// Turns a model of these rows into one of the user's.
  void add_preprocessing(Workers& workers, ModelState& model) const {
    if (preprocessing_.empty()) return;
    Preprocessing own = preprocessing_;
    const InputEncoding& encoding = own.encoding;
    if (!encoding.empty()) {
      const Indices may_be_unknown = indices_where(given_.x.cols(), [&](Index u) {
        return encoding.imputes() || encoding.inputs[u].is_category();
      });
      own.sensitivities = sensitivities_of(
          [&](const Matrix& x) { return predict_mean(workers, model, x); }, encoding,
          pick_rows(given_.x, given_.order()), may_be_unknown, model.n_outputs());
    }
    for (Index p = 0; p < count(model.expansions); ++p) {
      Expansion& part = model.expansions[p];
      if (!encoding.empty())
        model.unencoded_vectors.push_back(
            pick_rows(given_.x, given_.positions(part.basis.sources)));
      const Indices outputs = model.outputs_of(p);
      const double jacobian = log_jacobian(outputs);
      for (Step& step : part.history) step.log_evidence += jacobian;
      correct(part.record, outputs);
    }
    if (model.has_parts()) correct(model.record(), range(model.n_outputs()));
    model.preprocessing = std::move(own);
  }

 private:
  /// The sample with those missing, so that they mislead no pilot. The fit looks for them again.
  [[nodiscard]] Dataset without_outliers(Workers& workers, Monitor& monitor) const {
    Dataset trusted = sample_;
    if (!settings_.robust) return trusted;
    OutlierScreen screen;
    OutlierSearch(workers, sample_, shape().rows, settings_, monitor)
        .cells(false, screen)
        .mask(trusted.y, trusted.rows);
    return trusted;
  }

  /// Known noise is in Y's own units, which a warp would leave.
  [[nodiscard]] OutputWarps learn_warps(Workers& workers, const Dataset& trusted,
                                        const Settings& pilot, Monitor& monitor) const {
    OutputWarps warps = settings_.columns.ranges;
    // A scarce output may follow others linearly, which they would no longer do once warped.
    const bool proposes = settings_.proposes_warps() && count(given_.patterns()) == 1;
    if (!settings_.targets.noise_is_known() && (!warps.empty() || proposes)) {
      warps.all.resize(trusted.y.cols());
      const Dataset rows = trusted.subset(rows_with_values(trusted.y));
      warps = WarpSearch(workers, rows, pilot, warps, proposes, monitor).run();
    }
    return warps.of_outputs(range(count(warps.all)));
  }

  /// From the evidence of these outputs' t to that of y.
  [[nodiscard]] double log_jacobian(const Indices& outputs) const {
    double sum = 0;
    for (Index k = 0; k < count(outputs) && !preprocessing_.warps.empty(); ++k) {
      const Index v = outputs[k];
      const auto log_slope = [&](double y) {
        return std::log(preprocessing_.warps.all[v].slope(y));
      };
      sum += real(counts().empty() ? shape().rows : counts()[v]) *
             measured(given_.y.col(v)).unaryExpr(log_slope).mean();
    }
    return sum;
  }

  void correct(FitRecord& record, const Indices& outputs) const {
    record.log_evidence += log_jacobian(outputs);
    Vector& rmse = record.validated_rmse;
    if (rmse.size() > 0 && uncounted_.size() > 0)
      rmse = (rmse.cwiseAbs2() + pick(uncounted_, outputs).cwiseMax(0.0)).cwiseSqrt();
  }

  const RowSource& source_;
  Dataset given_;   // The sample as the user has it,
  Dataset sample_;  // and preprocessed.
  Settings settings_;
  RowPreprocessing preprocessing_;
  Vector uncounted_;  // What the lowered weights hide of each output's mean squared error.
};

}  // namespace mrvr::detail
