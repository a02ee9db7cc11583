// The loops in which nearly all the time goes, behind one table of functions.
//
// A header-only program gets them compiled with its own flags. The library and the Python package
// also build them alone for wider instruction sets, which takes seconds where the rest takes
// minutes, and swap the table before its first use. Only plain views cross it.
#pragma once

#include "mrvr/detail/base/plain.hpp"
#include "mrvr/detail/linalg/algebra.hpp"
#include "mrvr/detail/linalg/pairwise.hpp"

namespace mrvr::detail {

/// How an argument crosses the table: `pack` on the caller's side, and `unpack` on the loop's.
template <class Argument>
struct AbiArgument {
  using Plain = std::conditional_t<std::is_enum_v<Argument>, int, Argument>;
  static Plain pack(Argument value) { return static_cast<Plain>(value); }
  static Argument unpack(Plain value) { return static_cast<Argument>(value); }
};

template <class Dense>
struct AbiArgument<Eigen::Ref<Dense>> {
  using Plain = decltype(block_of(std::declval<Eigen::Ref<Dense>&>()));
  static Plain pack(Eigen::Ref<Dense> matrix) { return block_of(matrix); }
  static auto unpack(Plain block) {
    if constexpr (Dense::IsVectorAtCompileTime) {
      return Eigen::Map<Dense>(block.data, block.rows);
    } else {
      return map_of(block);
    }
  }
};

template <class Dense>
struct AbiArgument<const Eigen::Ref<const Dense>&> {
  using Plain = detail_abi::Block<const typename Dense::Scalar>;
  static Plain pack(const Eigen::Ref<const Dense>& matrix) { return block_of(matrix); }
  static auto unpack(Plain block) { return map_of(block); }
};

template <class Signature>
struct Loop;

template <class Result, class... Arguments>
struct Loop<Result(Arguments...)> {
  Result (*entry)(typename AbiArgument<Arguments>::Plain...);

  Result operator()(Arguments... arguments) const {
    return entry(AbiArgument<Arguments>::pack(arguments)...);
  }

  template <Result (*Function)(Arguments...)>
  static Result enter(typename AbiArgument<Arguments>::Plain... arguments) {
    return Function(AbiArgument<Arguments>::unpack(arguments)...);
  }
};

// NOLINTBEGIN(bugprone-macro-parentheses): it declares the name
#define MRVR_LOOP_OF(name, function) \
  Loop<decltype(function)> name { Loop<decltype(function)>::template enter<function> }
#define MRVR_LOOP(name) MRVR_LOOP_OF(name, local::name)
// NOLINTEND(bugprone-macro-parentheses)

template <class Scalar>
struct AlgebraLoops {
  MRVR_LOOP_OF(add_product, local::add_product<Scalar>);
  MRVR_LOOP_OF(add_lower_product, local::add_lower_product<Scalar>);
  MRVR_LOOP_OF(solve_right_upper, local::solve_right_upper<Scalar>);
  MRVR_LOOP_OF(move_transposed, local::move_transposed<Scalar>);
  MRVR_LOOP_OF(cholesky, local::cholesky<Scalar>);
};

struct Loops : AlgebraLoops<double> {
  template <class Scalar>
  [[nodiscard]] const AlgebraLoops<Scalar>& in() const {
    if constexpr (std::is_same_v<Scalar, float>) {
      return single;
    } else {
      return *this;
    }
  }

  AlgebraLoops<float> single;
  MRVR_LOOP(add_squared_norms_times_upper);
  MRVR_LOOP(reflect_panel);
  MRVR_LOOP(dot_products);
  MRVR_LOOP(squared_distances);
  MRVR_LOOP(decay);
  MRVR_LOOP(single_rbf);
  MRVR_LOOP(matern);
  MRVR_LOOP(product_matern);
  MRVR_LOOP(add_matern_slopes);
  MRVR_LOOP(matern_slopes);
  MRVR_LOOP(thin_plate);
  MRVR_LOOP(sigmoid);
};

#undef MRVR_LOOP
#undef MRVR_LOOP_OF

#if defined(MRVR_COMPILED)
extern Loops loops;
#else
inline Loops loops;
#endif

}  // namespace mrvr::detail
