// Matrix products and triangular solves by tiles that stay in the registers, after Goto and van de
// Geijn (2008), "Anatomy of high-performance matrix multiplication". See loops.hpp.
//
// The search's operands have a few dozen to a few hundred columns, too few to repay rearranging
// both. So only a block of the left operand is packed, into the first-level cache, and the right
// operand is read where it lies.
#pragma once

#include <array>
#include <cstdint>

#include "mrvr/detail/base/types.hpp"

// A tile's sums stay in registers only if the loops over it are unrolled. GCC drops a prefetch that
// is inside a function.
#if defined(__GNUC__)
#define MRVR_UNROLLED _Pragma("GCC unroll 16")
#define MRVR_UNROLLED_BY_4 _Pragma("GCC unroll 4")
#define MRVR_PREFETCH(base, offset) __builtin_prefetch(address_of(base, offset))
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wignored-attributes"  // Of registers as template arguments.
#else
#define MRVR_UNROLLED
#define MRVR_UNROLLED_BY_4
#define MRVR_PREFETCH(base, offset)
#endif

namespace mrvr::detail::local {

/// base + offset, which need not be inside any array.
template <class Scalar>
const void* address_of(const Scalar* base, Index offset) {
  const std::uintptr_t address = reinterpret_cast<std::uintptr_t>(base) + offset * sizeof(Scalar);
  return reinterpret_cast<const void*>(address);  // NOLINT(performance-no-int-to-ptr)
}

/// A matrix in memory, which may be transposed or reversed.
template <class Scalar>
struct View {
  Scalar* data;
  Index row_step;
  Index col_step;

  Scalar& operator()(Index i, Index j) const { return data[i * row_step + j * col_step]; }
  [[nodiscard]] View from(Index i, Index j) const { return {&(*this)(i, j), row_step, col_step}; }
  [[nodiscard]] View<const Scalar> read_only() const { return {data, row_step, col_step}; }
};

template <class Dense>
auto view_of(Dense& matrix, bool transposed = false) {
  using Scalar = std::remove_pointer_t<decltype(matrix.data())>;
  const Index stride = matrix.outerStride();
  return View<Scalar>{matrix.data(), transposed ? stride : 1, transposed ? 1 : stride};
}

/// to ← fromᵀ, for two matrices by columns, of which `from` has this shape.
template <class Scalar>
void transpose(View<const Scalar> from, View<Scalar> to, Index rows, Index cols) {
  using namespace Eigen::internal;
  using Packet = typename packet_traits<Scalar>::type;
  constexpr Index lanes = packet_traits<Scalar>::size;
  const Index whole_rows = rows / lanes * lanes;
  const Index whole_cols = cols / lanes * lanes;
  for (Index j = 0; j < whole_cols; j += lanes) {
    for (Index i = 0; i < whole_rows; i += lanes) {
      PacketBlock<Packet, lanes> square;
      MRVR_UNROLLED
      for (Index l = 0; l < lanes; ++l) square.packet[l] = ploadu<Packet>(&from(i, j + l));
      ptranspose(square);
      MRVR_UNROLLED
      for (Index l = 0; l < lanes; ++l) pstoreu(&to(j, i + l), square.packet[l]);
    }
  }
  for (Index j = 0; j < cols; ++j) {
    for (Index i = j < whole_cols ? whole_rows : 0; i < rows; ++i) to(j, i) = from(i, j);
  }
}

/// Some rows of a left operand, column after column, padded with zeros to whole registers.
template <class Scalar>
class PackedBlock {
  using Packet = typename Eigen::internal::packet_traits<Scalar>::type;
  static constexpr Index lanes = Eigen::internal::packet_traits<Scalar>::size;
  static constexpr Index registers = EIGEN_ARCH_DEFAULT_NUMBER_OF_REGISTERS >= 32 ? 32 : 16;

 public:
  /// A tile and its operands fill the registers, and a packed block most of the first-level cache.
  static constexpr Index most_rows = 3 * lanes;
  static constexpr Index most_depth = std::min<Index>(256, 18432 / (most_rows * sizeof(Scalar)));

  /// One of A's steps must be 1.
  void load(View<const Scalar> a, Index rows, Index depth) {
    using namespace Eigen::internal;
    rows_ = rows;
    const Index whole = rows / lanes * lanes;
    if (a.row_step == 1 && rows == most_rows) {
      for (Index k = 0; k < depth; ++k) {
        MRVR_UNROLLED
        for (Index i = 0; i < most_rows; i += lanes) pstore(at(i, k), ploadu<Packet>(&a(i, k)));
      }
      return;
    }
    if (a.row_step == 1) {
      for (Index i = 0; i < whole; i += lanes) {
        for (Index k = 0; k < depth; ++k) pstore(at(i, k), ploadu<Packet>(&a(i, k)));
      }
    } else {
      transpose<Scalar>({a.data, 1, a.row_step}, {at(0, 0), 1, most_rows}, depth, whole);
    }
    if (whole == rows) return;
    for (Index k = 0; k < depth; ++k) pstore(at(whole, k), pset1<Packet>(0));
    for (Index i = whole; i < rows; ++i) {
      for (Index k = 0; k < depth; ++k) *at(i, k) = a(i, k);
    }
  }

  void store(View<Scalar> out, Index depth) {
    using namespace Eigen::internal;
    for (Index k = 0; k < depth; ++k) {
      Index i = 0;
      for (; i + lanes <= rows_; i += lanes) pstoreu(&out(i, k), pload<Packet>(at(i, k)));
      for (; i < rows_; ++i) out(i, k) = *at(i, k);
    }
  }

  /// out += scale × this block × B, for a B of `depth` rows and `cols` columns.
  void multiply(View<Scalar> out, Scalar scale, View<const Scalar> b, Index depth, Index cols) {
    with_height(
        [&](auto height) { this->template multiply<height()>(out, scale, b, depth, cols); });
  }

  /// This block becomes X with XR = this block, for an upper triangular R.
  void solve_right_upper(View<const Scalar> r, const Scalar* reciprocals, Index size) {
    with_height(
        [&](auto height) { this->template solve_right_upper<height()>(r, reciprocals, size); });
  }

  /// Adds to `sums` the squared row norms of this block × R + `rest`, for an upper triangular R.
  /// `rest` has whole tiles.
  void add_squared_norms(Scalar* sums, View<const Scalar> r, View<Scalar> rest, Index size) {
    alignas(64) std::array<Scalar, most_rows> squares{};
    with_height([&](auto height) {
      constexpr Index width = Tile<height()>::cols;
      for (Index j = 0; j < size; j += width) {
        this->template add_squares<height()>(squares.data(), r.from(0, j), rest.from(0, j),
                                             std::min(j + width, size), size - j);
      }
    });
    for (Index i = 0; i < rows_; ++i) sums[i] += squares[i];
  }

 private:
  template <Index Height>
  struct Tile {
    static constexpr Index cols = std::min<Index>(8, 3 * registers / 4 / Height);
    Packet sums[cols][Height];
  };

  /// Calls use(height) with the number of registers that a column of this block takes.
  template <class Use>
  void with_height(const Use& use) const {
    if (rows_ > 2 * lanes) return use(std::integral_constant<Index, 3>());
    if (rows_ > lanes) return use(std::integral_constant<Index, 2>());
    use(std::integral_constant<Index, 1>());
  }

  Scalar* at(Index i, Index k) { return values_.data() + k * most_rows + i; }

  /// Columns of B past `cols` repeat its last, so that one loop serves the edge too.
  template <Index Height>
  EIGEN_ALWAYS_INLINE Tile<Height> tile(View<const Scalar> b, Index depth, Index cols) {
    using namespace Eigen::internal;
    Tile<Height> tile;
    const Scalar* columns[Tile<Height>::cols];
    MRVR_UNROLLED
    for (Index j = 0; j < Tile<Height>::cols; ++j) {
      columns[j] = &b(0, std::min(j, cols - 1));
      MRVR_UNROLLED
      for (Index h = 0; h < Height; ++h) tile.sums[j][h] = pset1<Packet>(0);
    }
    const Scalar* left = at(0, 0);
    const Index step = b.row_step;
    for (Index k = 0, offset = 0; k < depth;) {
      Index end = depth;
      if constexpr (std::is_same_v<Scalar, float>) {  // Φ's cache, which comes from main memory.
        end = std::min(k + 16, depth);
        MRVR_UNROLLED
        for (const Scalar* column : columns) {
          MRVR_PREFETCH(column, offset + Tile<Height>::cols * b.col_step);
        }
      }
      MRVR_UNROLLED_BY_4
      for (; k < end; ++k) {
        Packet column[Height];
        MRVR_UNROLLED
        for (Index h = 0; h < Height; ++h) column[h] = pload<Packet>(left + h * lanes);
        MRVR_UNROLLED
        for (Index j = 0; j < Tile<Height>::cols; ++j) {
          const Packet factor = pset1<Packet>(columns[j][offset]);
          MRVR_UNROLLED
          for (Index h = 0; h < Height; ++h) {
            tile.sums[j][h] = pmadd(column[h], factor, tile.sums[j][h]);
          }
        }
        offset += step;
        left += most_rows;
      }
    }
    return tile;
  }

  template <Index Height>
  EIGEN_DONT_INLINE void add_tile(Scalar* out, Index stride, Scalar scale,
                                  const View<const Scalar>& b, Index depth, Index cols) {
    using namespace Eigen::internal;
    MRVR_UNROLLED
    for (Index j = 0; j < Tile<Height>::cols; ++j) {
      MRVR_PREFETCH(out, j * stride);
      MRVR_PREFETCH(out, j * stride + Height * lanes - 1);
    }
    const Tile<Height> product = tile<Height>(b, depth, cols);
    const Packet factor = pset1<Packet>(scale);
    MRVR_UNROLLED
    for (Index j = 0; j < Tile<Height>::cols; ++j) {
      MRVR_UNROLLED
      for (Index h = 0; h < Height; ++h) {
        Scalar* target = out + j * stride + h * lanes;
        pstoreu(target, pmadd(factor, product.sums[j][h], ploadu<Packet>(target)));
      }
    }
  }

  template <Index Height>
  EIGEN_DONT_INLINE void add_squares(Scalar* squares, const View<const Scalar>& b,
                                     const View<Scalar>& rest, Index depth, Index cols) {
    using namespace Eigen::internal;
    const Tile<Height> product = tile<Height>(b, depth, cols);
    MRVR_UNROLLED
    for (Index j = 0; j < Tile<Height>::cols; ++j) {
      const Packet counts = pset1<Packet>(j < cols ? 1 : 0);
      MRVR_UNROLLED
      for (Index h = 0; h < Height; ++h) {
        const Packet entry =
            pmadd(counts, product.sums[j][h], ploadu<Packet>(&rest(0, j) + h * lanes));
        pstore(squares + h * lanes, pmadd(entry, entry, pload<Packet>(squares + h * lanes)));
      }
    }
  }

  template <Index Height>
  void multiply(View<Scalar> out, Scalar scale, View<const Scalar> b, Index depth, Index cols) {
    constexpr Index height = Height * lanes;
    const Index rows = rows_;
    for (Index first = 0; first < cols; first += Tile<Height>::cols) {
      const Index width = std::min(Tile<Height>::cols, cols - first);
      if (rows == height && width == Tile<Height>::cols) {
        add_tile<Height>(&out(0, first), out.col_step, scale, b.from(0, first), depth, width);
        continue;
      }
      std::array<Scalar, height * Tile<Height>::cols> edge{};
      add_tile<Height>(edge.data(), height, scale, b.from(0, first), depth, width);
      for (Index j = 0; j < width; ++j) {
        MRVR_UNROLLED
        for (Index i = 0; i < height; ++i) {
          if (i < rows) (&out(0, first + j))[i] += edge[j * height + i];
        }
      }
    }
  }

  template <Index Height>
  void solve_right_upper(View<const Scalar> r, const Scalar* reciprocals, Index size) {
    using namespace Eigen::internal;
    for (Index first = 0; first < size; first += Tile<Height>::cols) {
      Tile<Height> x = tile<Height>(r.from(0, first), first, size - first);
      MRVR_UNROLLED
      for (Index j = 0; j < Tile<Height>::cols; ++j) {
        if (first + j >= size) break;
        MRVR_UNROLLED
        for (Index h = 0; h < Height; ++h) {
          Scalar* entry = at(h * lanes, first + j);
          Packet known = x.sums[j][h];
          MRVR_UNROLLED
          for (Index k = 0; k < j; ++k) {
            known = pmadd(x.sums[k][h], pset1<Packet>(r(first + k, first + j)), known);
          }
          x.sums[j][h] =
              pmul(psub(pload<Packet>(entry), known), pset1<Packet>(reciprocals[first + j]));
          pstore(entry, x.sums[j][h]);
        }
      }
    }
  }

  alignas(64) std::array<Scalar, most_rows * most_depth> values_;
  Index rows_ = 0;
};

/// out += scale·AB. Row i needs only its columns up to i + `diagonal`.
template <class Scalar>
void multiply(View<Scalar> out, Scalar scale, View<const Scalar> a, View<const Scalar> b,
              Index rows, Index depth, Index cols, Index diagonal) {
  constexpr Index block_cols = 192;  // So that B's block stays in the second-level cache.
  PackedBlock<Scalar> packed;
  const Index depth_step = blocks_of(blocks_of(packed.most_depth, depth), depth);
  const Index cols_step = 24 * blocks_of(24 * blocks_of(block_cols, cols), cols);
  for (Index j = 0; j < cols; j += cols_step) {
    for (Index k = 0; k < depth; k += depth_step) {
      const Index length = std::min(depth_step, depth - k);
      for (Index i = 0; i < rows; i += packed.most_rows) {
        const Index height = std::min(packed.most_rows, rows - i);
        const Index width = std::min({cols_step, cols - j, i + height + diagonal - j});
        if (width <= 0) continue;
        packed.load(a.from(i, k), height, length);
        packed.multiply(out.from(i, j), scale, b.from(k, j), length, width);
      }
    }
  }
}

/// X ← XR⁻¹ for an upper triangular R.
template <class Scalar>
void substitute(View<Scalar> x, View<const Scalar> r, Index rows, Index size) {
  PackedBlock<Scalar> packed;
  std::array<Scalar, PackedBlock<Scalar>::most_depth> reciprocals;
  for (Index j = 0; j < size; j += count(reciprocals)) {
    const Index width = std::min(count(reciprocals), size - j);
    const View<Scalar> part = x.from(0, j);
    if (j > 0) multiply<Scalar>(part, -1, x.read_only(), r.from(0, j), rows, j, width, width);
    for (Index k = 0; k < width; ++k) reciprocals[k] = 1 / r(j + k, j + k);
    for (Index i = 0; i < rows; i += packed.most_rows) {
      packed.load(part.from(i, 0).read_only(), std::min(packed.most_rows, rows - i), width);
      packed.solve_right_upper(r.from(j, j), reciprocals.data(), width);
      packed.store(part.from(i, 0), width);
    }
  }
}

/// Adds to `sums` the squared row norms of AR + offsets, for an upper triangular R. It stores only
/// what the blocks of R above the diagonal contribute.
inline void add_squared_norms(double* sums, View<const double> a, View<const double> r,
                              const double* offsets, Index rows, Index size) {
  using Packed = PackedBlock<double>;
  constexpr Index height = Packed::most_rows;
  Packed packed;
  const Index step = 8 * blocks_of(8 * blocks_of(Packed::most_depth, size), size);
  for (Index j = 0; j < size; j += step) {
    const Index width = std::min(step, size - j);
    Matrix rest(j > 0 ? height * blocks_of(height, rows) : height, width + 8);
    for (Index k = 0; k < rest.cols(); ++k) rest.col(k).setConstant(k < width ? offsets[j + k] : 0);
    if (j > 0) multiply<double>(view_of(rest), 1, a, r.from(0, j), rows, j, width, width);
    for (Index i = 0; i < rows; i += height) {
      packed.load(a.from(i, j), std::min(height, rows - i), width);
      packed.add_squared_norms(sums + i, r.from(j, j), view_of(rest).from(j > 0 ? i : 0, 0), width);
    }
  }
}

}  // namespace mrvr::detail::local

#if defined(__GNUC__)
#pragma GCC diagnostic pop
#endif
#undef MRVR_UNROLLED
#undef MRVR_UNROLLED_BY_4
#undef MRVR_PREFETCH
