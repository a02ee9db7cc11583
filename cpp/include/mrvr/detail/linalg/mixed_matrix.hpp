// A large matrix that is held, and worked on, in the precision that its use can bear. Products in
// single precision run twice as fast. Its functions take and give doubles.
#pragma once

#include <variant>

#include "mrvr/detail/linalg/factorizations.hpp"

namespace mrvr::detail {

/// For a Gaussian process on so many rows, whose log likelihood may err by so many nats.
/// `condition` is the sum over the rows of the signal variance over the noise's, and floats err by
/// about 10⁻⁷ times that. On a few rows they would save little time, and let X's last digits show
/// in a fit.
inline Precision precision_for(Index rows, double condition, double tolerance = 0.1) {
  return rows > 256 && 1e-7 * condition < tolerance ? Precision::float32 : Precision::float64;
}

class MixedMatrix {
 public:
  MixedMatrix() = default;

  template <class Scalar>
  MixedMatrix(MatrixOf<Scalar> values)  // NOLINT(google-explicit-constructor): it is that matrix
      : values_(std::move(values)) {}

  /// Its entries are unset.
  MixedMatrix(Index rows, Index cols, Precision precision) {
    if (precision == Precision::float32) {
      values_ = unfilled<float>(rows, cols);
    } else {
      values_ = unfilled(rows, cols);
    }
  }

  /// Calls use(matrix, zero), where the type of the zero is the matrix's scalar.
  template <class Use>
  decltype(auto) visit(const Use& use) {
    return values_.index() == 0 ? use(std::get<0>(values_), 0.0) : use(std::get<1>(values_), 0.0F);
  }
  template <class Use>
  decltype(auto) visit(const Use& use) const {
    return values_.index() == 0 ? use(std::get<0>(values_), 0.0) : use(std::get<1>(values_), 0.0F);
  }

  [[nodiscard]] Index rows() const {
    return visit([](const auto& a, auto) { return a.rows(); });
  }
  [[nodiscard]] Index cols() const {
    return visit([](const auto& a, auto) { return a.cols(); });
  }

  /// It must be in double precision.
  [[nodiscard]] const Matrix& doubles() const { return std::get<Matrix>(values_); }

  [[nodiscard]] Matrix to_doubles() && {
    if (values_.index() == 0) return std::get<Matrix>(std::move(values_));
    return std::get<1>(values_).cast<double>();
  }

  [[nodiscard]] MixedMatrix pick(const Indices& rows, const Indices& cols) const {
    return visit([&](const auto& a, auto zero) -> MixedMatrix {
      return detail::pick<decltype(zero)>(a, rows, cols);
    });
  }

  [[nodiscard]] MixedMatrix middle_rows(Index first, Index n) const {
    return visit([&](const auto& a, auto zero) -> MixedMatrix {
      return MatrixOf<decltype(zero)>(a.middleRows(first, n));
    });
  }

  /// The same lower triangle, and zeros far above it.
  static MixedMatrix lower_triangle(Workers& workers, const Matrix& a, Precision precision) {
    MixedMatrix copy(a.rows(), a.cols(), precision);
    copy.visit([&](auto& out, auto zero) {
      for_each_stripe(workers, a, [&](Index first, Index n) {
        for (Index j = first; j < first + n; ++j) {
          std::fill_n(&out(0, j), j, zero);
          out.col(j).tail(a.rows() - j) = a.col(j).tail(a.rows() - j).cast<decltype(zero)>();
        }
      });
    });
    return copy;
  }

  /// With the other matrix as the second operand.
  [[nodiscard]] Matrix product(Workers& workers, Form form, const ConstRef& b) const {
    return visit([&](const auto& a, auto zero) -> Matrix {
      using Scalar = decltype(zero);
      return detail::product<Scalar>(workers, form, a, b.cast<Scalar>()).template cast<double>();
    });
  }

  /// The lower triangle of AᵀA.
  [[nodiscard]] Matrix lower_gram(Workers& workers) const {
    return visit([&](const auto& a, auto zero) {
      auto sums = zeros<decltype(zero)>(workers, a.cols(), a.cols());
      add_symmetric<decltype(zero)>(workers, sums, 1, Form::atb, a, a);
      return MixedMatrix(std::move(sums)).to_doubles();
    });
  }

  [[nodiscard]] Vector squared_row_norms() const {
    return visit(
        [](const auto& a, auto zero) { return detail::squared_row_norms<decltype(zero)>(a); });
  }

  // The functions of factorizations.hpp. After the first, it is R.

  bool cholesky(Workers& workers) {
    return visit([&](auto& a, auto zero) { return detail::cholesky<decltype(zero)>(workers, a); });
  }

  [[nodiscard]] double log_determinant() const {
    return visit(
        [](const auto& r, auto zero) { return detail::log_determinant<decltype(zero)>(r); });
  }

  /// X R⁻¹, or X R⁻ᵀ.
  [[nodiscard]] Matrix solve_right(Workers& workers, const ConstRef& x,
                                   bool transposed = false) const {
    return visit([&](const auto& r, auto zero) {
      MatrixOf<decltype(zero)> own = x.cast<decltype(zero)>();
      solve_right_upper<decltype(zero)>(workers, own, r, transposed);
      return MixedMatrix(std::move(own)).to_doubles();
    });
  }

  [[nodiscard]] MixedMatrix invert_upper(Workers& workers) const {
    return visit([&](const auto& r, auto zero) -> MixedMatrix {
      return detail::invert_upper<decltype(zero)>(workers, r);
    });
  }

  [[nodiscard]] Matrix upper_outer(Workers& workers) const {
    return visit([&](const auto& r, auto zero) {
      return MixedMatrix(detail::upper_outer<decltype(zero)>(workers, r)).to_doubles();
    });
  }

 private:
  std::variant<Matrix, MatrixOf<float>> values_;
};

}  // namespace mrvr::detail
