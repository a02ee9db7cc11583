// The fixed text of an exported C header: block.hpp again, for one point. `@` stands for the
// model's name and `$` for the prefix of its private names. Those hold no further underscore, so
// that no two models can share one.
#pragma once

#include <string_view>

namespace mrvr::detail {

inline constexpr std::string_view c_usage =
    R"(/* A relevance vector model, exported by mrvr. It is C99 or C++, and needs only libm.
 *
 *   void @_predict(const double *x, double *mean);
 *   void @_predict_std(const double *x, double *mean, double *std);
 *
 * x is one point of @_N_INPUTS finite values. mean and std receive @_N_OUTPUTS values each,
 * and std includes the noise. The arrays must not overlap. The functions keep no state.
)";

inline constexpr std::string_view c_prelude = R"(
#include <float.h>
#include <math.h>

#if defined(__GNUC__)
#define $FUNCTION static inline __attribute__((unused))
#else
#define $FUNCTION static inline
#endif
)";

/// CSource fills these in the order of their fields.
inline constexpr std::string_view c_types = R"(
/* Fields that end in _at are positions in the tables below, which so need no relocation. */

/* Kernel functions of z = map(x), or with a kernel of -1 columns of z. */
typedef struct {
  int map, kernel, minus_one;
  long dimensions, count, centres_at, columns_at;
} $Bases;

/* The mean of some outputs. A drift adds a multiple of itself to that of an earlier part. */
typedef struct {
  $Bases bases;
  long outputs, places_at, bias_at, weights_at;
  int is_drift;
  double coefficient;
} $Part;

/* The error bars of those outputs of a part that were measured on the same rows. */
typedef struct {
  long part, outputs, places_at, noise_at, extrapolation_at;
  int diagonal;
  long features, factor_at, output_factors_at;
  int covariance;
  long inducing, variance_points_at, inverse_chol_at;
  long trend_column, trend_columns;
  double trend_amplitude, ceiling, threshold, compression_share, residual_share;
  int noise_varies;
  $Bases noise_bases;
  long noise_function_at;
} $Pattern;
)";

/// What the text of a term may call.
inline constexpr std::string_view c_helpers = R"(
$FUNCTION double $dot(const double *a, const double *b, long n) {
  double sum0 = 0, sum1 = 0, sum2 = 0, sum3 = 0;
  const long whole = n - n % 4;
  for (long i = 0; i < whole; i += 4) {
    sum0 += a[i] * b[i];
    sum1 += a[i + 1] * b[i + 1];
    sum2 += a[i + 2] * b[i + 2];
    sum3 += a[i + 3] * b[i + 3];
  }
  for (long i = whole; i < n; ++i) sum0 += a[i] * b[i];
  return (sum0 + sum1) + (sum2 + sum3);
}

$FUNCTION double $square(const double *a, const double *b, long n) {
  double sum = 0;
  for (long i = 0; i < n; ++i) sum += (a[i] - b[i]) * (a[i] - b[i]);
  return sum;
}

/* exp(-x), which reaches zero without underflow. */
$FUNCTION double $decay(double x) {
  const double value = exp(x > 70 ? -70 : -x) - 1e-30;
  return value < 0 ? 0 : value;
}

/* The product over the inputs of Matern kernels, whose smoothness is order + 1/2. */
$FUNCTION double $product(int order, const double *a, const double *b, long n) {
  double sum = 0, polynomial = 1;
  for (long i = 0; i < n; ++i) {
    const double t = sqrt(2.0 * order + 1) * fabs(a[i] - b[i]);
    if ((sum += t) > $farthest) return 0;
    if (order > 0) polynomial *= 1 + t + (order > 1 ? t * t / 3 : 0);
  }
  return polynomial * exp(-sum);
}
)";

inline constexpr std::string_view c_predictions = R"(
$FUNCTION double $basis(const $Bases *b, const double *table, const double *z,
    long m) {
  if (b->kernel < 0) return z[$indices[b->columns_at + m]];
  return $kernel(b->kernel, z, table + b->centres_at + m * b->dimensions, b->dimensions);
}

/* Where all bases are nearly 1, sums take the ones apart from the rest, which keeps its digits. */
$FUNCTION int $isnearone(const $Bases *b, const double *z) {
  long m = 0;
  while (b->minus_one >= 0 && m < b->count && $basis(b, $means, z, m) > $nearone) ++m;
  return m > 0 && m == b->count;
}

/* A basis of a part, and at such a point that less 1. */
$FUNCTION double $value(const $Bases *b, const double *z, long m, int near_one) {
  if (!near_one) return $basis(b, $means, z, m);
  return $minusone(b->minus_one, z, $means + b->centres_at + m * b->dimensions, b->dimensions);
}

$FUNCTION void $mean(const double *x, double *mean) {
  for (unsigned long p = 0; p < sizeof $parts / sizeof *$parts; ++p) {
    const $Part *part = $parts + p;
    const $Bases *b = &part->bases;
    const long *places = $indices + part->places_at;
    const double before = part->is_drift ? mean[places[0]] : 0;
    double z[$dimensions], carry[$carries] = {0};
    $map(b->map, x, z);
    const int near_one = $isnearone(b, z);
    for (long v = 0; v < part->outputs; ++v) mean[places[v]] = $means[part->bias_at + v];
    for (long m = 0; m < b->count && near_one; ++m) {
      const double *weights = $means + part->weights_at + m * part->outputs;
      for (long v = 0; v < part->outputs; ++v) mean[places[v]] += weights[v];
    }
    for (long m = 0; m < b->count; ++m) {
      const double value = $value(b, z, m, near_one);
      const double *weights = $means + part->weights_at + m * part->outputs;
      for (long v = 0; v < part->outputs; ++v)
        $add(mean + places[v], carry + v % $carries, value * weights[v]);
    }
    if (part->is_drift) mean[places[0]] = before + part->coefficient * mean[places[0]];
  }
}

/* The variance from the weights' uncertainty, over the noise's. k holds the bases' values. */
$FUNCTION void $leverage(const $Pattern *pattern, const double *k, int near_one,
    double *out) {
  const long count = $parts[pattern->part].bases.count;
  const long *places = $indices + pattern->places_at;
  const double *factor = $variances + pattern->factor_at;
  double shared = 0;
  for (long v = 0; v < pattern->outputs; ++v) out[places[v]] = 0;
  for (long j = 0; j < pattern->features; ++j) {
    const long length = pattern->diagonal ? 1 + count : 2 + count - pattern->features + j;
    double feature = factor[0];
    for (long m = 1; m < length && near_one; ++m) feature += factor[m];
    feature += $dot(k, factor + 1, length - 1);
    factor += length;
    if (pattern->diagonal) {
      const double *own = $variances + pattern->output_factors_at + j * pattern->outputs;
      for (long v = 0; v < pattern->outputs; ++v) out[places[v]] += feature * feature * own[v];
    } else {
      shared += feature * feature;
    }
  }
  for (long v = 0; v < pattern->outputs; ++v) out[places[v]] += shared;
}

/* 1 less the function's variance at z that the inducing points leave. k is as above. */
$FUNCTION double $spanned(const $Pattern *pattern, const double *z, double *k,
    int near_one) {
  const $Bases *b = &$parts[pattern->part].bases;
  const double *column = $variances + pattern->inverse_chol_at;
  const long n = b->dimensions;
  double sum = 0;
  for (long m = 0; m < pattern->inducing; ++m) {
    if (m >= b->count) {
      const long at = pattern->variance_points_at + (m - b->count) * n;
      k[m] = $kernel(pattern->covariance, z, $variances + at, n);
    } else if (near_one || pattern->covariance != b->kernel) {
      k[m] = $kernel(pattern->covariance, z, $means + b->centres_at + m * n, n);
    }
    const double feature = $dot(k, column, m + 1);
    column += m + 1;
    sum += feature * feature;
  }
  z += pattern->trend_column;
  sum -= pattern->trend_amplitude * ($dot(z, z, pattern->trend_columns) - 1);
  return sum > 1 ? 1 : sum;
}

/* The squared distance to the nearest centre, or to the origin if there is none. */
$FUNCTION double $nearest(const $Bases *b, const double *z) {
  double nearest = b->count > 0 ? HUGE_VAL : $dot(z, z, b->dimensions);
  for (long m = 0; m < b->count; ++m) {
    const double *centre = $means + b->centres_at + m * b->dimensions;
    nearest = fmin(nearest, $square(z, centre, b->dimensions));
  }
  return nearest;
}

/* 0 among the training rows. Far from them it is 1, or with a trend more. */
$FUNCTION double $extrapolation(const $Pattern *pattern, const double *z,
    double spanned) {
  const $Bases *b = &$parts[pattern->part].bases;
  double distance = -log(spanned > $leastspanned ? spanned : $leastspanned);
  if (spanned <= $leastspanned) distance = fmax(distance, $nearest(b, z));
  const double beyond = fmax(distance / pattern->threshold - 1, 0.0);
  const double inflated = pattern->ceiling * pow((1 - spanned) / pattern->ceiling, $power);
  return fmax(inflated, 1 - spanned) * (1 - $decay($rate * beyond * beyond));
}

$FUNCTION void $meanstd(const double *x, double *mean, double *std) {
  $mean(x, mean);
  for (unsigned long g = 0; g < sizeof $patterns / sizeof *$patterns; ++g) {
    const $Pattern *pattern = $patterns + g;
    const $Part *part = $parts + pattern->part;
    const $Bases *b = &part->bases;
    const double before = part->is_drift ? std[$indices[pattern->places_at]] : 0;
    double z[$dimensions], k[$values] = {1}, field = 0, extrapolation = 0;
    $map(b->map, x, z);
    const int near_one = $isnearone(b, z);
    for (long m = 0; m < b->count; ++m) k[1 + m] = $value(b, z, m, near_one);
    $leverage(pattern, k + 1, near_one, std);
    if (pattern->inducing > 0) {
      const double spanned = $spanned(pattern, z, k + 1, near_one);
      field = pattern->compression_share + pattern->residual_share * (1 - spanned);
      extrapolation = $extrapolation(pattern, z, spanned);
    }

    b = &pattern->noise_bases;
    if (pattern->noise_varies) $noisemap(b->map, x, z);
    for (long m = 0; m < b->count; ++m) k[1 + m] = $basis(b, $variances, z, m);
    for (long v = 0; v < pattern->outputs; ++v) {
      double *out = std + $indices[pattern->places_at + v];
      double noise = $variances[pattern->noise_at + v];
      if (pattern->noise_varies) { /* The bounds of a factor's logarithm, and then its weights. */
        const double *row = $variances + pattern->noise_function_at + v * (3 + b->count);
        noise *= exp(fmin(fmax($dot(k, row + 2, 1 + b->count), row[0]), row[1]));
      }
      *out = sqrt((!part->is_drift + *out + field) * noise +
                  extrapolation * $variances[pattern->extrapolation_at + v]);
      if (part->is_drift) *out = sqrt(before * before + pow(part->coefficient * *out, 2));
    }
  }
}
)";

}  // namespace mrvr::detail
