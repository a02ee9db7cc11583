// Seeded random numbers that are the same with every standard library, which <random>'s
// distributions are not.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <unordered_set>
#include <utility>

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

/// The output function of SplitMix64: Steele, Lea and Flood (2014), as in Vigna's splitmix64.c.
inline std::uint64_t scramble(std::uint64_t z) {
  z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9ULL;
  z = (z ^ (z >> 27U)) * 0x94d049bb133111ebULL;
  return z ^ (z >> 31U);
}

/// A hash that has taken in one more value. −0 counts as 0, and all NaNs are alike.
inline std::uint64_t hashed(std::uint64_t hash, double value) {
  value = std::isnan(value) ? missing : value + 0.0;
  std::uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof bits);
  return scramble(hash + bits + 1);
}

/// At most `limit` of 0 … n − 1: one from each of so many equal stretches. Even steps would meet
/// only one of several quantities that take turns, as in a field of vectors.
inline Indices stratified(Index n, Index limit) {
  Indices chosen = evenly_spaced(n, limit);
  for (Index k = 0; k < count(chosen); ++k) {
    const Index end = k + 1 < count(chosen) ? chosen[k + 1] : n;
    chosen[k] += static_cast<Index>(scramble(k) % static_cast<std::uint64_t>(end - chosen[k]));
  }
  return chosen;
}

class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(scramble(seed)) {}

  std::uint64_t bits() { return scramble(state_ += 0x9e3779b97f4a7c15ULL); }

  /// In [0, 1).
  double uniform() { return static_cast<double>(bits() >> 11U) * 0x1p-53; }

  Index below(Index n) { return static_cast<Index>(bits() % static_cast<std::uint64_t>(n)); }

  /// Standard normal entries, by the Box–Muller transform.
  Matrix normal(Index rows, Index cols) {
    Matrix result(rows, cols);
    for (Index i = 0; i < result.size(); i += 2) {
      const double radius = std::sqrt(-2 * std::log(1 - uniform()));
      const double angle = two_pi * uniform();
      result(i) = radius * std::cos(angle);
      if (i + 1 < result.size()) result(i + 1) = radius * std::sin(angle);
    }
    return result;
  }

  /// Entries of ±1.
  Matrix signs(Index rows, Index cols) {
    Matrix result(rows, cols);
    std::uint64_t pool = 0;
    for (Index i = 0; i < result.size(); ++i, pool >>= 1U) {
      if (i % 64 == 0) pool = bits();
      result(i) = static_cast<double>(pool & 1U) * 2 - 1;
    }
    return result;
  }

  /// Columns Z with ZZᵀ = I on average, for Hutchinson's (1989) estimate of a trace. On a few
  /// rows they are the identity's own.
  Matrix probes(Index rows, Index wanted) {
    if (rows <= std::max<Index>(64, wanted)) return Matrix::Identity(rows, rows);
    return signs(rows, wanted) / std::sqrt(real(wanted));
  }

  void shuffle(Indices& items) {
    for (Index i = count(items); i > 1; --i) std::swap(items[i - 1], items[below(i)]);
  }

  /// At most `limit` distinct values of 0 … n − 1, ascending, in O(limit) memory (Floyd's method).
  Indices subset(Index n, Index limit) {
    if (n <= limit) return range(n);
    std::unordered_set<Index> chosen;
    for (Index top = n - limit; top < n; ++top) {
      if (!chosen.insert(below(top + 1)).second) chosen.insert(top);
    }
    Indices result(chosen.begin(), chosen.end());
    std::sort(result.begin(), result.end());
    return result;
  }

 private:
  std::uint64_t state_;
};

}  // namespace mrvr::detail
