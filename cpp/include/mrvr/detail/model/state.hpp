// Everything a fitted model holds.
#pragma once

#include "mrvr/detail/model/expansion.hpp"
#include "mrvr/detail/model/novelty_model.hpp"
#include "mrvr/detail/preprocess/preprocessing.hpp"

namespace mrvr::detail {

/// One expansion, or several parts that hold each output once. The parts give each output's
/// multiples of the variance terms. Between two outputs, the product of the multiples' square roots
/// multiplies the whole's covariance. The expansions know only the preprocessed X and Y.
struct ModelState {
  struct Whole {
    OutputCovariances covariances;
    FitRecord record;
  };

  std::vector<Expansion> expansions;
  std::optional<Whole> whole = {};    ///< Only for several parts.
  std::optional<int> n_threads = {};  ///< Not saved.
  Preprocessing preprocessing = {};
  /// If X is encoded: each expansion's relevance vectors as the user gave them.
  std::vector<Matrix> unencoded_vectors = {};
  NoveltyModel novelty = {};  ///< Empty unless the fit was automatic.

  static ModelState of(Expansion expansion) {
    ModelState model;
    model.expansions.push_back(std::move(expansion));
    return model;
  }

  [[nodiscard]] bool has_parts() const { return whole.has_value(); }
  [[nodiscard]] bool is_encoded() const { return !preprocessing.encoding.empty(); }

  /// Whether the mean of a complete row is the documented sum over the first expansion's centres.
  [[nodiscard]] bool is_plain() const { return first().is_plain() && preprocessing.is_plain(); }

  /// For what only a model of one expansion has, or all parts have alike.
  [[nodiscard]] const Expansion& first() const { return expansions[0]; }

  [[nodiscard]] const OutputCovariances& covariances() const {
    return whole ? whole->covariances : first().covariances;
  }
  [[nodiscard]] const FitRecord& record() const { return whole ? whole->record : first().record; }
  [[nodiscard]] FitRecord& record() { return whole ? whole->record : expansions[0].record; }

  /// As a model of its own.
  [[nodiscard]] ModelState part(Index p) const {
    ModelState own{{expansions.at(p)}, {}, n_threads, preprocessing.of_outputs(outputs_of(p))};
    if (is_encoded()) own.unencoded_vectors = {unencoded_vectors[p]};
    own.novelty = novelty.of_part(p);
    return own;
  }

  /// Where an expansion's outputs are among this model's.
  [[nodiscard]] Indices outputs_of(Index p) const {
    return has_parts() ? expansions[p].places : range(n_outputs());
  }

  [[nodiscard]] const Expansion& part_with(Index output) const {
    const auto has_it = [&](const Expansion& part) {
      return !has_parts() || std::binary_search(part.places.begin(), part.places.end(), output);
    };
    return *std::find_if(expansions.begin(), expansions.end(), has_it);
  }

  /// The columns of the fit's Y that it predicts.
  [[nodiscard]] Indices outputs() const {
    return has_parts() || first().places.empty() ? range(n_outputs()) : first().places;
  }

  /// Of count(expansion) over all.
  template <class Count>
  [[nodiscard]] Index total(const Count& count) const {
    Index sum = 0;
    for (const Expansion& expansion : expansions) sum += count(expansion);
    return sum;
  }

  [[nodiscard]] Index n_inputs() const {
    return is_encoded() ? count(preprocessing.encoding.inputs) : first().n_inputs();
  }
  [[nodiscard]] Index n_outputs() const { return total(std::mem_fn(&Expansion::n_outputs)); }
  [[nodiscard]] Index n_vectors() const {
    return total([](const Expansion& one) { return one.basis.size(); });
  }
  [[nodiscard]] Index n_iter() const {
    return total([](const Expansion& one) { return count(one.history); });
  }

  [[nodiscard]] Vector noise_std() const { return covariances().noise.variances().cwiseSqrt(); }

  [[nodiscard]] Vector intercept() const {
    Matrix all(1, n_outputs());
    for (Index p = 0; p < count(expansions); ++p)
      put_cols(all, outputs_of(p), expansions[p].intercept().transpose());
    preprocessing.warps.invert(all);
    return all.transpose();
  }

  /// (M×U) Those of the first expansion, as are the next.
  [[nodiscard]] const Matrix& relevance_vectors() const {
    return is_encoded() ? unencoded_vectors[0] : first().relevance_vectors;
  }

  /// Only the numbers are filled or moved.
  [[nodiscard]] Matrix centres() const {
    if (!is_encoded()) return first().centres();
    const Matrix encoded = first().centres();
    Matrix all = relevance_vectors();
    preprocessing.encoding.for_each_input([&](Index u, const EncodedInput& input, Index column) {
      if (input.is_number()) all.col(u) = encoded.col(column);
    });
    return all;
  }

  /// Empty unless the mean is linear in X.
  [[nodiscard]] Matrix coef() const { return preprocessing.is_plain() ? first().coef() : Matrix(); }
};

/// A user's function may not be safe to call from other threads.
inline std::optional<int> threads_for(KernelType kernel, std::optional<int> n_threads) {
  return kernel == KernelType::callable ? 1 : n_threads;
}

}  // namespace mrvr::detail
