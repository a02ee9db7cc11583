// What is learned before a model's bases and weights are.
#pragma once

#include "mrvr/detail/solve/solve.hpp"

namespace mrvr::detail {

struct Lesson {
  Setting setting;
  double ridge = 1;             ///< λ: the noise of a row of weight 1 over the process's variance.
  double determined = 0;        ///< The parameters that were learned, for each value that they saw.
  bool exact_lattice = false;   ///< The rows are all but free of noise, and on a lattice.
  bool uneven_sharing = false;  ///< Groups share far more of some outputs' errors than of others'.
  Indices centres = {};  ///< Rows on which the metric was refined, by the user's numbers; or none.
  Vector errors = {};    ///< With them, a size of squared error for each row of the sample.
  Basis moved = {};      ///< The student's bases, if their centres have moved; or none.
  double flattery = 1;   ///< By how much the move understates squared leave-one-out errors.

  /// The same for the teacher's parameters, each of which fitted the rows that are left out.
  [[nodiscard]] double optimism() const { return std::exp(3.5 * std::min(determined, 0.5)); }
};

}  // namespace mrvr::detail
