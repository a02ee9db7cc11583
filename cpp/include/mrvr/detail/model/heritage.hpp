// What a model passes on to a fit that starts from it, beside its metric and its vectors. No
// prediction reads a Heritage.
#pragma once

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

/// Of a row's noise, the part that is its own and the part that its group shares. They add up to 1,
/// so that Ω is all the noise of a row of weight 1.
struct Sharing {
  double own = 1;
  double shared = 0;

  /// Of single rows with these weights.
  [[nodiscard]] Vector noise(const Vector& weights) const { return own / weights.array() + shared; }
};

/// What a teacher finds out beside the metric.
struct Findings {
  double ridge = 1;             ///< λ: the noise of a row of weight 1 over the process's variance.
  double determined = 0;        ///< The parameters that were learned, for each value that they saw.
  bool exact_lattice = false;   ///< The rows are all but free of noise, and on a lattice.
  bool uneven_sharing = false;  ///< Groups share far more of some outputs' errors than of others'.
  /// By how much the choice of bases understates squared leave-one-out errors.
  double flattery = 1;
};

/// Of the last fit that learned the metric from nothing.
struct Origin {
  Index rows = 0;
  Indices witnesses;  ///< Hashes of a few of those rows, and of the options. Empty if unknown.
  Vector noise_std;
};

struct Heritage {
  Findings findings;
  Sharing sharing;
  Origin origin;  ///< A part has none.

  /// Its fields, for a Writer or a Reader.
  template <class Archive, class Self>
  static void layout(Archive& archive, Self& self) {
    auto& [ridge, determined, exact_lattice, uneven_sharing, flattery] = self.findings;
    archive(ridge, determined, exact_lattice, uneven_sharing, flattery, self.sharing.own,
            self.sharing.shared, self.origin.rows, self.origin.witnesses, self.origin.noise_std);
  }
};

}  // namespace mrvr::detail
