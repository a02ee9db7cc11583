// Method::sparse_gp: from the hyperparameters to a model on a few inducing points. It chooses
// candidates, selects among them, and calibrates the posterior on those.
#pragma once

#include "mrvr/detail/gp/covariance_factor.hpp"
#include "mrvr/detail/model/merge.hpp"
#include "mrvr/detail/rvm/history_recorder.hpp"
#include "mrvr/detail/select/fit_context.hpp"
#include "mrvr/detail/sparsify/inducing_selection.hpp"

namespace mrvr::detail {

class SparseGpMethod {
 public:
  explicit SparseGpMethod(const FitContext& context)
      : context_(context),
        workers_(context.workers),
        selection_(context.selection),
        data_(context.data),
        noise_(data_.noise_with_replicates()),
        noise_ratio_(selection_.hyperparameters.noise.value) {
    if (context.streams && !data_.noise.has_groups() && noise_.has_groups()) {
      // Sums do not know which rows have the same X. Each counts as if it had the usual number of
      // copies, which share their error.
      const double size = real(data_.size());
      const double copies =
          1 + (size / real(count(noise_.groups())) - 1) * real(context.rows) / size;
      noise_ratio_ *=
          context.shares().own + context.shares().shared * copies * noise_.mean_weight();
      noise_ = data_.noise;
    }
    noise_ratio_ =
        std::max(noise_ratio_, context.settings.floors.noise_ratio * noise_.mean_weight());
  }

  [[nodiscard]] CandidateBases candidates() const {
    if (selection_.moved.size() > 0) return {selection_.moved};
    Basis basis = enough_candidates();
    if (!context_.streams) return {std::move(basis)};
    // Not all are worth summing over. Losing a few rows' worth is little beside the one that each
    // basis costs.
    const double negligible = negligible_residual(10 * noise_ratio_, total_weight());
    const PivotedKernel pivoted(workers_, basis.kernel, basis.centres, negligible);
    const Matrix chol = pick_rows(pivoted.factor, pivoted.pivots).transpose();
    const double condition = total_weight() / noise_ratio_ * inverse_diagonal(workers_, chol).sum();
    return {basis.subset(ascending_and_distinct(pivoted.pivots)), condition};
  }

  [[nodiscard]] FittedExpansion fit(const PatternProblems& problems) const {
    Candidates candidates = spanned(problems);
    const FitHints hints = allow_for_start(candidates);
    PatternFits fits = first_fits(problems, candidates);
    double log_jacobian = 0;
    for (const auto& [g, own] : fits) log_jacobian += own->log_jacobian();

    const SearchSettings search = context_.reported_search();
    HistoryRecorder recorder(candidates.basis, log_jacobian, search);
    Solution solution = choose(problems, fits, candidates, search, recorder.history());
    solution.alpha = typical_alpha(fits, solution.active);

    Monitor& monitor = context_.monitor;
    const bool wanted =
        context_.settings.calibrate.value_or(true) && !fits.empty() && !monitor.stopped();
    const bool calibrates =
        wanted && !monitor.calibrating(0, solution.n_vectors(), recorder.log_evidence());
    Matrix scores;
    if (context_.settings.has_parts) scores.setConstant(data_.size(), data_.y.cols(), missing);
    Expansion expansion = merge_patterns(workers_, problems, [&](Index g) {
      const auto seen = fits.find(g);
      const auto own =
          seen != fits.end() ? std::move(seen->second) : pattern_fit(problems, g, candidates);
      Expansion result = own->expansion(solution);
      if (!own->varies()) return result;
      if (!calibrates) {
        own->set_uncalibrated_variance(result, solution);
        return result;
      }
      Dataset scored;
      own->calibrate(result, hints, scores.size() > 0 ? &scored : nullptr);
      if (scored.size() > 0)
        put(scores, data_.positions(scored.rows), problems[g].outputs, scored.y);
      return result;
    });
    recorder.fill(expansion, solution);
    if (calibrates) monitor.calibrating(1, expansion.basis.size(), expansion.record.log_evidence);
    if (wanted && !calibrates) expansion.record.status = Status::stopped;
    return {std::move(expansion), std::move(scores)};
  }

 private:
  static constexpr Index pilot_rows = 1024;

  /// Of the patterns for which the inducing points are chosen, by their numbers.
  using PatternFits = std::map<Index, std::unique_ptr<PatternFit>>;

  /// Rows that are held no longer include the outliers.
  [[nodiscard]] double total_weight() const {
    return real(context_.streams ? context_.rows : data_.size()) * noise_.mean_weight();
  }

  [[nodiscard]] Candidates spanned(const PatternProblems& problems) const {
    return {workers_,       problems.candidates(),        noise_ratio_,
            total_weight(), problems.targets().intercept, context_.settings.floors};
  }

  [[nodiscard]] std::unique_ptr<PatternFit> pattern_fit(const PatternProblems& problems, Index g,
                                                        const Candidates& candidates) const {
    Dataset rows = problems.rows_of(g);
    if (!rows.noise.has_groups() && noise_.has_groups()) {
      const RowNoise replicates = noise_.subset(data_.positions(rows.rows));
      if (count(replicates.groups()) > 1) rows.noise = replicates;
    }
    return std::make_unique<PatternFit>(workers_, problems, g, std::move(rows), candidates,
                                        noise_ratio_);
  }

  /// None if no output varies.
  [[nodiscard]] PatternFits first_fits(const PatternProblems& problems,
                                       const Candidates& candidates) const {
    const double size = real(count(candidates.columns));
    const double rows = real(std::min(problems.data().size(), ValidationRows::most_rows));
    require_memory(8 * real(problems.seen() - 1) * size * (3 * size + 3 * rows),
                   text("a model of ", problems.seen(), " outputs with missing values"),
                   "lower max_candidates");
    PatternFits fits;
    problems.offer([&](Index g) {
      std::unique_ptr<PatternFit> own = pattern_fit(problems, g, candidates);
      return own->varies() && fits.emplace(g, std::move(own)).second;
    });
    return fits;
  }

  /// No bases, not even the constant, if no output varies.
  [[nodiscard]] Solution choose(const PatternProblems& problems, const PatternFits& fits,
                                const Candidates& candidates, const SearchSettings& search,
                                StepLog& history) const {
    if (fits.empty()) return {};
    if (selection_.moved.size() > 0) {
      Solution all;
      all.active = ascending_and_distinct(candidates.columns);
      return all;
    }
    std::vector<const PatternFit*> list;
    for (const auto& [g, own] : fits) list.push_back(own.get());
    const Index share = problems.share_of(InducingSelection::most_targets);
    return InducingSelection(workers_, candidates, list, share, search.seed)
        .choose(search, history);
  }

  /// The cost grows with the square of their number. So on many rows a pilot shows how many the
  /// data need, unless the user said.
  [[nodiscard]] Basis enough_candidates() const {
    const Index most = context_.search.max_candidates;
    const Indices& first = selection_.inducing_rows;  // The hyperparameters suit them.
    if (selection_.start != nullptr) {
      // Its vectors, and enough others where its errors are large.
      const Index wanted = count(first) + std::min<Index>(96 + count(first) / 4, 256);
      return context_.candidates(std::min(wanted, most), first, selection_.importance);
    }
    if (context_.rows <= 3 * pilot_rows / 2 || context_.settings.max_candidates)
      return context_.candidates(most, {}, selection_.importance);

    // On those rows, a model keeps up to two vectors for every three degrees of freedom.
    const double growth = 2 + std::log(real(context_.rows) / pilot_rows);
    const auto wanted = static_cast<Index>(192 + growth * pilot_freedom() * 2 / 3);
    const Index limit = std::min(std::max(wanted, count(first)), most);
    return context_.candidates(limit, head(first, limit), selection_.importance);
  }

  /// The exact process's degrees of freedom on some of the rows: the trace of its hat matrix.
  [[nodiscard]] double pilot_freedom() const {
    const Dataset few = data_.head(pilot_rows);
    const Kernel& kernel = context_.kernel();
    const Matrix values = kernel.pairwise(workers_, kernel.map(workers_, few.x));
    const RelativeNoise noise{few.noise.weights.cwiseInverse()};
    MixedMatrix chol = covariance_from(workers_, values, noise, {noise_ratio_}, least_noise_ratio);
    if (!chol.cholesky(workers_)) return real(few.size());
    const Eigen::ArrayXd precisions = chol.invert_upper(workers_).squared_row_norms();
    return (1 - noise.own_variances({noise_ratio_}, least_noise_ratio) * precisions).sum();
  }

  /// These rows chose a start's vectors among all candidates, so their leave-one-out errors are too
  /// small for a reference that has few others.
  FitHints allow_for_start(Candidates& candidates) const {
    FitHints hints = selection_.hints;
    if (selection_.start == nullptr || selection_.start->moved) return hints;
    candidates.drawn_from = context_.search.max_candidates;
    hints.selection_bias *=
        candidate_selection_bias(1 - real(candidates.basis.size()) / real(candidates.drawn_from),
                                 count(selection_.inducing_rows), context_.rows);
    return hints;
  }

  /// The α at which each basis's weights are typical.
  static Vector typical_alpha(const PatternFits& fits, const Indices& chosen) {
    Vector squares = Vector::Zero(count(chosen));
    double outputs = 0;
    for (const auto& [g, own] : fits) {
      const SparsePosterior& posterior = own->posterior(chosen);
      squares += squared_row_norms(posterior.ridge.weights() *
                                   posterior.noise.cwiseSqrt().cwiseInverse().asDiagonal());
      outputs += real(posterior.noise.size());
    }
    return (squares / outputs).cwiseMax(1e-100).cwiseInverse();
  }

  const FitContext& context_;
  Workers& workers_;
  const Selection& selection_;
  const Dataset& data_;
  RowNoise noise_;  // With groups also for rows that have the same X.
  double noise_ratio_;
};

}  // namespace mrvr::detail
