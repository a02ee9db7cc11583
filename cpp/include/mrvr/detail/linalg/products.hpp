// Threaded matrix products, in double precision unless a caller names another.
#pragma once

#include <cstring>

#include "mrvr/detail/base/workers.hpp"
#include "mrvr/detail/linalg/loops.hpp"

namespace mrvr::detail {

/// The length of the pieces into which to cut `extent`: a power of two of them, each long enough
/// to run near the peak, and a multiple of every tile.
inline Index piece_length(Index extent, double flops) {
  Index pieces = 1;
  while (flops / real(pieces) > 1e6 && extent / pieces >= (pieces == 1 ? 48 : 192)) pieces *= 2;
  // No task may run so long that an interrupt has to wait for it.
  while (flops / real(pieces) > 2e9 && extent / pieces >= 48) pieces *= 2;
  return 24 * std::max<Index>(1, blocks_of(24 * pieces, extent));
}

/// Calls fill(first, n) for stripes of a matrix's columns. One pass over a large one takes as long
/// as a product of some depth, and as long again if its memory is fresh.
template <class Dense, class Fill>
void for_each_stripe(Workers& workers, const Dense& matrix, const Fill& fill) {
  const double flops = 20 * real(matrix.size());
  workers.run_blocks(matrix.cols(), blocks_of(8, std::max<Index>(matrix.cols(), 1)), flops, fill);
}

template <class Scalar = double>
MatrixOf<Scalar> zeros(Workers& workers, Index rows, Index cols) {
  MatrixOf<Scalar> out = unfilled<Scalar>(rows, cols);
  for_each_stripe(workers, out, [&](Index j, Index n) {
    if (rows > 0) std::memset(&out(0, j), 0, rows * n * sizeof(Scalar));
  });
  return out;
}

/// out += scale × the product.
template <class Scalar = double>
void add_product(Workers& workers, RefOf<Scalar> out, double scale, Form form,
                 const ConstRefOf<Scalar>& a, const ConstRefOf<Scalar>& b) {
  const double flops = 2 * real(a.size()) * real(out.cols());
  if (out.rows() >= out.cols()) {
    workers.run_blocks(out.rows(), piece_length(out.rows(), flops), flops, [&](Index i, Index n) {
      const ConstRefOf<Scalar> part =
          form == Form::atb ? a.block(0, i, a.rows(), n) : a.block(i, 0, n, a.cols());
      loops.in<Scalar>().add_product(out.middleRows(i, n), scale, form, part, b);
    });
  } else {
    workers.run_blocks(out.cols(), piece_length(out.cols(), flops), flops, [&](Index j, Index n) {
      const ConstRefOf<Scalar> part =
          form == Form::abt ? b.block(j, 0, n, b.cols()) : b.block(0, j, b.rows(), n);
      loops.in<Scalar>().add_product(out.middleCols(j, n), scale, form, a, part);
    });
  }
}

template <class Scalar = double>
MatrixOf<Scalar> product(Workers& workers, Form form, const ConstRefOf<Scalar>& a,
                         const ConstRefOf<Scalar>& b) {
  MatrixOf<Scalar> out = zeros<Scalar>(workers, form == Form::atb ? a.cols() : a.rows(),
                                       form == Form::abt ? b.rows() : b.cols());
  add_product<Scalar>(workers, out, 1, form, a, b);
  return out;
}

/// The width of the column stripes in which a triangle of order n is worked on.
inline Index stripe_width(Index n) { return n < 256 ? 24 : (n < 1024 ? 48 : 96); }

/// Adds scale × a symmetric Aᵀ B or A Bᵀ to the lower triangle of `out`, which may also be just
/// its last rows. Entries above the diagonal are left unspecified.
template <class Scalar = double>
void add_symmetric(Workers& workers, RefOf<Scalar> out, double scale, Form form,
                   const ConstRefOf<Scalar>& a, const ConstRefOf<Scalar>& b) {
  const Index rows = out.rows();
  const Index above = out.cols() - rows;
  const double flops = real(a.size()) * real(rows + 2 * above);
  const Index height = flops < 1e6 ? std::max<Index>(rows, 1) : stripe_width(rows);
  const Index stripes = blocks_of(height, rows);
  workers.run(stripes, flops, [&](Index task) {
    const Index i = (stripes - 1 - task) * height;  // The longest first.
    const Index n = std::min(height, rows - i);
    auto stripe = out.block(i, 0, n, above + i + n);
    if (form == Form::atb) {
      loops.in<Scalar>().add_lower_product(stripe, scale, form, a.middleCols(i, n),
                                           b.leftCols(stripe.cols()), above + i);
    } else {
      loops.in<Scalar>().add_lower_product(stripe, scale, form, a.middleRows(i, n),
                                           b.topRows(stripe.cols()), above + i);
    }
  });
}

/// The same for AᵀB, with a task for each half of the rows if those are many. The result then
/// passes between the threads' caches, and not the operands that each thread has just made.
inline void add_symmetric_by_halves(Workers& workers, MatrixRef out, const ConstRef& a,
                                    const ConstRef& b) {
  const double flops = real(a.rows() * out.size());
  if (a.rows() < 2 * out.cols() || flops < 1e6)
    return add_symmetric(workers, out, 1, Form::atb, a, b);
  Matrix second;
  workers.run_blocks(a.rows(), blocks_of(2, a.rows()), 2 * flops, [&](Index i, Index n) {
    if (i > 0) second.setZero(out.rows(), out.cols());
    add_symmetric(workers, i > 0 ? MatrixRef(second) : out, 1, Form::atb, a.middleRows(i, n),
                  b.middleRows(i, n));
  });
  out += second;
}

/// Copies the lower triangle onto the upper.
inline void mirror(MatrixRef a) {
  for (Index j = 1; j < a.cols(); ++j) a.col(j).head(j) = a.row(j).head(j).transpose();
}

/// A B for a symmetric A, of which only the lower triangle is read.
inline Matrix symmetric_product(Workers& workers, const ConstRef& a, const ConstRef& b) {
  const Index size = a.rows();
  Matrix out = Matrix::Zero(size, b.cols());
  workers.run_blocks(size, 96, 2 * real(a.size() * b.cols()), [&](Index i, Index n) {
    const Index rest = size - i - n;
    auto rows = out.middleRows(i, n);
    Matrix corner = a.block(i, i, n, n);
    mirror(corner);
    loops.add_product(rows, 1, Form::ab, a.block(i, 0, n, i), b.topRows(i));
    loops.add_product(rows, 1, Form::ab, corner, b.middleRows(i, n));
    loops.add_product(rows, 1, Form::atb, a.block(i + n, i, rest, n), b.bottomRows(rest));
  });
  return out;
}

/// Aᵀ A
inline Matrix gram(Workers& workers, const ConstRef& a) {
  Matrix out = zeros(workers, a.cols(), a.cols());
  add_symmetric(workers, out, 1, Form::atb, a, a);
  mirror(out);
  return out;
}

/// A R for an upper triangular R, on the calling thread.
inline Matrix times_upper(const ConstRef& a, const ConstRef& r) {
  Matrix out = Matrix::Zero(a.rows(), r.cols());
  const Index width = stripe_width(r.cols());
  for (Index j = 0; j < r.cols(); j += width) {
    const Index n = std::min(width, r.cols() - j);
    loops.add_product(out.middleCols(j, n), 1, Form::ab, a.leftCols(j + n),
                      r.block(0, j, j + n, n));
  }
  return out;
}

/// The lower triangle of R Rᵀ for an upper triangular R.
template <class Scalar = double>
MatrixOf<Scalar> upper_outer(Workers& workers, const ConstRefOf<Scalar>& r) {
  const Index size = r.rows();
  MatrixOf<Scalar> out = zeros<Scalar>(workers, size, size);
  const double flops = real(r.size()) * real(size) / 3;
  workers.run_blocks(size, stripe_width(size), flops, [&](Index i, Index n) {
    loops.in<Scalar>().add_product(out.block(i, 0, n, i + n), 1, Form::abt,
                                   r.block(i, i, n, size - i), r.block(0, i, i + n, size - i));
  });
  return out;
}

}  // namespace mrvr::detail
