// The precision of a C header. Its text is written for double, and translated for float.
#pragma once

#include <map>

#include "mrvr/detail/base/c_text.hpp"

namespace mrvr::detail {

inline constexpr std::string_view c_double_arithmetic = R"(
#if DBL_MANT_DIG < 53
#error "this model needs a double of 64 bits"
#endif

/* GCC has an option that would round every number below to a float. */
typedef struct {
  char compile_this_without_fsingle_precision_constant[sizeof 0.5 == sizeof(double) ? 1 : -1];
} $Constants;

$FUNCTION void $add(double *sum, double *carry, double term) {
  (void)carry;
  *sum += term;
}
)";

inline constexpr std::string_view c_float_arithmetic = R"(
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__)
#error "this model needs its sums in their order: compile it without -ffast-math"
#endif

/* Kahan's compensated sum. The terms of a mean cancel, and a plain sum would round far more. */
$FUNCTION void $add(float *sum, float *carry, float term) {
  const float addend = term - *carry, total = *sum + addend;
  *carry = (total - *sum) - addend;
  *sum = total;
}
)";

/// The length of the name or the number with which the source begins, or 1 for anything else.
inline std::size_t token_length(std::string_view source) {
  const auto is_digit = [](char c) { return c >= '0' && c <= '9'; };
  const auto is_in_name = [&](char c) {
    return is_digit(c) || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' ||
           c == '$' || c == '@';
  };
  const auto continues = [&](std::size_t i) {
    const bool is_sign = (source[i] == '+' || source[i] == '-') && source[i - 1] == 'e';
    return is_in_name(source[i]) || (is_digit(source[0]) && (source[i] == '.' || is_sign));
  };
  std::size_t length = 1;
  while (is_in_name(source[0]) && length < source.size() && continues(length)) ++length;
  return length;
}

/// The same C on floats: its types, its functions of libm and its constants.
inline std::string in_float(std::string_view source) {
  constexpr std::string_view functions =
      " asinh cos exp fabs fmax fmin hypot log pow remainder sin sqrt ";
  const std::map<std::string_view, std::string_view> names{
      {"double", "float"}, {"DBL_MAX", "FLT_MAX"}, {"HUGE_VAL", "HUGE_VALF"}};
  std::istringstream in;
  in.imbue(std::locale::classic());
  std::ostringstream out = c_stream();
  out << std::defaultfloat << std::showpoint
      << std::setprecision(std::numeric_limits<float>::max_digits10);
  while (!source.empty()) {
    const std::string_view token = source.substr(0, token_length(source));
    source.remove_prefix(token.size());
    const bool is_real = token[0] >= '0' && token[0] <= '9' &&
                         token.find_first_of(".e") != std::string_view::npos && token.back() != '.';
    if (is_real) {
      double value = 0;
      in.clear();
      in.str(std::string(token));
      in >> value;
      const double within = within_float_range(value);
      (within == value && token.size() < 8 ? out << token : out << within) << 'f';
    } else if (const auto found = names.find(token); found != names.end()) {
      out << found->second;
    } else {
      const bool is_call = !source.empty() && source[0] == '(' && token.size() > 1 &&
                           functions.find(text(" ", token, " ")) != std::string_view::npos;
      out << token << (is_call ? "f" : "");
    }
  }
  return out.str();
}

}  // namespace mrvr::detail
