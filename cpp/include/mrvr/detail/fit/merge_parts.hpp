// One model from the fits of its parts.
#pragma once

#include "mrvr/detail/fit/fit_part.hpp"

namespace mrvr::detail {

/// Between all outputs, from the rows on which the parts were validated.
inline Covariance correlations_between(Workers& workers, const std::vector<FittedPart>& parts,
                                       Index outputs) {
  Indices rows;
  for (const FittedPart& part : parts)
    rows.insert(rows.end(), part.scores.rows.begin(), part.scores.rows.end());
  rows = ascending_and_distinct(std::move(rows));
  if (rows.empty()) return Covariance::independent(Vector::Ones(outputs));
  Matrix scores = Matrix::Constant(count(rows), outputs, missing);
  for (const FittedPart& part : parts) {
    Matrix own = part.scores.y;
    if (const NoiseFunction& function = part.expansion.noise_function; !function.empty())
      own.array() *= (-0.5 * function.log_factors(part.scores.x)).array().exp();
    put(scores, ranks_in(rows, part.scores.rows), part.outputs, own);
  }
  return correlations_of(workers, std::move(scores));
}

/// What two or more parts have in common. Each then says of its outputs what the whole does.
inline ModelState::Whole whole_of(Workers& workers, std::vector<FittedPart>& parts,
                                  const TrainingRows& rows, const Settings& settings) {
  const Index outputs = rows.sample().y.cols();
  OutputVariances variances(outputs);
  FitRecord record;
  for (const FittedPart& part : parts) {
    const FitRecord& own = part.expansion.record;
    variances.add(part.expansion, part.outputs);
    if (own.residual_std.size() > 0) {
      if (record.residual_std.size() == 0) record.residual_std.setZero(outputs);
      put(record.residual_std, part.outputs, own.residual_std);
    }
    record.log_evidence += own.log_evidence;
    record.status = std::max(record.status, own.status);
    record.interpolates = record.interpolates || own.interpolates;
  }
  const auto is_validated = [](const FittedPart& part) {
    return part.expansion.record.validated_rmse.size() > 0;
  };
  // Beside exact outputs, the error of a stopped or uncalibrated part would otherwise seem to be 0.
  const bool has_all = (settings.adapt && record.status != Status::stopped) ||
                       std::all_of(parts.begin(), parts.end(), is_validated);
  if (has_all) record.validated_rmse = variances.validated_rmse();
  record.n_rows = rows.size() - (rows.drops_outlier_rows() ? count(rows.outlier_rows()) : 0);
  const OutputCovariances all = variances.correlated(
      workers, correlations_between(workers, parts, outputs), rows.sample(), settings.targets);

  for (FittedPart& part : parts) {
    OutputCovariances& own = part.expansion.covariances;
    part.expansion.places = part.outputs;
    if (!all.calibrated.empty()) own.calibrated = all.calibrated.among(part.outputs);
    if (!own.extrapolation.empty()) own.extrapolation = all.extrapolation.among(part.outputs);
  }
  return {all, std::move(record)};
}

inline ModelState merge_parts(Workers& workers, std::vector<FittedPart> parts,
                              const TrainingRows& rows, const Settings& settings) {
  const auto describe = [&](FitRecord& record, const Indices& outputs) {
    record.robust = settings.robust;
    record.outliers = rows.outlier_rows();
    record.adapted = settings.adapt;
    record.spectra = settings.spectra;
    record.precision = settings.precision;
    record.input_names = settings.input_names;
    record.output_names = settings.names_of(outputs);
  };
  ModelState model{{}, {}, settings.n_threads};
  if (count(parts) > 1) {
    model.whole = whole_of(workers, parts, rows, settings);
    describe(model.whole->record, range(rows.sample().y.cols()));
  }
  for (FittedPart& part : parts) {
    describe(part.expansion.record, part.outputs);
    model.expansions.push_back(std::move(part.expansion));
  }
  return model;
}

}  // namespace mrvr::detail
