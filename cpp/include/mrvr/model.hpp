// A fitted model. docs/cpp.md is the reference; namespaces that start with detail are not part of
// the interface.
#pragma once

#include "mrvr/detail/base/hide_macros.hpp"
// Before all others.

#include <Eigen/Eigenvalues>  // Not used here, but programs rely on its decompositions.
#include <filesystem>
#include <map>
#include <numeric>
#include <ostream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "mrvr/detail/boundary/calls.hpp"
#include "mrvr/history.hpp"
#include "mrvr/options.hpp"
#include "mrvr/table.hpp"

#if !defined(MRVR_COMPILED)
#include "mrvr/detail/boundary/model_calls.hpp"
#endif

namespace mrvr {

/// One row for each point and one column for each output.
struct Prediction {
  Eigen::MatrixXd mean;
  Eigen::MatrixXd std;
};

struct Interval {
  Eigen::MatrixXd low;
  Eigen::MatrixXd high;
};

MRVR_BEGIN_LINKED

/// Immutable, cheap to copy, and safe to use from several threads at once. Points are the rows of
/// `x`; bad ones throw std::invalid_argument.
class Model {
 public:
  // No moves: a model is never left empty.
  Model(const Model&) = default;
  Model& operator=(const Model&) = default;

  /// The mean, n×V.
  [[nodiscard]] Eigen::MatrixXd predict(const Table& x) const {
    return take(detail_abi::predict(handle_, x));
  }

  /// Here and below, `sample_weight` is that of each new observation; empty if all are 1.
  [[nodiscard]] Prediction predict_std(const Table& x, bool include_noise = true,
                                       const Eigen::VectorXd& sample_weight = {}) const {
    const auto [mean, deviation] =
        detail_abi::predict_std(handle_, {x, include_noise, sample_weight});
    return {take(mean), take(deviation)};
  }

  /// The V×V covariance between the outputs at each point.
  [[nodiscard]] std::vector<Eigen::MatrixXd> predict_cov(
      const Table& x, bool include_noise = true, const Eigen::VectorXd& sample_weight = {}) const {
    return split(detail_abi::predict_cov(handle_, {x, include_noise, sample_weight}), x.rows());
  }

  /// The n×n covariance between the points for each output.
  [[nodiscard]] std::vector<Eigen::MatrixXd> predict_joint_cov(
      const Table& x, bool include_noise = true, const Eigen::VectorXd& sample_weight = {}) const {
    return split(detail_abi::predict_joint_cov(handle_, {x, include_noise, sample_weight}),
                 n_outputs());
  }

  [[nodiscard]] Interval predict_interval(const Table& x, double level = 0.95,
                                          bool include_noise = true,
                                          const Eigen::VectorXd& sample_weight = {}) const {
    const auto [low, high] =
        detail_abi::predict_interval(handle_, {x, include_noise, sample_weight}, level);
    return {take(low), take(high)};
  }

  /// Draws of n×V each, joint over the points.
  [[nodiscard]] std::vector<Eigen::MatrixXd> sample(
      const Table& x, Index n_samples = 1, std::uint64_t random_state = 0,
      bool include_noise = true, const Eigen::VectorXd& sample_weight = {}) const {
    return split(
        detail_abi::sample(handle_, {x, include_noise, sample_weight}, n_samples, random_state),
        n_samples);
  }

  /// The V×U derivatives of the mean at each point. The kernel must be a built-in one.
  [[nodiscard]] std::vector<Eigen::MatrixXd> gradient(const Table& x) const {
    return split(detail_abi::gradient(handle_, x), x.rows());
  }

  /// The same of the standard deviation.
  [[nodiscard]] std::vector<Eigen::MatrixXd> gradient_std(const Table& x,
                                                          bool include_noise = true) const {
    return split(detail_abi::gradient_std(handle_, {x, include_noise, Eigen::VectorXd()}),
                 x.rows());
  }

  /// How unlike the training rows each point is. 1 is the 99th percentile of held-out ones. The fit
  /// must have learned its length scales.
  [[nodiscard]] Eigen::VectorXd novelty(const Table& x) const {
    return take(detail_abi::novelty(handle_, x));
  }

  /// Replaces the file atomically. Throws std::filesystem::filesystem_error if that fails.
  void save(const std::filesystem::path& path) const { detail_abi::save(handle_, path); }

  /// Writes, as `save` does, a C99 header whose names start with `name`: see docs/c.md.
  void export_c(const std::filesystem::path& path, std::string_view name = "model",
                Precision dtype = Precision::float64) const {
    detail_abi::export_c(handle_, path, name, dtype);
  }

  [[nodiscard]] std::string report() const { return detail_abi::report(handle_); }

  [[nodiscard]] Index n_inputs() const { return facts().n_inputs; }
  [[nodiscard]] Index n_outputs() const { return facts().n_outputs; }
  [[nodiscard]] std::vector<std::string> input_names() const {
    return detail::copy_of(facts().input_names);
  }
  [[nodiscard]] std::vector<std::string> output_names() const {
    return detail::copy_of(facts().output_names);
  }
  /// The number that stands for each level of an input, by its name. Empty unless it is a category.
  [[nodiscard]] std::map<std::string, double> levels(Index input) const {
    std::map<std::string, double> all;
    detail_abi::for_each_level(
        handle_, input, [&](std::string_view name, double number) { all.emplace(name, number); });
    return all;
  }

  [[nodiscard]] Eigen::VectorXd intercept() const { return take(detail_abi::intercept(handle_)); }
  /// Throws std::length_error if V×V numbers do not fit in memory.
  [[nodiscard]] Eigen::MatrixXd noise_cov() const { return take(detail_abi::noise_cov(handle_)); }
  [[nodiscard]] Eigen::VectorXd noise_std() const { return take(detail_abi::noise_std(handle_)); }
  /// The error to expect on a new row, for each output. Empty if the error bars are not calibrated.
  [[nodiscard]] Eigen::VectorXd validated_rmse() const {
    return detail::map_of(facts().validated_rmse);
  }
  [[nodiscard]] double log_evidence() const { return facts().log_evidence; }
  [[nodiscard]] Index n_iter() const { return facts().n_iter; }
  [[nodiscard]] Status status() const { return facts().status; }
  [[nodiscard]] bool converged() const { return status() == Status::converged; }
  /// Whether it fits its training rows far better than it predicts others.
  [[nodiscard]] bool interpolates() const { return facts().interpolates; }
  /// Ascending rows of X in which Options::robust found an outlier.
  [[nodiscard]] std::vector<Index> outliers() const { return detail::copy_of(facts().outliers); }

  /// The single expansions that make up the model. Only Options::adapt gives more than itself.
  [[nodiscard]] std::vector<Model> parts() const {
    std::vector<Model> parts(facts().n_parts, *this);
    Index position = 0;
    for (Model& part : parts) part.handle_ = detail_abi::part(handle_, position++);
    return parts;
  }
  /// The columns of Y that it predicts, ascending.
  [[nodiscard]] std::vector<Index> outputs() const {
    if (facts().places.size > 0) return detail::copy_of(facts().places);
    std::vector<Index> all(n_outputs());
    std::iota(all.begin(), all.end(), 0);
    return all;
  }

  // The rest describes one expansion, and throws std::logic_error if there are several parts.

  [[nodiscard]] Kernel kernel() const { return single("kernel").kernel; }
  /// Ascending rows of X, or columns of a precomputed design.
  [[nodiscard]] std::vector<Index> relevance_indices() const {
    return detail::copy_of(single("relevance_indices").relevance_indices);
  }
  [[nodiscard]] Eigen::MatrixXd relevance_vectors() const {
    return detail::map_of(single("relevance_vectors").relevance_vectors);
  }
  /// Where the bases sit: on the relevance vectors, unless Options::adapt moved them.
  [[nodiscard]] Eigen::MatrixXd centres() const {
    require_single("centres");
    return take(detail_abi::centres(handle_));
  }
  /// This, alpha, length_scale and projection also throw if the mean has another form.
  [[nodiscard]] Eigen::MatrixXd weights() const { return detail::map_of(plain("weights").weights); }
  [[nodiscard]] Eigen::VectorXd alpha() const { return detail::map_of(plain("alpha").alpha); }
  /// Infinite if the constant basis is not in the model.
  [[nodiscard]] double intercept_alpha() const { return single("intercept_alpha").intercept_alpha; }
  [[nodiscard]] Eigen::VectorXd length_scale() const {
    return detail::map_of(plain("length_scale").length_scale);
  }
  /// Applied after the length scales; empty if there is none.
  [[nodiscard]] Eigen::MatrixXd projection() const {
    return detail::map_of(plain("projection").projection);
  }
  /// U×V if the mean is linear in X, as for Kernel::linear, and otherwise empty.
  [[nodiscard]] Eigen::MatrixXd coef() const {
    require_single("coef");
    return take(detail_abi::coef(handle_));
  }
  [[nodiscard]] std::vector<Step> history() const {
    return detail::copy_of(single("history").history);
  }

 private:
  friend Model fit(const Table& x, const Table& y, const Options& options);
  friend Model fit(const Table& x, const Table& y, const Options& options, const Model& start);
  friend Model load(const std::filesystem::path& path);

  explicit Model(detail_abi::Handle handle) : handle_(std::move(handle)) {}

  [[nodiscard]] detail_abi::Facts facts() const { return detail_abi::facts(handle_); }

  void require_single(const std::string& attribute) const {
    if (facts().n_parts == 1) return;
    throw std::logic_error(attribute + " belongs to one expansion, but this model has " +
                           std::to_string(facts().n_parts) + "; ask each of its parts()");
  }

  [[nodiscard]] detail_abi::Facts single(const char* attribute) const {
    require_single(attribute);
    return facts();
  }

  [[nodiscard]] detail_abi::Facts plain(const std::string& attribute) const {
    require_single(attribute);
    if (facts().is_plain) return facts();
    throw std::logic_error(attribute +
                           " belongs to a sum of one kernel over the centres, but "
                           "adapt_all, spectra, a category, a period or a range gave this model "
                           "another form, which report() describes");
  }

  static Eigen::MatrixXd take(const detail_abi::Result& result) {
#if defined(MRVR_COMPILED)
    return detail::map_of(result.values);
#else
    return std::move(*static_cast<Eigen::MatrixXd*>(result.owner.get()));
#endif
  }

  /// The transposes of `n` blocks that stand side by side.
  static std::vector<Eigen::MatrixXd> split(const detail_abi::Result& result, Index n) {
    const auto blocks = detail::map_of(result.values);
    std::vector<Eigen::MatrixXd> parts(n);
    for (Index i = 0; i < n; ++i)
      parts[i] = blocks.middleCols(i * (blocks.cols() / n), blocks.cols() / n).transpose();
    return parts;
  }

  detail_abi::Handle handle_;
};

/// Throws std::invalid_argument for a truncated, damaged, foreign or newer file, and
/// std::filesystem::filesystem_error for one that cannot be read.
inline Model load(const std::filesystem::path& path) { return Model(detail_abi::load(path)); }

inline std::ostream& operator<<(std::ostream& stream, const Model& model) {
  return stream << model.report();
}

MRVR_END_LINKED
}  // namespace mrvr

#include "mrvr/detail/base/restore_macros.hpp"
