// A kernel: an input map from x to z, and then a sum of terms, each on its own columns of z.
#pragma once

#include "mrvr/detail/kernel/input_map.hpp"
#include "mrvr/detail/kernel/term.hpp"

namespace mrvr::detail {

/// Its functions take points z, so that a caller maps each row only once. Any term after the first
/// is a Local one or a Linear trend, and the first is then Local.
struct Kernel {
  InputMap map = {};
  std::vector<Term> terms = {Term()};
  Vector amplitudes = Vector::Ones(1);  ///< Of the terms. They add up to 1.
  Parameters logits = {};  ///< While they are learned: the log of each but the first, over that.

  [[nodiscard]] Kernel with(InputMap other) const {
    return {std::move(other), terms, amplitudes, logits};
  }

  /// With one more term to be learned, whose path is the last of the `longer` map.
  [[nodiscard]] Kernel plus(Term term, InputMap longer, double logit) const {
    constexpr double prior_sd = 4;
    Kernel sum = with(std::move(longer));
    sum.terms.push_back(std::move(term));
    sum.logits.append(1, prior_sd);
    sum.logits.set(logits.size(), logit);
    sum.update_amplitudes();
    return sum;
  }

  /// Whether the first term is of this kind, such as Local or BuiltIn.
  template <class Kind>
  [[nodiscard]] bool is() const {
    return terms[0].is<Kind>();
  }

  /// Whether it also is the only one.
  template <class Kind>
  [[nodiscard]] bool is_one() const {
    return count(terms) == 1 && is<Kind>();
  }

  /// Whether only adapt="all" could have found it.
  [[nodiscard]] bool has_form() const {
    return count(terms) > 1 || is<ProductMatern>() || map.has<Warp>() || map.has<Periodic>();
  }

  /// Whether its type, length scales and projection say all there is.
  [[nodiscard]] bool is_plain() const { return map.is_affine() && !is<ProductMatern>(); }

  [[nodiscard]] KernelType type() const { return terms[0].type(); }
  [[nodiscard]] bool is_positive_definite() const { return terms[0].is_positive_definite(); }

  /// That of a Gaussian process. A thin-plate spline is no covariance, and borrows the RBF's.
  [[nodiscard]] Kernel covariance() const { return is<ThinPlate>() ? Kernel{map} : *this; }

  /// Empty unless it is a Callable.
  [[nodiscard]] KernelFunction function() const {
    return is<Callable>() ? terms[0].as<Callable>()->function : KernelFunction();
  }

  /// For one that has been read. Any other kind stays as it is.
  void restore(KernelFunction function) {
    if (is<Callable>()) terms = {Term(Callable{{}, std::move(function)})};
  }

  /// out(i, j) = k(aᵢ, bⱼ)
  void evaluate(const ConstRef& a, const ConstRef& b, MatrixRef out) const {
    if (out.size() == 0) return;
    terms[0].evaluate(map.columns_of(0, a), map.columns_of(0, b), out);
    if (count(terms) == 1) return;
    out *= amplitudes[0];
    Matrix own(out.rows(), out.cols());
    for (Index t = 1; t < count(terms); ++t) {
      terms[t].evaluate(map.columns_of(t, a), map.columns_of(t, b), own);
      out += amplitudes[t] * own;
    }
  }

  /// The lower triangle of K between all pairs of points. It may also leave each term's in `parts`.
  Matrix pairwise(Workers& workers, const ConstRef& points,
                  std::vector<Matrix>* parts = nullptr) const {
    if (count(terms) == 1) {
      Matrix values = terms[0].pairwise(workers, points, &Term::value);
      if (parts != nullptr) parts->push_back(values);
      return values;
    }
    const Index size = points.rows();
    Matrix sum(size, size);
    for (Index t = 0; t < count(terms) && parts != nullptr; ++t) parts->emplace_back(size, size);
    const double flops = real(sum.size()) * (15 * real(count(terms)) + 1.5 * real(points.cols()));
    workers.run_blocks(size, Term::stripe_width, flops, [&](Index j, Index n) {
      Matrix scratch(parts != nullptr ? 0 : size, n);
      sum.middleCols(j, n).setZero();
      for (Index t = 0; t < count(terms); ++t) {
        auto own = parts != nullptr ? (*parts)[t].middleCols(j, n) : scratch.middleCols(0, n);
        terms[t].stripe(map.columns_of(t, points), j, &Term::value, own);
        sum.block(j, j, size - j, n) += amplitudes[t] * own.bottomRows(size - j);
      }
    });
    return sum;
  }

  /// The term that is a trend, or −1.
  [[nodiscard]] Index trend() const {
    const auto found = std::find_if(terms.begin() + 1, terms.end(),
                                    [](const Term& term) { return term.is<Linear>(); });
    return found == terms.end() ? -1 : found - terms.begin();
  }

  /// k(z, z) − 1 of a Local kernel, which is 0 without a trend.
  [[nodiscard]] Vector excess_variance(const ConstRef& points) const {
    const Index t = trend();
    if (t < 0) return Vector::Zero(points.rows());
    return amplitudes[t] * (squared_row_norms(map.columns_of(t, points)).array() - 1);
  }

  [[nodiscard]] Matrix excess_variance_gradient(const ConstRef& points) const {
    Matrix gradient = Matrix::Zero(points.rows(), points.cols());
    if (const Index t = trend(); t >= 0) {
      const ConstRef own = map.columns_of(t, points);
      gradient.middleCols(map.first_column(t), own.cols()) = 2 * amplitudes[t] * own;
    }
    return gradient;
  }

  /// Those of the map, and then the logits.
  [[nodiscard]] Parameters parameters() const { return map.parameters().then(logits); }

  void set_theta(const Vector& theta) {
    map = map.with_theta(theta);
    if (logits.size() == 0) return;
    logits.theta = theta.tail(logits.size());
    update_amplitudes();
  }

  /// From derivatives in the amplitudes, with a column for each, to those in the logits.
  [[nodiscard]] Matrix in_logits(const Matrix& in_amplitudes) const {
    const Vector mean = in_amplitudes.lazyProduct(amplitudes);
    return ((in_amplitudes.colwise() - mean) * amplitudes.asDiagonal()).rightCols(logits.size());
  }

  /// For one that was read from a file.
  [[nodiscard]] bool is_valid() const {
    const auto may_be_added = [](const Term& term) {
      return term.is<Local>() || term.is<Linear>();
    };
    return count(terms) == count(map.paths()) && is_sized(amplitudes, count(terms), 1) &&
           std::all_of(terms.begin(), terms.end(), std::mem_fn(&Term::is_valid)) &&
           std::all_of(terms.begin() + 1, terms.end(), may_be_added) &&
           amplitudes.minCoeff() >= 0 && std::abs(amplitudes.sum() - 1) < 1e-9 &&
           (is<Local>() || is_plain());
  }

  /// Its fields, for a Writer or a Reader.
  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    InputMap::layout(archive, self.map);
    archive.list(self.terms, [&](auto& term) { Term::layout(archive, term); });
    archive(self.amplitudes);
  }

 private:
  void update_amplitudes() {
    amplitudes = joined(Vector::Zero(1), logits.theta.cwiseProduct(logits.prior_sds)).array().exp();
    amplitudes /= amplitudes.sum();
  }
};

}  // namespace mrvr::detail
