// Views that can pass between objects compiled with different flags or different Eigens.
//
// The library renames `Eigen`, `detail` and `Options` within its objects, so that it shares none of
// their symbols. Namespace `detail_abi` keeps its name on all sides, and so must never mention
// those.
#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <type_traits>
#include <vector>

namespace mrvr::detail_abi {

template <class Item>
struct List {
  const Item* items = nullptr;
  std::size_t size = 0;
};

/// A matrix by columns.
template <class Scalar>
struct Block {
  Scalar* data = nullptr;
  std::ptrdiff_t rows = 0;
  std::ptrdiff_t cols = 0;
  std::ptrdiff_t stride = 0;
};

}  // namespace mrvr::detail_abi

namespace mrvr::detail {

template <class Item>
detail_abi::List<Item> list_of(const std::vector<Item>& items) {
  return {items.data(), items.size()};
}

template <class Item>
std::vector<Item> copy_of(detail_abi::List<Item> list) {
  return {list.items, list.items + list.size};
}

template <class Dense>
auto block_of(Dense& matrix) {
  using Scalar = std::remove_pointer_t<decltype(matrix.data())>;
  return detail_abi::Block<Scalar>{matrix.data(), matrix.rows(), matrix.cols(),
                                   matrix.outerStride()};
}

/// Whatever order the program has made Eigen's default.
template <class Scalar>
using ByColumns = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic, Eigen::ColMajor>;

template <class Scalar>
auto map_of(detail_abi::Block<Scalar> block) {
  using Dense = ByColumns<std::remove_const_t<Scalar>>;
  using Mapped = std::conditional_t<std::is_const_v<Scalar>, const Dense, Dense>;
  return Eigen::Map<Mapped, 0, Eigen::OuterStride<>>(block.data, block.rows, block.cols,
                                                     Eigen::OuterStride<>(block.stride));
}

}  // namespace mrvr::detail
