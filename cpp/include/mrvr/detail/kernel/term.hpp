// One term of a kernel, which is any of the types of terms.hpp.
#pragma once

#include <variant>

#include "mrvr/detail/base/workers.hpp"
#include "mrvr/detail/kernel/terms.hpp"

namespace mrvr::detail {

class Term {
 public:
  /// The list of terms. Files know them by their places in it.
  using Form = std::variant<Rbf, Matern, ThinPlate, Linear, Polynomial, Precomputed, Callable,
                            ProductMatern>;

  static constexpr Index stripe_width = 32;

  Term() = default;  ///< An RBF.

  template <class Type>
  explicit Term(Type form) : form_(std::move(form)) {}

  /// From the public interface's words for it.
  static Term of(KernelType type, int degree = 3, double coef0 = 1, KernelFunction function = {}) {
    if (type == KernelType::rbf) return Term(Rbf());
    if (type == KernelType::thin_plate) return Term(ThinPlate());
    if (type == KernelType::linear) return Term(Linear());
    if (type == KernelType::poly) return Term(Polynomial{{}, degree, coef0});
    if (type == KernelType::precomputed) return Term(Precomputed());
    if (type == KernelType::callable) return Term(Callable{{}, std::move(function)});
    return Term(Matern{{}, static_cast<int>(type) - static_cast<int>(KernelType::matern12)});
  }

  /// Calls use(form) if the term is of this kind, such as Rbf, Local or BuiltIn.
  template <class Kind, class Use>
  void if_it_is(const Use& use) const {
    std::visit(
        [&](const auto& form) {
          if constexpr (std::is_base_of_v<Kind, std::decay_t<decltype(form)>>) use(form);
        },
        form_);
  }

  template <class Kind>
  [[nodiscard]] bool is() const {
    bool found = false;
    if_it_is<Kind>([&](const Kind&) { found = true; });
    return found;
  }

  /// Null unless it has exactly this type.
  template <class Type>
  [[nodiscard]] const Type* as() const {
    return std::get_if<Type>(&form_);
  }

  [[nodiscard]] KernelType type() const {
    return std::visit([](const auto& form) { return form.type(); }, form_);
  }
  [[nodiscard]] bool is_positive_definite() const {
    return std::visit([](const auto& form) { return form.is_positive_definite(); }, form_);
  }

  /// For one that was read from a file.
  [[nodiscard]] bool is_valid() const {
    bool valid = true;
    const auto check_order = [&](const auto& form) { valid = form.order >= 0 && form.order <= 2; };
    if_it_is<Matern>(check_order);
    if_it_is<ProductMatern>(check_order);
    if_it_is<Polynomial>([&](const Polynomial& form) {
      valid = form.degree >= 1 && form.degree <= largest_degree && std::isfinite(form.coef0);
    });
    return valid;
  }

  // For a built-in term; see terms.hpp.
  [[nodiscard]] bool is_own_derivative() const {
    bool found = false;
    if_it_is<BuiltIn>([&](const auto& form) { found = form.is_own_derivative(); });
    return found;
  }
  void argument(const ConstRef& a, const ConstRef& b, MatrixRef out) const {
    if_it_is<BuiltIn>([&](const auto& form) { form.argument(a, b, out); });
  }
  void value(ArrayRef x) const {
    if_it_is<BuiltIn>([&](const auto& form) { form.value(x); });
  }
  void derivative(ArrayRef x) const {
    if_it_is<BuiltIn>([&](const auto& form) { form.derivative(x); });
  }

  /// out(i, j) = k(aᵢ, bⱼ)
  void evaluate(const ConstRef& a, const ConstRef& b, MatrixRef out) const {
    if (const auto* callable = as<Callable>()) return callable->evaluate(a, b, out);
    argument(a, b, out);
    if (out.outerStride() == out.rows()) return value(entries_of(out));
    for (Index j = 0; j < out.cols(); ++j) value(out.col(j).array());
  }

  /// The lower triangle of the argument between all pairs of points, after any function to `apply`.
  /// Entries above the diagonal are left unspecified.
  Matrix pairwise(Workers& workers, const ConstRef& points,
                  void (Term::*apply)(ArrayRef) const = nullptr) const {
    const Index size = points.rows();
    Matrix out = unfilled(size, size);
    const double flops = real(out.size()) * (15 + 1.5 * real(points.cols()));
    workers.run_blocks(size, stripe_width, flops,
                       [&](Index j, Index n) { stripe(points, j, apply, out.middleCols(j, n)); });
    return out;
  }

  /// Some columns of that, from the `first` on.
  void stripe(const ConstRef& points, Index first, void (Term::*apply)(ArrayRef) const,
              MatrixRef out) const {
    out.topRows(first).setZero();
    auto lower = out.bottomRows(points.rows() - first);
    argument(points.bottomRows(lower.rows()), points.middleRows(first, out.cols()), lower);
    if (apply != nullptr) apply_to(lower, apply);
  }

  /// The same as `pairwise`, from the arguments that it gave.
  Matrix from_arguments(Workers& workers, Matrix arguments,
                        void (Term::*apply)(ArrayRef) const) const {
    const Index size = arguments.rows();
    workers.run_blocks(size, stripe_width, 15 * real(arguments.size()), [&](Index j, Index n) {
      apply_to(arguments.block(j, j, size - j, n), apply);
    });
    return arguments;
  }

  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    archive.choice(self.form_, [&](auto& form) { form.layout(archive, form); });
  }

 private:
  void apply_to(MatrixRef arguments, void (Term::*apply)(ArrayRef) const) const {
    for (Index k = 0; k < arguments.cols(); ++k) (this->*apply)(arguments.col(k).array());
    // The factors of a nearly banded matrix would fade into subnormal numbers, which are slow.
    if (is<Local>()) arguments.array() += 1e-30;
  }

  Form form_;
};

}  // namespace mrvr::detail
