// A fitted model. docs/cpp.md is the reference; namespace detail is not part of the interface.
#pragma once

#include <filesystem>
#include <memory>
#include <ostream>
#include <stdexcept>
#include <string>
#include <vector>

#include "mrvr/detail/model/draws.hpp"
#include "mrvr/detail/model/files.hpp"
#include "mrvr/detail/model/gradient.hpp"
#include "mrvr/detail/model/joint_cov.hpp"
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

  /// The n×n covariance between the points for each output.
  [[nodiscard]] std::vector<Eigen::MatrixXd> predict_joint_cov(
      const Table& x, bool include_noise = true, const Eigen::VectorXd& sample_weight = {}) const {
    detail::Workers workers(threads());
    return split(detail::predict_joint_cov(workers, *state_, x, {include_noise, sample_weight}),
                 n_outputs(), x.rows());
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
    return split(
        detail::draw(workers, *state_, x, n_samples, random_state, {include_noise, sample_weight}),
        n_samples, x.rows());
  }

  /// The V×U derivatives of the mean at each point. The kernel must be a built-in one.
  [[nodiscard]] std::vector<Eigen::MatrixXd> gradient(const Table& x) const {
    return gradient_of(x, std::nullopt);
  }

  /// The same of the standard deviation.
  [[nodiscard]] std::vector<Eigen::MatrixXd> gradient_std(const Table& x,
                                                          bool include_noise = true) const {
    return gradient_of(x, detail::Observed{include_noise, {}});
  }

  /// Replaces the file atomically. Throws std::filesystem::filesystem_error if that fails.
  void save(const std::filesystem::path& path) const { detail::save_model(*state_, path); }

  [[nodiscard]] std::string report() const { return detail::Report(*state_).str(); }

  [[nodiscard]] Index n_inputs() const { return state_->n_inputs(); }
  [[nodiscard]] Index n_outputs() const { return state_->n_outputs(); }
  [[nodiscard]] std::vector<std::string> input_names() const { return state_->input_names; }
  [[nodiscard]] std::vector<std::string> output_names() const { return state_->output_names; }

  [[nodiscard]] Eigen::VectorXd intercept() const { return state_->intercept(); }
  /// Throws std::length_error if V×V numbers do not fit in memory.
  [[nodiscard]] Eigen::MatrixXd noise_cov() const { return state_->noise_cov.matrix(); }
  [[nodiscard]] Eigen::VectorXd noise_std() const { return state_->noise_std(); }
  [[nodiscard]] double log_evidence() const { return state_->log_evidence; }
  [[nodiscard]] Index n_iter() const { return state_->n_iter(); }
  [[nodiscard]] Status status() const { return state_->status; }
  [[nodiscard]] bool converged() const { return status() == Status::converged; }
  /// Whether it fits its training rows far better than it predicts others.
  [[nodiscard]] bool interpolates() const { return state_->interpolates; }
  /// Ascending rows of X in which Options::robust found a wrong value.
  [[nodiscard]] std::vector<Index> outliers() const { return state_->outliers; }

  /// The single expansions that make up the model. Only Options::adapt gives more than itself.
  [[nodiscard]] std::vector<Model> parts() const {
    std::vector<Model> parts(state_->expansions().size, *this);
    for (std::size_t p = 0; p < state_->parts.size(); ++p)
      parts[p].state_ = {state_, &state_->parts[p]};
    return parts;
  }
  /// The columns of Y that it predicts, ascending.
  [[nodiscard]] std::vector<Index> outputs() const { return state_->outputs(); }

  // The rest describes one expansion, and throws std::logic_error if there are several parts.

  [[nodiscard]] Kernel kernel() const { return single("kernel").basis.kernel.type; }
  /// Ascending rows of X, or columns of a precomputed design.
  [[nodiscard]] std::vector<Index> relevance_indices() const {
    return single("relevance_indices").basis.sources;
  }
  [[nodiscard]] Eigen::MatrixXd relevance_vectors() const {
    return single("relevance_vectors").relevance_vectors;
  }
  /// Where the bases sit: on the relevance vectors, unless Options::adapt moved them.
  [[nodiscard]] Eigen::MatrixXd centres() const { return single("centres").centres(); }
  [[nodiscard]] Eigen::MatrixXd weights() const { return single("weights").weights; }
  [[nodiscard]] Eigen::VectorXd alpha() const { return single("alpha").alpha; }
  /// Infinite if the constant basis is not in the model.
  [[nodiscard]] double intercept_alpha() const { return single("intercept_alpha").bias_alpha; }
  [[nodiscard]] Eigen::VectorXd length_scale() const {
    return single("length_scale").metric.length_scale;
  }
  /// Applied after the length scales; empty if there is none.
  [[nodiscard]] Eigen::MatrixXd projection() const {
    return single("projection").metric.projection;
  }
  /// U×V for Kernel::linear, and otherwise empty.
  [[nodiscard]] Eigen::MatrixXd coef() const { return single("coef").coef(); }
  [[nodiscard]] std::vector<Step> history() const { return single("history").history; }

 private:
  friend Model fit(const Table& x, const Table& y, const Options& options);
  friend Model fit(const Table& x, const Table& y, const Options& options, const Model& start);
  friend Model load(const std::filesystem::path& path);

  explicit Model(detail::ModelState state)
      : state_(std::make_shared<const detail::ModelState>(std::move(state))) {}

  [[nodiscard]] const detail::ModelState& single(const char* attribute) const {
    if (state_->parts.empty()) return *state_;
    throw std::logic_error(detail::text(attribute, " belongs to one expansion, but this model has ",
                                        state_->parts.size(), "; ask each of its parts()"));
  }

  [[nodiscard]] std::optional<int> threads() const {
    return detail::threads_for(state_->basis.kernel.type, state_->n_threads);
  }

  [[nodiscard]] std::vector<Eigen::MatrixXd> gradient_of(
      const Table& x, const std::optional<detail::Observed>& observed) const {
    detail::Workers workers(threads());
    return split(detail::gradient(workers, *state_, x, observed), x.rows(), n_outputs());
  }

  /// The transposes of `n` blocks that stand side by side.
  static std::vector<Eigen::MatrixXd> split(const Eigen::MatrixXd& blocks, Index n, Index width) {
    detail::require_memory(8 * detail::real(blocks.size()), "a copy of the result",
                           "pass fewer rows of X at a time");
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
