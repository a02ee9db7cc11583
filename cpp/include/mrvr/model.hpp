// A fitted model. docs/cpp.md is the reference; namespace detail is not part of the interface.
#pragma once

#include <filesystem>
#include <memory>
#include <ostream>
#include <string>
#include <vector>

#include "mrvr/detail/model/draws.hpp"
#include "mrvr/detail/model/files.hpp"
#include "mrvr/detail/model/report.hpp"
#include "mrvr/history.hpp"
#include "mrvr/options.hpp"
#include "mrvr/table.hpp"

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

/// Immutable, cheap to copy, and safe to use from several threads at once. Points are the rows of
/// `x`; bad ones throw std::invalid_argument.
class Model {
 public:
  // No moves: a model is never left empty.
  Model(const Model&) = default;
  Model& operator=(const Model&) = default;

  /// The mean, n×V.
  [[nodiscard]] Eigen::MatrixXd predict(const Table& x) const {
    detail::Workers workers(threads());
    return detail::predict_mean(workers, *state_, x);
  }

  /// Here and below, `sample_weight` is that of each new observation; empty if all are 1.
  [[nodiscard]] Prediction predict_std(const Table& x, bool include_noise = true,
                                       const Eigen::VectorXd& sample_weight = {}) const {
    detail::Workers workers(threads());
    auto [mean, deviation] =
        detail::predict_std(workers, *state_, x, {include_noise, sample_weight});
    return {std::move(mean), std::move(deviation)};
  }

  /// The V×V covariance between the outputs at each point.
  [[nodiscard]] std::vector<Eigen::MatrixXd> predict_cov(
      const Table& x, bool include_noise = true, const Eigen::VectorXd& sample_weight = {}) const {
    detail::Workers workers(threads());
    return split(detail::predict_cov(workers, *state_, x, {include_noise, sample_weight}), x.rows(),
                 n_outputs());
  }

  [[nodiscard]] Interval predict_interval(const Table& x, double level = 0.95,
                                          bool include_noise = true,
                                          const Eigen::VectorXd& sample_weight = {}) const {
    detail::Workers workers(threads());
    auto [low, high] =
        detail::predict_interval(workers, *state_, x, level, {include_noise, sample_weight});
    return {std::move(low), std::move(high)};
  }

  /// Draws of n×V each, joint over the points.
  [[nodiscard]] std::vector<Eigen::MatrixXd> sample(
      const Table& x, Index n_samples = 1, std::uint64_t random_state = 0,
      bool include_noise = true, const Eigen::VectorXd& sample_weight = {}) const {
    detail::Workers workers(threads());
    detail::Sampler sampler(workers, *state_, random_state);
    return split(sampler.draw(x, n_samples, {include_noise, sample_weight}), n_samples, x.rows());
  }

  /// Replaces the file atomically. Throws std::filesystem::filesystem_error if that fails.
  void save(const std::filesystem::path& path) const { detail::save_model(*state_, path); }

  [[nodiscard]] std::string report() const { return detail::Report(*state_).str(); }

  [[nodiscard]] Index n_inputs() const { return state_->n_inputs(); }
  [[nodiscard]] Index n_outputs() const { return state_->n_outputs(); }
  [[nodiscard]] std::vector<std::string> input_names() const { return state_->input_names; }
  [[nodiscard]] std::vector<std::string> output_names() const { return state_->output_names; }

  /// Ascending rows of X, or columns of a precomputed design.
  [[nodiscard]] std::vector<Index> relevance_indices() const { return state_->basis.sources; }
  [[nodiscard]] Eigen::MatrixXd relevance_vectors() const { return state_->relevance_vectors; }
  [[nodiscard]] Eigen::MatrixXd weights() const { return state_->weights; }
  [[nodiscard]] Eigen::VectorXd alpha() const { return state_->alpha; }
  [[nodiscard]] Eigen::VectorXd intercept() const { return state_->intercept(); }
  /// Infinite if the constant basis is not in the model.
  [[nodiscard]] double intercept_alpha() const { return state_->bias_alpha; }
  /// Throws std::length_error if V×V numbers do not fit in memory.
  [[nodiscard]] Eigen::MatrixXd noise_cov() const { return state_->noise_cov.matrix(); }
  [[nodiscard]] Eigen::VectorXd noise_std() const {
    return state_->noise_cov.variances().cwiseSqrt();
  }
  [[nodiscard]] Eigen::VectorXd length_scale() const { return state_->metric.length_scale; }
  /// Applied after the length scales; empty if there is none.
  [[nodiscard]] Eigen::MatrixXd projection() const { return state_->metric.projection; }
  /// U×V for Kernel::linear, and otherwise empty.
  [[nodiscard]] Eigen::MatrixXd coef() const { return state_->coef(); }

  [[nodiscard]] double log_evidence() const { return state_->log_evidence; }
  [[nodiscard]] std::vector<Step> history() const { return state_->history; }
  [[nodiscard]] Index n_iter() const { return detail::count(state_->history); }
  [[nodiscard]] Status status() const { return state_->status; }
  [[nodiscard]] bool converged() const { return status() == Status::converged; }
  /// Whether it fits its training rows far better than it predicts others.
  [[nodiscard]] bool interpolates() const { return state_->interpolates; }
  /// Ascending rows of X in which Options::robust found a wrong value.
  [[nodiscard]] std::vector<Index> outliers() const { return state_->outliers; }

 private:
  friend Model fit(const Table& x, const Table& y, const Options& options);
  friend Model load(const std::filesystem::path& path);

  explicit Model(detail::ModelState state)
      : state_(std::make_shared<const detail::ModelState>(std::move(state))) {}

  [[nodiscard]] std::optional<int> threads() const {
    return detail::threads_for(state_->basis.kernel.type, state_->n_threads);
  }

  /// The transposes of `n` blocks that stand side by side.
  static std::vector<Eigen::MatrixXd> split(const Eigen::MatrixXd& blocks, Index n, Index width) {
    std::vector<Eigen::MatrixXd> parts(n);
    for (Index i = 0; i < n; ++i) parts[i] = blocks.middleCols(i * width, width).transpose();
    return parts;
  }

  std::shared_ptr<const detail::ModelState> state_;
};

/// Throws std::invalid_argument for a truncated, damaged, foreign or newer file, and
/// std::filesystem::filesystem_error for one that cannot be read.
inline Model load(const std::filesystem::path& path) { return Model(detail::load_model(path)); }

inline std::ostream& operator<<(std::ostream& stream, const Model& model) {
  return stream << model.report();
}

}  // namespace mrvr
