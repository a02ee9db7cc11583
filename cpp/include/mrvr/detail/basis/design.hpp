// The design matrix Φ, evaluated in blocks and never stored. Column 0 is the constant, and
// column i is the basis function i − 1.
#pragma once

#include <utility>

#include "mrvr/detail/basis/kernel.hpp"
#include "mrvr/detail/loops/products.hpp"

namespace mrvr::detail {

/// Kernel functions around some centres, or some columns of a precomputed design.
struct Basis {
  KernelSpec kernel;
  Indices sources;  ///< The row of X, or the column, that each function comes from.
  Matrix centres;   ///< After the metric; empty for a precomputed design.

  static Basis columns(Indices which) {
    return {{Kernel::precomputed, 1, 0, {}}, std::move(which), {}};
  }

  [[nodiscard]] Index size() const { return count(sources); }

  [[nodiscard]] Basis subset(const Indices& which) const {
    return {kernel, pick(sources, which), pick_rows(centres, which)};
  }

  /// Roughly the cost of one value.
  [[nodiscard]] double flops_per_value() const { return 30 + 3 * real(centres.cols()); }

  /// The functions first … first + out.cols() − 1 at `points`.
  void evaluate(const ConstRef& points, Index first, MatrixRef out) const {
    if (kernel.type == Kernel::precomputed) {
      for (Index j = 0; j < out.cols(); ++j) out.col(j) = points.col(sources[first + j]);
    } else {
      kernel.evaluate(points, centres.middleRows(first, out.cols()), out);
    }
  }
};

/// Blocks of this shape stay in the second-level cache.
inline constexpr Index block_rows = 256;
inline constexpr Index block_cols = 96;

struct Design {
  Basis basis;
  Matrix points;        ///< The rows of X after the metric, or the precomputed design.
  Vector root_weights;  ///< √wₙ, which multiplies row n; empty if all are 1.
  Vector constant;      ///< Column 0; zero when the constant is not offered.

  /// Takes the columns of an explicit matrix, after the constant.
  static Design of_matrix(Vector constant, Matrix columns) {
    return {Basis::columns(range(columns.cols())), std::move(columns), {}, std::move(constant)};
  }

  [[nodiscard]] Index rows() const { return points.rows(); }
  [[nodiscard]] Index cols() const { return 1 + basis.size(); }

  /// Whether the values are safely inside the range of a float.
  [[nodiscard]] bool suits_single_precision() const {
    const double largest = root_weights.size() == 0 ? 1 : root_weights.maxCoeff();
    return basis.kernel.is_local() && largest > 1e-4 && largest < 1e10;
  }

  /// The weighted block of `functions` whose top left entry is (row, first).
  void evaluate(const Basis& functions, Index row, Index first, MatrixRef out) const {
    functions.evaluate(points.middleRows(row, out.rows()), first, out);
    if (root_weights.size() > 0) {
      out.array().colwise() *= root_weights.segment(row, out.rows()).array();
    }
  }

  /// The columns `which` of Φ.
  void columns(Workers& workers, const Indices& which, MatrixRef out) const {
    Indices functions = which;
    for (Index& i : functions) i = std::max<Index>(i - 1, 0);  // The constant is filled in below.
    const Basis chosen = basis.subset(functions);
    const double flops = real(out.size()) * basis.flops_per_value();
    workers.run_blocks(rows(), block_rows, flops, [&](Index row, Index n) {
      for (Index j = 0; j < out.cols(); j += block_cols) {
        evaluate(chosen, row, j, out.block(row, j, n, std::min(block_cols, out.cols() - j)));
      }
    });
    for (Index j = 0; j < out.cols(); ++j) {
      if (which[j] == 0) out.col(j) = constant;
    }
  }

  [[nodiscard]] Matrix columns(Workers& workers, const Indices& which) const {
    Matrix out(rows(), count(which));
    columns(workers, which, out);
    return out;
  }

  /// φᵀφ for every column.
  [[nodiscard]] Vector squared_norms(Workers& workers) const {
    Vector norms = Vector::Zero(cols());
    norms[0] = constant.squaredNorm();
    const double flops = real(rows()) * real(cols()) * basis.flops_per_value();
    workers.run_blocks(basis.size(), block_cols, flops, [&](Index first, Index n) {
      for (Index row = 0; row < rows(); row += block_rows) {
        workers.checkpoint();
        Matrix block(std::min(block_rows, rows() - row), n);
        evaluate(basis, row, first, block);
        norms.segment(1 + first, n) += block.colwise().squaredNorm().transpose();
      }
    });
    return norms;
  }
};

/// Passes over all of Φ in the given precision. The leading blocks are kept, up to a budget, and
/// the others recomputed; the result does not depend on the budget.
template <class Scalar>
class Passes {
 public:
  Passes(const Design& design, double cache_bytes) : design_(design) {
    const double stripe_bytes = real(design.rows()) * block_cols * sizeof(Scalar);
    cached_stripes_ = static_cast<Index>(cache_bytes / stripe_bytes);
    stripes_.resize(blocks_of(block_cols, design.basis.size()));
  }

  /// Φᵀ Z
  Matrix project(Workers& workers, const ConstRef& z) {
    const Block probes = z.cast<Scalar>();
    Matrix result(design_.cols(), z.cols());
    for (Index k = 0; k < z.cols(); ++k) result(0, k) = design_.constant.dot(z.col(k));
    const double flops = 2 * real(z.size()) * real(design_.cols());
    workers.run_blocks(design_.basis.size(), block_cols, flops, [&](Index first, Index n) {
      result.middleRows(1 + first, n) =
          project_stripe(workers, probes, first, n).template cast<double>();
    });
    return result;
  }

 private:
  using Block = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;

  Block project_stripe(Workers& workers, const Block& probes, Index first, Index width) {
    const bool keep = first / block_cols < cached_stripes_;
    std::vector<Block>& blocks = stripes_[first / block_cols];
    Block sum = Block::Zero(width, probes.cols());
    Block fresh;
    Matrix exact;
    for (Index row = 0, b = 0; row < design_.rows(); row += block_rows, ++b) {
      const Index n = std::min(block_rows, design_.rows() - row);
      if (b >= count(blocks)) {
        workers.checkpoint();
        exact.resize(n, width);
        design_.evaluate(design_.basis, row, first, exact);
        (keep ? blocks.emplace_back() : fresh) = exact.cast<Scalar>();
      }
      const Block& block = keep ? blocks[b] : fresh;
      if constexpr (std::is_same_v<Scalar, float>) {
        loops.add_single_product(sum, block, probes.middleRows(row, n));
      } else {
        loops.add_product(sum, 1, Form::atb, block, probes.middleRows(row, n));
      }
    }
    return sum;
  }

  const Design& design_;
  Index cached_stripes_ = 0;
  std::vector<std::vector<Block>> stripes_;
};

}  // namespace mrvr::detail
