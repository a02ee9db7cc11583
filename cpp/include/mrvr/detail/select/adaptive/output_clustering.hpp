// Which outputs share a kernel, by a greedy set cover. Some outputs seed a cluster with
// hyperparameters of their own. Each output accepts any of those, or the common ones, unless the
// best predict its held-out rows significantly better.
#pragma once

#include "mrvr/detail/select/adaptive/kernel_selection.hpp"

namespace mrvr::detail {

/// A row for each spec, the common one first, and a column for each output.
struct ScoreTable {
  Matrix errors;      ///< Infinite where it was not tried.
  Matrix acceptable;  ///< 1 or 0.

  /// Each further pattern would cost a factorisation, so a spec is tried on its seed's alone.
  ScoreTable(Workers& workers, const LooScorer& scorer, const std::vector<PartSpec>& specs)
      : errors(Matrix::Constant(count(specs), scorer.rows().y.cols(), infinity)),
        acceptable(Matrix::Zero(errors.rows(), errors.cols())) {
    constexpr Index most_at_once = 256;  // Outputs, which bounds the memory.
    errors.row(0).setZero();
    acceptable.row(0).setOnes();
    for (const Pattern& pattern : scorer.rows().patterns()) {
      const Indices& outputs = pattern.outputs;
      const Indices tried = indices_where(count(specs), [&](Index s) {
        return s == 0 || std::binary_search(outputs.begin(), outputs.end(), specs[s].outputs[0]);
      });
      for (Index first = 0; first < count(outputs) && count(tried) > 1; first += most_at_once) {
        const Indices some =
            pick(outputs, range(std::min(most_at_once, count(outputs) - first), first));
        std::vector<Matrix> squares(tried.size());
        workers.run(count(tried), infinity,
                    [&](Index k) { squares[k] = scorer.squares(specs[tried[k]].selection, some); });
        workers.run(count(some), 100 * real(count(tried) * squares[0].size()),
                    [&](Index j) { score(squares, j, tried, some[j]); });
      }
    }
  }

  /// For each output its spec. The one that most outputs accept is taken first, until all that vary
  /// have one. Then each gets the best of those taken, unless the common one is among them and will
  /// do.
  [[nodiscard]] Indices cover(const Vector& deviation) const {
    Vector waiting = (deviation.array() > 0).cast<double>();
    Indices taken;
    while (waiting.sum() > 0) {
      const Vector covered = acceptable.lazyProduct(waiting);
      taken.push_back(std::max_element(covered.begin(), covered.end()) - covered.begin());
      waiting.array() *= 1 - acceptable.row(taken.back()).transpose().array();
    }
    const bool keeps_common = std::find(taken.begin(), taken.end(), 0) != taken.end();
    Indices choices(deviation.size(), taken[0]);
    for (Index v = 0; v < deviation.size(); ++v) {
      if (deviation[v] == 0) continue;
      for (const Index s : taken) {
        if (errors(s, v) < errors(choices[v], v)) choices[v] = s;
      }
      if (keeps_common && acceptable(0, v) > 0) choices[v] = 0;
    }
    return choices;
  }

 private:
  /// From column j of the squares of each spec that was tried.
  void score(const std::vector<Matrix>& squares, Index j, const Indices& tried, Index output) {
    Vector sums(count(tried));
    for (Index k = 0; k < sums.size(); ++k) sums[k] = squares[k].col(j).sum();
    Index best = 0;
    sums.minCoeff(&best);
    for (Index k = 0; k < sums.size(); ++k) {
      const bool will_do = !(sums[k] > sums[0]) &&
                           !better(squares[best].col(j), squares[k].col(j), Burden::on_the_trial);
      errors(tried[k], output) = sums[k];
      acceptable(tried[k], output) = will_do ? 1 : 0;
    }
  }
};

/// Between them the parts hold each output once, in the order of their first outputs.
inline std::vector<PartSpec> cluster_outputs(Workers& workers, const Dataset& data,
                                             const KernelSelection& kernels, Monitor& monitor) {
  const Vector deviation = column_moments(data.y).deviation;
  const Indices seeds = outputs_seen(deviation);
  if (count(seeds) < 2 || monitor.selecting()) return {kernels.common()};
  std::vector<PartSpec> specs(1 + seeds.size(), kernels.common());
  workers.run(count(seeds), infinity,
              [&](Index k) { specs[1 + k] = kernels.best_for({seeds[k]}); });
  if (monitor.selecting()) return {kernels.common()};

  const Indices choices = ScoreTable(workers, kernels.scorer(), specs).cover(deviation);
  const std::vector<Indices> clusters = members_by_label(choices);
  if (count(clusters) == 1 && choices[0] == 0) return {kernels.common()};
  std::vector<PartSpec> chosen(clusters.size(), kernels.common());
  workers.run(count(clusters), infinity, [&](Index c) {
    const Indices& outputs = clusters[c];
    chosen[c] = specs[choices[outputs[0]]];
    // A seed alone has been compared with its own already.
    if (count(outputs) == 1 && std::binary_search(seeds.begin(), seeds.end(), outputs[0]))
      chosen[c].outputs = outputs;
    chosen[c] = kernels.for_outputs(chosen[c], outputs);
  });
  return chosen;
}

}  // namespace mrvr::detail
