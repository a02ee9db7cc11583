// Algorithm 1's root solver against a scan of the function that it maximises.
#include "harness.hpp"
#include "mrvr/detail/base/random.hpp"
#include "mrvr/detail/rvm/gain.hpp"

namespace mrvr::test {
namespace {

/// ℓ(λ) for one basis.
struct Profile {
  std::vector<double> s;
  std::vector<double> theta;

  [[nodiscard]] BasisFactors basis() const { return {s.data(), theta.data(), count(s), 1}; }
  [[nodiscard]] double solve() const { return RootSolver(basis()).solve(); }

  [[nodiscard]] double value(double variance) const {
    const BasisFactors b = basis();
    double sum = 0;
    for (Index j = 0; j < b.blocks; ++j) {
      const double x = b.s[j] * variance;
      sum += b.theta[j] * x / (1 + x) - std::log1p(x);
    }
    return sum / 2;
  }

  /// ℓ′ as a share of the terms that cancel in it.
  [[nodiscard]] double slope(double variance) const {
    double rise = 0;
    double fall = 0;
    for (Index j = 0; j < count(s); ++j) {
      rise += theta[j] * s[j] / std::pow(1 + s[j] * variance, 2);
      fall += s[j] / (1 + s[j] * variance);
    }
    return rise / fall - 1;
  }

  /// The values at the local maxima of a scan with 40 points in each decade.
  [[nodiscard]] std::vector<double> peaks() const {
    const auto [least, most] = std::minmax_element(s.begin(), s.end());
    std::vector<double> found;
    double before = 0;
    double here = 0;
    for (double variance = 1e-4 / *most; variance < 1e5 / *least; variance *= 1.06) {
      const double next = value(variance);
      if (here > before && here >= next) found.push_back(here);
      before = std::exchange(here, next);
    }
    return found;
  }

  /// Returns how many maxima there were to choose from.
  [[nodiscard]] Index check_solution() const {
    const double root = solve();
    CHECK(root >= 0);
    CHECK_AT_MOST(0, value(root));
    if (root > 0) CHECK_CLOSE(slope(root), 0, 1e-10);
    const std::vector<double> rivals = peaks();
    for (const double rival : rivals) CHECK_AT_MOST(rival, value(root) * (1 + 1e-12));
    return count(rivals);
  }
};

TEST(root_for_one_output_is_the_closed_form) {
  for (const double s : {1e-6, 1.0, 1e6}) {
    for (const double theta : {0.0, 0.5, 1.0, 1.001, 3.0, 1e9}) {
      const Case label(text("s ", s, ", theta ", theta));
      const Profile profile{{s}, {theta}};
      CHECK_CLOSE(s * profile.solve(), std::max(theta - 1, 0.0), 1e-12);
      CHECK_CLOSE(s * best_variance(profile.basis()), std::max(theta - 1, 0.0), 1e-12);
    }
  }
}

TEST(root_for_equal_sparsities_follows_the_mean_theta) {
  for (const Index outputs : {2, 50, 1000}) {
    Profile profile{std::vector<double>(outputs, 4), std::vector<double>(outputs, 0)};
    profile.theta[0] = 9 * real(outputs);
    CHECK_CLOSE(profile.solve(), (9 - 1) / 4.0, 1e-12);
  }
}

TEST(root_for_pooled_outputs_is_that_of_their_own_blocks) {
  const Profile own{{1, 1, 50, 50}, {2, 7, 0.5, 30}};
  const Profile pooled{{1, 50}, {9, 30.5}};
  BasisFactors basis = pooled.basis();
  basis.multiplicity = 2;
  CHECK(own.solve() > 0);
  CHECK_CLOSE(best_variance(basis), own.solve(), 1e-10);
}

TEST(root_is_the_higher_of_two_maxima) {
  const Profile profile{{1, 1e4}, {20, 20}};  // q² = (20, 2e5)
  CHECK(profile.check_solution() == 2);
  CHECK(profile.solve() > 1);
  const Profile other{{1, 1e4}, {8, 20}};
  CHECK(other.check_solution() == 2);
  CHECK(other.solve() > 0 && other.solve() < 0.01);
}

TEST(root_that_is_worse_than_no_basis_is_refused) {
  const Profile profile{{1, 100}, {6, 0}};
  CHECK(profile.peaks().size() == 1);
  CHECK(profile.solve() == 0);
}

TEST(root_beats_a_scan_on_random_cases) {
  Random random(1);
  Index ambiguous = 0;
  Index refused = 0;
  for (const Index outputs : {1, 2, 3, 7, 50, 200}) {
    for (int trial = 0; trial < (outputs < 50 ? 500 : 60); ++trial) {
      const Case label(text(outputs, " outputs, trial ", trial));
      const double decades = trial % 3 == 0 ? 2 : 12;
      const double strength = 3 * random.uniform();
      Profile profile;
      for (Index j = 0; j < outputs; ++j) {
        // The first two span the whole range.
        profile.s.push_back(std::pow(10, decades * ((j < 2 ? real(j) : random.uniform()) - 0.5)));
        profile.theta.push_back(
            random.below(5) == 0 ? 0 : 0.3 * std::pow(10, strength * random.uniform()));
      }
      ambiguous += profile.check_solution() > 1 ? 1 : 0;
      refused += profile.solve() == 0 ? 1 : 0;
    }
  }
  CHECK(ambiguous > 50 && refused > 50);  // The cases reach the branches that matter.
}

}  // namespace
}  // namespace mrvr::test
