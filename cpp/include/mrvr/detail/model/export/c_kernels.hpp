// The kernels and input maps of a model as C functions. Each term and stage writes its own text.
#pragma once

#include "mrvr/detail/kernel/kernel.hpp"

namespace mrvr::detail {

/// Appends the text if it is new.
inline Index position_in(std::vector<std::string>& texts, const std::string& wanted) {
  const Index found = std::find(texts.begin(), texts.end(), wanted) - texts.begin();
  if (found == count(texts)) texts.push_back(wanted);
  return found;
}

/// The cases of a `switch` in C. Equal ones are written once.
class CSwitch {
 public:
  /// Returns its number.
  Index add(const std::string& statements) { return position_in(cases_, statements); }

  /// On the variable `which`.
  [[nodiscard]] std::string str() const {
    std::string all = "  switch (which) {\n";
    for (Index k = 0; k < count(cases_); ++k)
      all += text("  case ", k, ": {\n", cases_[k], "  } break;\n");
    return all + "  default:\n    break;\n  }\n";
  }

 private:
  std::vector<std::string> cases_;
};

/// The function `name`(which, x, z), which applies one of some maps whose numbers are in one table.
class CMaps {
 public:
  CMaps(std::string name, CTable& table) : name_(std::move(name)), table_(table) {}

  /// Returns its `which`.
  Index add(const InputMap& map) {
    std::string statements;
    for (Index t = 0; t < count(map.paths()); ++t) {
      const InputMap path = map.path(t);
      CPoint point{table_, path.n_outputs()};
      for (const InputMap::Stage& any : path.stages())
        std::visit([&](const auto& stage) { stage.write_c(point); }, any);
      if (t > 0) statements += "    }\n    {\n";
      statements += point.finished();
      if (t + 1 < count(map.paths())) statements += text("    z += ", point.size, ";\n");
    }
    return cases_.add(count(map.paths()) > 1 ? "    {\n" + statements + "    }\n" : statements);
  }

  [[nodiscard]] std::string str() const {
    return text("\n$FUNCTION void ", name_, "(int which, const double *x, double *z) {\n",
                "  (void)x;\n  for (long d = 0; d < $dimensions; ++d) z[d] = 0;\n", cases_.str(),
                "}\n");
  }

 private:
  std::string name_;
  CTable& table_;
  CSwitch cases_;
};

/// The functions $kernel and $minusone, which give k and k − 1 for one of some built-in kernels.
class CKernels {
 public:
  /// Returns its `which` for $kernel.
  Index add(const Kernel& kernel) {
    std::string sum;
    for (Index t = 0; t < count(kernel.terms); ++t) {
      kernel.terms[t].if_it_is<BuiltIn>([&](const auto& form) {
        if (count(kernel.terms) == 1) {
          sum = call(form.c_value(), form.c_argument());
          return;
        }
        const Index first = kernel.map.first_column(t);
        const std::string points =
            text("z + ", first, ", centre + ", first, ", ", kernel.map.n_columns(t));
        sum += text(t > 0 ? " +\n        " : "", c_number(kernel.amplitudes[t]), " * ",
                    call(form.c_value(), form.c_argument(), points));
      });
    }
    return values_.add("    value = " + sum + ";\n");
  }

  /// The same for $minusone, or −1 if it has no such form.
  Index add_minus_one(const Kernel& kernel) {
    if (!kernel.is_one<Isotropic>()) return -1;
    std::string value;
    kernel.terms[0].if_it_is<Isotropic>(
        [&](const auto& form) { value = call(form.c_minus_one(), form.c_argument()); });
    return minus_ones_.add("    value = " + value + ";\n");
  }

  [[nodiscard]] std::string str() const {
    std::string all;
    for (Index k = 0; k < count(bodies_); ++k)
      all += text("\n$FUNCTION double $term", k, "(double s) {\n  ", bodies_[k], "\n}\n");
    for (const auto& [name, cases] :
         {std::pair("$kernel", &values_), {"$minusone", &minus_ones_}}) {
      all += text("\n$FUNCTION double ", name,
                  "(int which, const double *z, const double *centre, long n) {\n",
                  "  double value = 0;\n  (void)z, (void)centre, (void)n;\n", cases->str(),
                  "  return value;\n}\n");
    }
    return all;
  }

 private:
  /// Of a function with this body, on a term's argument.
  std::string call(const std::string& body, const std::string& argument,
                   const std::string& points = "z, centre, n") {
    return text("$term", position_in(bodies_, body), "(", argument, points, "))");
  }

  std::vector<std::string> bodies_;
  CSwitch values_;
  CSwitch minus_ones_;
};

}  // namespace mrvr::detail
