// The covariance functions that can be terms of a kernel. The RBF and Matérn forms are those of
// Rasmussen and Williams (2006), section 4.2, as in scikit-learn's kernels.
//
// A built-in term is a function of one argument s, which is r² = ‖z − z′‖², p = z·z′, or for
// a product over the inputs k itself. To add one, write its type here and list it in term.hpp. Each
// function of an ArrayRef works in place:
//
//     value            s → k
//     derivative       s → G, which is −k′(r)/r, k′(p) or k
//     value_minus_one  r² → k − 1 with all its digits, for k > 0.99 (Isotropic terms only)
//
// c_value and c_minus_one give the same as the body of a C function of `s`.
#pragma once

#include <stdexcept>

#include "mrvr/detail/base/c_text.hpp"
#include "mrvr/detail/linalg/loops.hpp"

namespace mrvr::detail {

/// The public enum. In this namespace, Kernel is the class of kernel.hpp.
using KernelType = mrvr::Kernel;

inline constexpr int largest_degree = 100;

/// The input map's rounding can move a point off the centre that it is on, but not by this r².
inline constexpr double least_squared_distance = 1e-20;

inline KernelType matern_type(int order) {
  return static_cast<KernelType>(static_cast<int>(KernelType::matern12) + order);
}

struct TermBase {
  [[nodiscard]] static bool is_positive_definite() { return false; }

  /// Its fields, for a Writer or a Reader.
  template <class Archive, class Self>
  static void layout(Archive& /*archive*/, Self& /*self*/) {}
};

struct BuiltIn : TermBase {
  [[nodiscard]] static bool is_own_derivative() { return false; }  ///< Whether G = k.
};

/// A covariance that falls from 1 to 0 with distance.
struct Local {};

struct Radial : BuiltIn {
  static std::string c_argument() { return "$square("; }
  static void argument(const ConstRef& a, const ConstRef& b, MatrixRef out) {
    loops.squared_distances(a, b, out);
  }
};

struct Isotropic : Radial, Local {
  [[nodiscard]] static bool is_positive_definite() { return true; }

 protected:
  /// For k = P(t)·exp(−t), where P is the Matérn polynomial of this order, k − 1 is
  /// −(exp(t) − P(t))·exp(−t), and the bracket is a series.
  static void series_minus_one(Eigen::ArrayXd t, int order, ArrayRef out) {
    out.setOnes();
    for (int j = 13; j > 3; --j) out = 1 + out * t * (1.0 / j);
    out = -t * ((order > 0 ? 0 : 1) + t * ((order > 1 ? 1.0 / 6 : 0.5) + t * out * (1.0 / 6)));
    loops.decay(t, 1);
    out *= t;
  }

  static std::string c_series_minus_one(const std::string& t, int order) {
    return text("const double t = ", t, ";\n  double tail = 1;\n",
                "  for (int j = 13; j > 3; --j) tail = 1 + tail * t / j;\n  return -t * (",
                order > 0 ? 0 : 1, " + t * (", order > 1 ? "1.0 / 6" : "0.5",
                " + t * tail / 6)) * exp(-t);");
  }
};

struct DotProduct : BuiltIn {
  static std::string c_argument() { return "$dot("; }
  static void argument(const ConstRef& a, const ConstRef& b, MatrixRef out) {
    loops.dot_products(a, b, out);
  }
};

/// For the terms that have no bound.
inline void check_kernel_values(const ArrayRef& x) {
  if (x.abs().sum() < 1e140) return;
  throw std::invalid_argument(
      "kernel values overflow: X is too large for this length_scale (or degree)");
}

/// exp(−r²/2)
struct Rbf : Isotropic {
  [[nodiscard]] static bool is_own_derivative() { return true; }
  [[nodiscard]] static KernelType type() { return KernelType::rbf; }
  static void value(ArrayRef x) { loops.decay(x, 0.5); }
  static void derivative(ArrayRef x) { value(x); }
  static void value_minus_one(ArrayRef x) { series_minus_one(x / 2, 0, x); }
  static std::string c_value() { return "return $decay(s / 2);"; }
  static std::string c_minus_one() { return c_series_minus_one("s / 2", 0); }
};

/// Of smoothness order + ½: P(t)·exp(−t) with t = √(2·order + 1)·r, and P = 1, 1 + t or
/// 1 + t + t²/3.
struct Matern : Isotropic {
  int order = 0;

  [[nodiscard]] KernelType type() const { return matern_type(order); }
  void value(ArrayRef x) const { loops.matern(x, order); }
  void value_minus_one(ArrayRef x) const {
    series_minus_one(((2 * order + 1) * x).sqrt(), order, x);
  }

  /// Order 0 has a cusp at r = 0, and gets 0 there.
  void derivative(ArrayRef x) const {
    if (order == 0) {
      const Eigen::ArrayXd reciprocals = (x > 0).select(x.rsqrt(), 0.0);
      value(x);
      x *= reciprocals;
    } else {  // A multiple of the next rougher kernel, at a narrower width.
      const double factor = order == 1 ? 3 : 5.0 / 3;
      x *= factor;
      loops.matern(x, order - 1);
      x *= factor;
    }
  }

  [[nodiscard]] std::string c_value() const {
    return text("const double t = s > 1e6 ? 1e3 : sqrt(", 2 * order + 1, " * s);\n",
                "  return $decay(t) * (1", order > 0 ? " + t" : "", order > 1 ? " + t * t / 3" : "",
                ");");
  }
  [[nodiscard]] std::string c_minus_one() const {
    return c_series_minus_one(text("sqrt(", 2 * order + 1, " * s)"), order);
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive(self.order);
  }
};

/// The product over the inputs of a Matérn kernel in each, as in DiceKriging and libKriging. Its
/// kinks lie along the axes. Of order 0, it is what a forest of random cuts converges to.
struct ProductMatern : BuiltIn, Local {
  int order = 0;

  [[nodiscard]] KernelType type() const { return matern_type(order); }
  [[nodiscard]] static bool is_positive_definite() { return true; }
  [[nodiscard]] static bool is_own_derivative() { return true; }

  void argument(const ConstRef& a, const ConstRef& b, MatrixRef out) const {
    loops.product_matern(a, b, order, out);
  }
  static void value(ArrayRef /*x*/) {}
  static void derivative(ArrayRef /*x*/) {}

  [[nodiscard]] std::string c_argument() const { return text("$product(", order, ", "); }
  static std::string c_value() { return "return s;"; }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive(self.order);
  }
};

/// r² log r
struct ThinPlate : Radial {
  [[nodiscard]] static KernelType type() { return KernelType::thin_plate; }
  static void value(ArrayRef x) {
    loops.thin_plate(x);
    check_kernel_values(x);
  }
  static void derivative(ArrayRef x) { x = -1 - x.max(least_squared_distance).log(); }
  static std::string c_value() { return "return s * 0.5 * log(s < 1e-300 ? 1e-300 : s);"; }
};

/// p
struct Linear : DotProduct {
  [[nodiscard]] static KernelType type() { return KernelType::linear; }
  [[nodiscard]] static bool is_positive_definite() { return true; }
  static void value(ArrayRef x) { check_kernel_values(x); }
  static void derivative(ArrayRef x) { x = 1; }
  static std::string c_value() { return "return s;"; }
};

/// (p + coef0)^degree
struct Polynomial : DotProduct {
  int degree = 3;
  double coef0 = 1;

  [[nodiscard]] static KernelType type() { return KernelType::poly; }
  [[nodiscard]] bool is_positive_definite() const { return coef0 >= 0; }

  void value(ArrayRef x) const {
    const Eigen::ArrayXd base = x + coef0;
    x = base;
    for (int power = 1; power < degree; ++power) x *= base;
    check_kernel_values(x);
  }

  void derivative(ArrayRef x) const {
    if (degree == 1) return Linear::derivative(x);
    Polynomial{{}, degree - 1, coef0}.value(x);
    x *= degree;
  }

  [[nodiscard]] std::string c_value() const {
    return text("double power = 1;\n  for (int i = 0; i < ", degree, "; ++i) power *= s + ",
                c_number(coef0), ";\n  return power;");
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive(self.degree, self.coef0);
  }
};

/// X is the design matrix itself, and a Basis picks its columns.
struct Precomputed : TermBase {
  [[nodiscard]] static KernelType type() { return KernelType::precomputed; }
};

/// The user's function, which no layout holds.
struct Callable : TermBase {
  KernelFunction function;

  [[nodiscard]] static KernelType type() { return KernelType::callable; }

  void evaluate(const ConstRef& a, const ConstRef& b, MatrixRef out) const {
    const Matrix values = function(a, b);
    if (values.rows() != a.rows() || values.cols() != b.rows()) {
      throw std::invalid_argument(text("kernel must return one row per row of A and one column ",
                                       "per row of B: shape (", a.rows(), ", ", b.rows(),
                                       "), not (", values.rows(), ", ", values.cols(), ")"));
    }
    if (!(values.array().abs().sum() < 1e140)) {
      throw std::invalid_argument("kernel must return finite values, but gave NaN or overflowed");
    }
    out = values;
  }
};

}  // namespace mrvr::detail
