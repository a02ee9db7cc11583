// Names, numbers and the user's words as C.
#pragma once

#include <iomanip>
#include <string_view>

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

inline bool is_c_identifier(std::string_view name) {
  constexpr std::string_view allowed =
      "0123456789_abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
  constexpr std::string_view keywords =
      " auto break case char const continue default do double else enum extern float for goto if"
      " inline int long register restrict return short signed sizeof static struct switch typedef"
      " union unsigned void volatile while _Bool _Complex _Imaginary ";
  return !name.empty() && allowed.find(name[0]) >= 10 &&
         name.find_first_not_of(allowed) == std::string_view::npos &&
         keywords.find(text(" ", name, " ")) == std::string_view::npos;
}

/// The length of the first character, or 0 if it is no valid UTF-8, or would break or reorder the
/// line, of which compilers warn.
inline std::size_t printable_length(std::string_view words) {
  const auto byte = [&](std::size_t i) { return static_cast<unsigned char>(words[i]); };
  if (byte(0) < 0x80) return byte(0) >= 0x20 && byte(0) != 0x7f ? 1 : 0;
  const std::size_t length = byte(0) >= 0xf0 ? 4 : (byte(0) >= 0xe0 ? 3 : 2);
  if (byte(0) < 0xc0 || byte(0) > 0xf7 || words.size() < length) return 0;
  unsigned code = byte(0) & (0x7fU >> length);
  for (std::size_t i = 1; i < length; ++i) {
    if (byte(i) >> 6U != 2) return 0;
    code = code << 6U | (byte(i) & 0x3fU);
  }
  const auto within = [&](unsigned low, unsigned high) { return code >= low && code <= high; };
  const unsigned least = length == 2 ? 0xa0 : (length == 3 ? 0x800 : 0x10000);
  const bool layout = within(0x200e, 0x200f) || within(0x2028, 0x202e) || within(0x2066, 0x2069);
  return within(least, 0x10ffff) && !within(0xd800, 0xdfff) && !layout ? length : 0;
}

/// A string literal that is safe inside a comment: it holds no `/*`, `*/` or trigraph.
inline std::string c_quoted(std::string_view words) {
  std::string quoted = "\"";
  while (!words.empty()) {
    const std::size_t length = printable_length(words);
    const std::string pair{quoted.back(), words[0]};
    if (length == 0 || pair == "/*" || pair == "*/" || pair == "??") {
      const unsigned byte = static_cast<unsigned char>(words[0]);
      quoted += text("\\", byte / 64, byte / 8 % 8, byte % 8);
      words.remove_prefix(1);
      continue;
    }
    if (words[0] == '"' || words[0] == '\\') quoted += '\\';
    quoted += words.substr(0, length);
    words.remove_prefix(length);
  }
  return quoted + '"';
}

/// A stream whose doubles read back exactly, and are never integer literals, which C++ would
/// refuse to narrow.
inline std::ostringstream c_stream() {
  std::ostringstream stream;
  stream.imbue(std::locale::classic());
  stream.exceptions(std::ios::badbit);  // Or running out of memory would cut the text short.
  stream << std::scientific << std::setprecision(std::numeric_limits<double>::max_digits10 - 1);
  return stream;
}

inline std::string c_number(double value) {
  std::ostringstream stream = c_stream();
  stream << value;
  return stream.str();
}

/// The nearest size that a normal float can have. Only 0 stays below it.
inline double within_float_range(double value) {
  const double size = std::clamp<double>(std::abs(value), std::numeric_limits<float>::min(),
                                         std::numeric_limits<float>::max());
  return value == 0 ? 0 : std::copysign(size, value);
}

/// An initializer. Its arguments are evaluated in any order, so none may add to a table.
template <class First, class... Fields>
std::string c_record(const First& first, const Fields&... fields) {
  std::ostringstream out = c_stream();
  out << '{' << first;
  ((out << ", " << fields), ...);
  return out.str() + '}';
}

/// The body of an array, to which labelled runs of values are added.
class CTable {
 public:
  explicit CTable(std::string name) : name_(std::move(name)) {}

  [[nodiscard]] const std::string& name() const { return name_; }

  /// Each returns where its run starts.
  template <class Values>
  Index add(const char* label, const Values& values) {
    const Index start = begin(label, count(values));
    put(values, count(values));
    return start;
  }

  Index add_rows(const char* label, const Matrix& values) {
    const Index start = begin(label, values.size());
    for (Index i = 0; i < values.rows(); ++i) put(values.row(i), values.cols());
    return start;
  }

  /// Column j down to row j + `below`.
  Index add_columns(const char* label, const Matrix& values, Index below) {
    const Index start = begin(label, values.size());
    for (Index j = 0; j < values.cols(); ++j)
      put(values.col(j), std::min(values.rows(), j + below + 1));
    return start;
  }

  [[nodiscard]] std::string body() const { return out_.str(); }

 private:
  Index begin(const char* label, Index size) {
    if (size > 0) out_ << "\n  /* " << size_ << ": " << label << " */";
    return size_;
  }

  template <class Values>
  void put(const Values& values, Index n) {
    for (Index i = 0; i < n; ++i) out_ << (i % 4 == 0 ? "\n  " : " ") << values[i] << ',';
    size_ += n;
  }

  std::string name_;
  std::ostringstream out_ = c_stream();
  Index size_ = 0;
};

/// The statements that take one point from the array x to the array z, which starts as zeros.
struct CPoint {
  CTable& table;
  Index size;                    ///< Of z.
  std::string element = "x[u]";  ///< Element u of the point so far, as an expression.
  std::string statements = {};
  Index n_arrays = 0;

  /// Adds them to the table by rows, and returns a pointer to them.
  std::string numbers(const char* label, const Matrix& values) {
    const Index start =
        values.cols() == 1 ? table.add(label, values.col(0)) : table.add_rows(label, values);
    return text("(", table.name(), " + ", start, ")");
  }

  /// The name of n zeros. The first array is z itself if that will do, which spares the stack.
  std::string new_array(Index n) {
    if (n_arrays++ == 0 && n == size) return "z";
    statements += text("    double t", n_arrays, "[", n, "] = {0};\n");
    return text("t", n_arrays);
  }

  [[nodiscard]] std::string finished() const {
    if (element == "z[u]") return statements;
    return text(statements, "    for (long u = 0; u < ", size, "; ++u) z[u] = ", element, ";\n");
  }
};

}  // namespace mrvr::detail
