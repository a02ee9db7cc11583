// Memory for large matrices.
#pragma once

#include <Eigen/Core>
#include <cstdint>

#if defined(__linux__)
#include <sys/mman.h>
#endif

namespace mrvr::detail {

template <class Scalar>
using MatrixOf = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;

/// For a large matrix that is yet to be filled. Touching fresh memory a small page at a time can
/// take longer than computing what goes into it.
template <class Dense>
void prefer_huge_pages([[maybe_unused]] Dense& matrix) {
#if defined(__linux__) && defined(MADV_HUGEPAGE)
  constexpr std::size_t page = 1U << 21U;
  auto* bytes = reinterpret_cast<char*>(matrix.data());
  const std::size_t size = matrix.size() * sizeof *matrix.data();
  const std::size_t skipped = -reinterpret_cast<std::uintptr_t>(bytes) % page;
  if (size >= 2 * page) madvise(bytes + skipped, (size - skipped) / page * page, MADV_HUGEPAGE);
#endif
}

/// Its entries are unset.
template <class Scalar = double>
MatrixOf<Scalar> unfilled(Eigen::Index rows, Eigen::Index cols) {
  MatrixOf<Scalar> matrix(rows, cols);
  prefer_huge_pages(matrix);
  return matrix;
}

/// For an expression that may be as large as Y.
template <class Expression>
Eigen::MatrixXd evaluated(const Expression& values) {
  Eigen::MatrixXd matrix = unfilled(values.rows(), values.cols());
  matrix.noalias() = values;
  return matrix;
}

}  // namespace mrvr::detail
