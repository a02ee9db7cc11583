// Products with all of Φ, in a given precision. Its leading columns are kept, up to a budget,
// and the others recomputed; the result does not depend on the budget.
#pragma once

#include "mrvr/detail/kernel/design.hpp"

namespace mrvr::detail {

/// Every `of`th stripe of Φ's columns. Consecutive indices take turns.
struct ColumnStripe {
  Index index = 0;
  Index of = 1;
};

template <class Scalar>
class DesignProducts {
 public:
  DesignProducts(Workers& workers, const Design& design, double cache_bytes) : design_(design) {
    if (is_single && design.has_single_values()) {
      points_ = design.points.cast<Scalar>();
      centres_ = design.basis.centres.cast<Scalar>();
    }
    const double stripes =
        std::floor(cache_bytes / real(design.rows() * block_cols) / sizeof(Scalar));
    const double kept =
        is_at_hand() ? 0 : std::min(stripes * block_cols, real(design.basis.size()));
    cache_.resize(design.rows(), static_cast<Index>(kept));
    prefer_huge_pages(cache_);
    const double flops = real(cache_.size()) * design.basis.flops_per_value();
    workers.run_blocks(cache_.cols(), block_cols, flops, [&](Index first, Index width) {
      for (Index row = 0; row < design.rows(); row += block_rows) {
        const Index height = std::min(block_rows, design.rows() - row);
        evaluate(workers, row, first, {cache_.data() + place(row, first, width), height, width});
      }
    });
  }

  /// Φᵀ Z, with zeros for the columns outside the stripe.
  [[nodiscard]] Matrix project(Workers& workers, const ConstRef& z,
                               ColumnStripe stripe = {}) const {
    const Block probes = z.transpose().cast<Scalar>();
    Matrix result(design_.cols(), z.cols());
    for (Index k = 0; k < z.cols(); ++k) result(0, k) = design_.constant.dot(z.col(k));
    const double flops = 2 * real(z.size()) * real(design_.cols()) / real(stripe.of);
    workers.run_blocks(design_.basis.size(), block_cols, flops, [&](Index first, Index n) {
      auto rows = result.middleRows(1 + first, n);
      if ((first / block_cols + stripe.index) % stripe.of == 0) {
        rows = project_stripe(workers, probes, first, n).transpose().template cast<double>();
      } else {
        rows.setZero();
      }
    });
    return result;
  }

 private:
  using Block = MatrixOf<Scalar>;
  static constexpr bool is_single = std::is_same_v<Scalar, float>;

  [[nodiscard]] bool is_at_hand() const { return !is_single && design_.is_explicit(); }

  /// The cache holds whole blocks, in the order in which a pass reads them.
  [[nodiscard]] Index place(Index row, Index first, Index width) const {
    return first * design_.rows() + row * width;
  }

  void evaluate(Workers& workers, Index row, Index first, Eigen::Map<Block> out) const {
    workers.checkpoint();
    if constexpr (!is_single) {
      design_.evaluate(design_.basis, row, first, out);
    } else if (points_.size() == 0) {
      Matrix exact(out.rows(), out.cols());
      design_.evaluate(design_.basis, row, first, exact);
      out = exact.cast<float>();
    } else {
      loops.single_rbf(points_.middleRows(row, out.rows()), centres_.middleRows(first, out.cols()),
                       out);
    }
  }

  /// Zᵀ Φ for some columns. This way round, the product reads the blocks where they lie.
  Block project_stripe(Workers& workers, const Block& probes, Index first, Index width) const {
    Block sum = Block::Zero(probes.rows(), width);
    if constexpr (!is_single) {
      if (is_at_hand()) {
        loops.add_product(sum, 1, Form::ab, probes, design_.points.middleCols(first, width));
        return sum;
      }
    }
    const bool kept = first < cache_.cols();
    Block fresh(kept ? 0 : block_rows, width);
    for (Index row = 0; row < design_.rows(); row += block_rows) {
      const Index height = std::min(block_rows, design_.rows() - row);
      if (!kept) evaluate(workers, row, first, {fresh.data(), height, width});
      const Eigen::Map<const Block> block(
          kept ? cache_.data() + place(row, first, width) : fresh.data(), height, width);
      loops.in<Scalar>().add_product(sum, 1, Form::ab, probes.middleCols(row, height), block);
    }
    return sum;
  }

  const Design& design_;
  Block points_;  // With the centres, if the values are computed in single precision too.
  Block centres_;
  Block cache_;
};

}  // namespace mrvr::detail
