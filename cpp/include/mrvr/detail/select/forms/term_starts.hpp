// The proposals of adapt="all" that add a term to a kernel, or change its first. Each gives some
// starts for the optimisation, near the best hyperparameters so far.
#pragma once

#include "mrvr/detail/select/forms/periodogram.hpp"

namespace mrvr::detail {

using Starts = std::vector<Hyperparameters>;

/// With a scale for each input, if it had only one.
inline Hyperparameters with_ard(Hyperparameters at) {
  if (at.metric_kind() == MetricKind::isotropic)
    at.kernel.map = enlarged(at.kernel.map, *at.coordinates);
  return at;
}

/// The first term's log inverse scale for each input.
inline Eigen::ArrayXd first_logs(const Hyperparameters& at) {
  return at.kernel.map.get<Scale>().inverse_scale.array().log();
}

/// Each start with its first term narrower by each of these logs.
inline Starts at_widths(const Starts& starts, std::initializer_list<double> logs) {
  Starts all;
  for (const Hyperparameters& start : starts) {
    for (const double log : logs)
      all.emplace_back(start).set_log_inverse_scale(start.log_inverse_scale() + log);
  }
  return all;
}

/// The term's path is the last of the `longer` map. The noise keeps its ratio to the first term.
inline Hyperparameters with_term(Hyperparameters at, Term term, InputMap longer, double logit) {
  const double before = at.kernel.amplitudes[0];
  at.kernel = at.kernel.plus(std::move(term), std::move(longer), logit);
  at.noise.set_log_own(at.noise.log_own() + std::log(at.kernel.amplitudes[0] / before));
  return at;
}

/// A Local term with these log inverse scales, after the first term's warp if it has one.
inline Hyperparameters with_local_term(const Hyperparameters& at, Term term,
                                       const Eigen::ArrayXd& logs, double logit) {
  const InputMap& map = at.kernel.map;
  const Index warp = map.position_of<Warp>();
  return with_term(at, std::move(term),
                   map.beside({Scale::learned(logs, 1)}, warp < 0 ? Indices() : Indices{warp}),
                   logit);
}

/// For a term that is smaller than the first. One far below the noise would have no gradient.
inline std::vector<double> small_logits(const Hyperparameters& at) {
  const double noise = std::log(at.noise.typical() / at.kernel.amplitudes[0]);
  std::vector<double> logits{-1};
  while (logits.back() - 3 > std::max(noise - 2, -17.0)) logits.push_back(logits.back() - 3);
  return logits;
}

inline Starts trend_starts(const Hyperparameters& at) {
  Starts starts;
  for (const double logit : {-1, 2, 5})
    starts.push_back(with_term(at, Term(Linear()), at.kernel.map.beside({}), logit));
  return at_widths(starts, {0, 0.75, 1.5});
}

/// The peak may be the second harmonic. The first term is wider if it has followed the waves.
inline Starts period_starts(const Hyperparameters& at, const Cycle& cycle) {
  if (!(cycle.gain > 0)) return {};
  const Index inputs = at.coordinates->size();
  const Eigen::ArrayXd logs = joined(Vector::Constant(inputs, -2.5), Vector::Zero(2));
  Starts starts;
  for (const double harmonic : {1, 2}) {
    const InputMap longer = at.kernel.map.beside(
        {Periodic::learned(inputs, cycle.input, cycle.frequency / harmonic, cycle.range),
         Scale::learned(logs, 2)});
    for (const double logit : {-4, -1, 2}) starts.push_back(with_term(at, Term(), longer, logit));
  }
  return at_widths(starts, {0, -1.5, -3});
}

/// Whether each periodic term is far more alike after a whole period than after half of one.
/// Otherwise it only stands in for a smooth term.
inline bool do_periods_repeat(const Kernel& kernel) {
  for (Index t = 1; t < count(kernel.terms); ++t) {
    if (!kernel.map.has<Periodic>(t)) continue;
    const Periodic& cycle = kernel.map.get<Periodic>(t);
    const Vector& scales = kernel.map.get<Scale>(t).inverse_scale;
    const double drift = scales[cycle.input] * two_pi / std::abs(cycle.frequency);
    if (!(2 * drift < std::min(scales.tail(2).maxCoeff(), 1.0))) return false;
  }
  return true;
}

/// A finer term beside a wider one, or a term for one input beside one for the others.
inline Starts second_term_starts(const Hyperparameters& at) {
  constexpr Index most_split_inputs = 6;
  const Eigen::ArrayXd logs = first_logs(at);
  Starts starts;
  for (const double logit : small_logits(at)) {
    for (const double narrower : {0.5, 1.75})
      starts.push_back(with_local_term(at, Term(), logs + narrower, logit));
  }
  starts = at_widths(starts, {-0.25, -1.5});

  Indices inputs = range(logs.size() > 1 ? logs.size() : 0);
  sort_by_falling(logs, inputs);
  for (const Index u : head(inputs, most_split_inputs)) {
    const Eigen::ArrayXd own = Vector::Unit(logs.size(), u);
    Hyperparameters others = with_ard(at);
    others.set_log_inverse_scales(logs - 3 * own);
    starts.push_back(with_local_term(others, Term(), logs + 0.5 - 3.5 * (1 - own), 0));
    for (const double logit : {-2, 0})
      starts.push_back(with_local_term(at, Term(), -4 * own, logit));
  }
  return starts;
}

/// At long scales, a product of rough curves is all but their sum. The first term need then no
/// longer be rough, if its smoothness may change.
inline Starts rough_term_starts(Hyperparameters at, bool may_smooth) {
  if (may_smooth && at.kernel.is<Matern>()) at.kernel.terms[0] = Term();
  const Index inputs = at.coordinates->size();
  Starts starts;
  for (const double logit : small_logits(at)) {
    for (const double log : {-1.0, 0.5}) {
      const Eigen::ArrayXd logs = Vector::Constant(inputs, log - 0.5 * std::log(real(inputs)));
      starts.push_back(with_local_term(at, Term(ProductMatern{{}, {}, 0}), logs, logit));
    }
  }
  return at_widths(starts, {0.5, -0.75});
}

/// Each with one of these as its first term.
inline Starts with_first_terms(const Hyperparameters& at, const std::vector<Term>& terms) {
  Starts starts(terms.size(), at);
  for (Index k = 0; k < count(terms); ++k) starts[k].kernel.terms[0] = terms[k];
  return at_widths(starts, {-1.5, -0.75, 0, 0.75});
}

/// Its kinks lie along the inputs, so it has no full metric.
inline Starts product_starts(Hyperparameters at) {
  if (at.coordinates->size() == 1) return {};
  const auto* matern = at.kernel.terms[0].as<Matern>();
  const Term product(ProductMatern{{}, {}, matern != nullptr ? matern->order : 2});
  at.kernel.map = at.kernel.map.without<Project>();
  return with_first_terms(with_ard(at), {product});
}

/// A plain kernel's smoothness may have made up for a form that it now has.
inline Starts smoothness_starts(const Hyperparameters& at) {
  if (!at.kernel.has_form()) return {};
  std::vector<Term> terms;
  if (at.kernel.is<Matern>()) terms.emplace_back(Rbf());
  for (const int order : {2, 1}) {
    if (matern_type(order) == at.kernel.type()) continue;
    terms.push_back(at.kernel.is<ProductMatern>() ? Term(ProductMatern{{}, {}, order})
                                                  : Term(Matern{{}, order}));
  }
  return with_first_terms(at, terms);
}

}  // namespace mrvr::detail
