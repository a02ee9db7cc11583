// A model's preprocessing, in plain words.
#pragma once

#include "mrvr/detail/model/state.hpp"

namespace mrvr::detail {

/// Its name, or else its number.
inline std::string level_name(const EncodedInput& input, Index level) {
  if (level == input.n_numbered()) return "missing";
  const bool is_named = !input.names.empty() && !input.names[level].empty();
  return is_named ? input.names[level] : exact_text(input.levels[level]);
}

class ColumnsInWords {
 public:
  explicit ColumnsInWords(const ModelState& model)
      : names_(model.record().input_names),
        encoding_(model.preprocessing.encoding),
        input_of_columns_(encoding_.input_of_columns()) {}

  [[nodiscard]] std::string input(Index u) const {
    return names_.empty() ? text("x", u) : names_[u];
  }

  /// One of the encoded columns.
  [[nodiscard]] std::string column(Index j) const {
    if (encoding_.empty()) return input(j);
    const Index u = input_of_columns_[j];
    const Index k = j - ranks_in(input_of_columns_, {u})[0];
    const EncodedInput& own = encoding_.inputs[u];
    if (own.is_category()) return text("(", input(u), " is ", level(own, own.indicated[k]), ")");
    return own.is_number() ? input(u) : text(k == 0 ? "cos(" : "sin(", input(u), ")");
  }

  /// A sentence for each input that is no plain number.
  [[nodiscard]] std::vector<std::string> inputs() const {
    constexpr Index most_named = 4;
    std::vector<std::string> all;
    if (encoding_.imputes()) all.emplace_back("holes are filled from the other inputs");
    encoding_.for_each_input([&](Index u, const EncodedInput& own, Index) {
      if (own.period > 0) all.push_back(text(input(u), " repeats every ", own.period));
      if (!own.is_category()) return;
      const Index n = own.levels.size();
      all.push_back(text(input(u), " is a category of ", n, n == 1 ? " level" : " levels"));
      for (Index k = 0; k < std::min(n, most_named); ++k)
        all.back() += (k > 0 ? ", " : ": ") + level(own, k);
      if (n > most_named) all.back() += ", ...";
    });
    return all;
  }

  /// It completes a sentence whose subject is the output.
  static std::string range(const OutputWarp& warp) {
    std::string bounds = warp.high == infinity ? text("stays at or above ", warp.low)
                         : warp.low == -infinity
                             ? text("stays at or below ", warp.high)
                             : text("stays between ", warp.low, " and ", warp.high);
    if (warp.is_linear()) return bounds;
    const bool is_logit = warp.low_margin < infinity && warp.high_margin < infinity;
    return text(bounds, ", and is modelled on a shifted ", is_logit ? "logit" : "log", " scale");
  }

 private:
  /// On one line.
  static std::string level(const EncodedInput& input, Index k) {
    std::string name;
    for (const char c : level_name(input, k)) {
      const int code = static_cast<unsigned char>(c);
      name += code >= 0x20 ? std::string(1, c)
                           : (c == '\n' ? "\\n" : text("\\x", code / 16, std::hex, code % 16));
    }
    return name;
  }

  const std::vector<std::string>& names_;
  const InputEncoding& encoding_;
  Indices input_of_columns_;
};

}  // namespace mrvr::detail
