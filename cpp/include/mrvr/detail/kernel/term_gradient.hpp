// One term between some points and some centres, differentiated in the points.
//
// With the G of terms.hpp, ∂k(z, c)/∂z is G·(c − z) for a radial term and G·c for a dot product.
// For a product over the inputs it is −G·ψ(z − c), with ψ = −m′/m of its factors m.
#pragma once

#include "mrvr/detail/kernel/stage.hpp"
#include "mrvr/detail/kernel/term.hpp"
#include "mrvr/detail/linalg/products.hpp"

namespace mrvr::detail {

/// A matrix between points and centres. If they are the same, it may hold only its lower triangle.
struct PairMatrix {
  Matrix values;
  bool is_triangle = false;

  [[nodiscard]] Matrix rows(Index first, Index n) const {
    if (!is_triangle) return values.middleRows(first, n);
    Matrix whole(n, values.cols());
    const Index rest = values.cols() - first - n;
    whole.leftCols(first + n) = values.block(first, 0, n, first + n);
    mirror(whole.middleCols(first, n));
    whole.rightCols(rest) = values.block(first + n, first, rest, n).transpose();
    return whole;
  }

  [[nodiscard]] Matrix times(Workers& workers, const ConstRef& f) const {
    return is_triangle ? symmetric_product(workers, values, f)
                       : product(workers, Form::ab, values, f);
  }
};

/// Σⱼ Aᵢⱼ ∂k(zᵢ, cⱼ)/∂zᵢ, from T = A ∘ G, or for Form::atb from its transpose.
inline Matrix summed_slopes(Workers& workers, const Term& term, Form how, const ConstRef& t,
                            const ConstRef& z, const ConstRef& c) {
  if (const auto* form = term.as<ProductMatern>()) {
    if (how == Form::atb) return summed_slopes(workers, term, Form::ab, t.transpose(), z, c);
    Matrix sums = Matrix::Zero(z.rows(), z.cols());
    workers.run_blocks(z.rows(), 64, 8 * real(t.size() * z.cols()), [&](Index i, Index n) {
      loops.add_matern_slopes(z.middleRows(i, n), c, form->order, t.middleRows(i, n),
                              sums.middleRows(i, n));
    });
    return -sums;
  }
  if (!term.is<Radial>()) return product(workers, how, t, c);
  Matrix columns(c.rows(), 1 + c.cols());
  columns << Vector::Ones(c.rows()), c;
  const Matrix sums = product(workers, how, t, columns);
  return sums.rightCols(c.cols()) - sums.col(0).asDiagonal() * z;
}

/// The same between all pairs of the points, from the lower triangles of A and G. Unless z is
/// wider than a stripe of T, it makes one of those at a time, which stays in the cache.
inline Matrix summed_slopes_among(Workers& workers, const Term& term, const Matrix& a,
                                  const Matrix& g, const ConstRef& z) {
  constexpr Index width = 48;
  const Index size = z.rows();
  if (term.is<Isotropic>() && z.cols() > width) {
    Matrix laplacian = a.cwiseProduct(g);
    mirror(laplacian);
    laplacian.diagonal().setZero();
    laplacian.diagonal() = -laplacian.colwise().sum().eval();
    return product(workers, Form::ab, laplacian, z);
  }
  std::vector<Matrix> of_stripes(blocks_of(width, size));
  workers.run_blocks(size, width, real(a.size() * (10 + 2 * z.cols())), [&](Index j, Index n) {
    const Index below = size - j - n;
    Matrix t = a.block(j, j, size - j, n).cwiseProduct(g.block(j, j, size - j, n));
    mirror(t.topRows(n));
    if (term.is<Local>()) t.diagonal().setZero();  // It would only cancel.
    Matrix& own = of_stripes[j / width] =
        summed_slopes(workers, term, Form::ab, t, z.bottomRows(size - j), z.middleRows(j, n));
    own.topRows(n) += summed_slopes(workers, term, Form::atb, t.bottomRows(below),
                                    z.middleRows(j, n), z.bottomRows(below));
  });
  Matrix sum = Matrix::Zero(size, z.cols());
  for (const Matrix& own : of_stripes) sum.bottomRows(own.rows()) += own;
  return sum;
}

/// A term's CovarianceJvp, without the n×n derivatives. The centres are the first of the points.
///
/// Let a parameter move column b of a stage's output by p, let q be column b of the final points,
/// pulled back to that stage, and ⟨f⟩ = G(α ∘ f). Then a dot product's Kα changes by p·⟨q⟩ + q·⟨p⟩,
/// and a radial term's by that less pq·⟨1⟩ + ⟨pq⟩. The later stages must be linear, and for a
/// product term they must not mix the columns.
class TermJvp {
 public:
  TermJvp(Workers& workers, const Term& term, const PairMatrix& g, const ConstRef& points,
          const Vector& alpha)
      : workers_(workers), term_(term), g_(g), alpha_(alpha) {
    if (term.is<ProductMatern>()) {
      points_ = points;
      q_ = smoothed_q_ = Matrix::Ones(1, points.cols());  // They become the later stages' scales.
    } else {
      q_ = points;
      smoothed_q_ = smoothed(q_);
      total_ = smoothed(Vector::Ones(alpha.size()));
    }
  }

  /// Goes on to the stage before this one, whose inputs are x.
  template <class Stage>
  void pull_back(const Stage& stage, const Matrix& x) {
    q_ = stage.pull_back(workers_, x, q_);
    smoothed_q_ = stage.pull_back(workers_, x, smoothed_q_);
  }

  Matrix operator()(const Matrix& p, const std::vector<Tangent>& tangents,
                    Index n_parameters) const {
    if (term_.is<ProductMatern>()) return of_product(p, tangents, n_parameters);
    const bool is_q = p.cols() == q_.cols() && p == q_;
    const Matrix own = is_q ? Matrix() : smoothed(p);
    const Matrix& smoothed_p = is_q ? smoothed_q_ : own;
    Matrix pq = Matrix::Zero(p.rows(), n_parameters);
    Matrix crossed = pq;
    for (const auto& [k, a, b] : tangents) {
      pq.col(k) += p.col(a).cwiseProduct(q_.col(b));
      crossed.col(k) +=
          p.col(a).cwiseProduct(smoothed_q_.col(b)) + q_.col(b).cwiseProduct(smoothed_p.col(a));
    }
    if (!term_.is<Radial>()) return crossed;
    return crossed - total_.asDiagonal() * pq - smoothed(pq);
  }

 private:
  [[nodiscard]] Matrix smoothed(const ConstRef& f) const {
    return g_.times(workers_, alpha_.asDiagonal() * f.topRows(alpha_.size()));
  }

  /// With D = G ∘ ψ along column b, Kα changes by D(α ∘ p) − p ∘ Dα.
  [[nodiscard]] Matrix of_product(const Matrix& p, const std::vector<Tangent>& tangents,
                                  Index n_parameters) const {
    const Index centres = alpha_.size();
    std::vector<std::vector<Tangent>> by_column(points_.cols());
    for (const Tangent& tangent : tangents) by_column[tangent.output].push_back(tangent);
    std::vector<Matrix> weights;
    for (const auto& own : by_column) {
      Matrix& w = weights.emplace_back(alpha_.replicate(1, 1 + count(own)));
      for (Index k = 0; k < count(own); ++k)
        w.col(1 + k).array() *= p.col(own[k].p_column).head(centres).array();
    }
    Matrix columns = Matrix::Zero(p.rows(), n_parameters);
    const double flops = real(g_.values.size() * (8 * points_.cols() + 2 * count(tangents)));
    workers_.run_blocks(p.rows(), 48, flops, [&](Index i, Index n) {
      const Matrix g = g_.rows(i, n);
      Matrix d(n, centres);
      for (Index b = 0; b < count(by_column); ++b) {
        if (by_column[b].empty()) continue;
        loops.matern_slopes(points_.block(i, b, n, 1), points_.block(0, b, centres, 1),
                            term_.as<ProductMatern>()->order, g, d);
        Matrix sums = Matrix::Zero(n, weights[b].cols());
        loops.add_product(sums, q_(0, b), Form::ab, d, weights[b]);
        for (Index k = 0; k < count(by_column[b]); ++k) {
          const Tangent& own = by_column[b][k];
          columns.col(own.parameter).segment(i, n) +=
              sums.col(1 + k) - sums.col(0).cwiseProduct(p.col(own.p_column).segment(i, n));
        }
      }
    });
    return columns;
  }

  Workers& workers_;
  const Term& term_;
  const PairMatrix& g_;
  Matrix points_;  // Only of a product.
  Vector alpha_;
  Matrix q_;
  Matrix smoothed_q_;  // ⟨q⟩
  Vector total_;       // ⟨1⟩
};

}  // namespace mrvr::detail
