// A read-only view of the caller's numbers, so that large or float32 input is never copied whole.
#pragma once

#include "mrvr/detail/base/hide_macros.hpp"
// Before all others.

#include <Eigen/Core>
#include <memory>
#include <type_traits>

#include "mrvr/options.hpp"

namespace mrvr {
namespace detail {

/// Whether an expression is or wraps an indexed view. Those claim direct access to their storage,
/// but in Eigen 3.4 have no data(), and in Eigen 5 can report the wrong strides.
template <class Expression, class = void>
struct WrapsIndexed : std::false_type {};

template <class Expression>
struct IsIndexed : WrapsIndexed<Expression> {};

template <class Whole, class Rows, class Cols>
struct IsIndexed<Eigen::IndexedView<Whole, Rows, Cols>> : std::true_type {};

template <class Expression>
using Nested = std::decay_t<decltype(std::declval<const Expression&>().nestedExpression())>;

template <class Expression>
struct WrapsIndexed<Expression, std::void_t<Nested<Expression>>> : IsIndexed<Nested<Expression>> {};

}  // namespace detail

/// Rows of doubles or floats with any strides. Any dense Eigen object converts to it. Like
/// std::string_view, it must not outlive the data.
class Table {
 public:
  /// Strides count elements, and may be zero or negative.
  template <class Scalar>
  Table(const Scalar* data, Index rows, Index cols, Index row_stride, Index col_stride) {
    point_at(data, rows, cols, row_stride, col_stride);
  }

  template <class Derived>
  Table(const Eigen::DenseBase<Derived>& values) {
    using Scalar = typename Derived::Scalar;
    constexpr bool in_memory =
        (Derived::Flags & Eigen::DirectAccessBit) != 0 && !detail::IsIndexed<Derived>::value;
    if constexpr (in_memory && (std::is_same_v<Scalar, double> || std::is_same_v<Scalar, float>)) {
      const Derived& m = values.derived();
      point_at(m.data(), m.rows(), m.cols(), m.rowStride(), m.colStride());
    } else {
      // cast<double>() may do nothing, and Eigen 3.4 would then ask a wrapped view for its data().
      const auto copy = std::make_shared<Eigen::MatrixXd>(
          values.derived().unaryExpr([](Scalar value) { return static_cast<double>(value); }));
      point_at(copy->data(), copy->rows(), copy->cols(), copy->rowStride(), copy->colStride());
      evaluated_ = copy;
    }
  }

  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index cols() const { return cols_; }

  [[nodiscard]] double operator()(Index row, Index col) const {
    const Index at = row * row_stride_ + col * col_stride_;
    return single_ ? static_cast<const float*>(data_)[at] : static_cast<const double*>(data_)[at];
  }

 private:
  template <class Scalar>
  void point_at(const Scalar* data, Index rows, Index cols, Index row_stride, Index col_stride) {
    static_assert(std::is_same_v<Scalar, double> || std::is_same_v<Scalar, float>);
    data_ = data;
    single_ = std::is_same_v<Scalar, float>;
    rows_ = rows;
    cols_ = cols;
    row_stride_ = row_stride;
    col_stride_ = col_stride;
  }

  const void* data_ = nullptr;
  bool single_ = false;
  Index rows_ = 0;
  Index cols_ = 0;
  Index row_stride_ = 0;
  Index col_stride_ = 0;
  std::shared_ptr<const void> evaluated_;
};

}  // namespace mrvr

#include "mrvr/detail/base/restore_macros.hpp"
