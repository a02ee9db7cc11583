// The vocabulary shared by all internals.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <iomanip>
#include <limits>
#include <locale>
#include <numeric>
#include <sstream>
#include <string>
#include <type_traits>
#include <vector>

#include "mrvr/detail/base/pages.hpp"
#include "mrvr/options.hpp"

namespace mrvr::detail {

using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using RowVector = Eigen::RowVectorXd;
using MatrixRef = Eigen::Ref<Matrix>;
using ConstRef = Eigen::Ref<const Matrix>;
using ArrayRef = Eigen::Ref<Eigen::ArrayXd>;
using Indices = std::vector<Index>;

/// The same in any precision. No argument decides it, so a function of these can default to double.
template <class Scalar>
using RefOf = std::common_type_t<Eigen::Ref<MatrixOf<Scalar>>>;
template <class Scalar>
using ConstRefOf = std::common_type_t<Eigen::Ref<const MatrixOf<Scalar>>>;

inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double missing = std::numeric_limits<double>::quiet_NaN();  ///< Not measured.
inline constexpr double epsilon = std::numeric_limits<double>::epsilon();
inline constexpr double two_pi = 6.2831853071795864769;
inline constexpr double log_two_pi = 1.8378770664093454836;

template <class Container>
Index count(const Container& items) {
  return static_cast<Index>(items.size());
}

inline double real(Index n) { return static_cast<double>(n); }

inline Index blocks_of(Index size, Index total) { return (total + size - 1) / size; }

/// first, first + 1, …, first + n − 1
inline Indices range(Index n, Index first = 0) {
  Indices result(n);
  std::iota(result.begin(), result.end(), first);
  return result;
}

/// At most `limit` of 0 … n − 1, evenly spaced.
inline Indices evenly_spaced(Index n, Index limit) {
  Indices result = range(std::min(n, limit));
  for (Index& i : result) i = i * n / count(result);
  return result;
}

inline Indices pick(const Indices& values, const Indices& which) {
  Indices result(which.size());
  for (Index i = 0; i < count(which); ++i) result[i] = values[which[i]];
  return result;
}

/// The first n, or all if there are no more.
inline Indices head(const Indices& values, Index n) {
  return {values.begin(), values.begin() + std::min(n, count(values))};
}

/// Those i of 0 … n − 1 for which holds(i).
template <class Predicate>
Indices indices_where(Index n, const Predicate& holds) {
  Indices found;
  for (Index i = 0; i < n; ++i) {
    if (holds(i)) found.push_back(i);
  }
  return found;
}

/// Strictly, and from 0 or more.
inline bool is_ascending(const Indices& indices) {
  return (indices.empty() || indices[0] >= 0) &&
         std::adjacent_find(indices.begin(), indices.end(), std::greater_equal<>()) ==
             indices.end();
}

inline Indices ascending_and_distinct(Indices values) {
  std::sort(values.begin(), values.end());
  values.erase(std::unique(values.begin(), values.end()), values.end());
  return values;
}

/// Those of 0 … n − 1 that are `ascending`, and then the others.
inline Indices followed_by_rest(Indices ascending, Index n) {
  const Index given = count(ascending);
  for (Index i = 0; i < n; ++i) {
    if (!std::binary_search(ascending.begin(), ascending.begin() + given, i))
      ascending.push_back(i);
  }
  return ascending;
}

/// Where each of the values is among the ascending ones.
inline Indices ranks_in(const Indices& ascending, Indices values) {
  for (Index& value : values) {
    value = std::lower_bound(ascending.begin(), ascending.end(), value) - ascending.begin();
  }
  return values;
}

inline Vector pick(const Vector& values, const Indices& which) {
  Vector result(count(which));
  for (Index i = 0; i < count(which); ++i) result[i] = values[which[i]];
  return result;
}

template <class Scalar = double>
MatrixOf<Scalar> pick(const ConstRefOf<Scalar>& values, const Indices& rows, const Indices& cols) {
  MatrixOf<Scalar> result = unfilled<Scalar>(count(rows), count(cols));
  for (Index j = 0; j < count(cols); ++j) {
    for (Index i = 0; i < count(rows); ++i) result(i, j) = values(rows[i], cols[j]);
  }
  return result;
}

inline Matrix pick_rows(const ConstRef& values, const Indices& rows) {
  return pick(values, rows, range(values.cols()));
}

inline Matrix pick_cols(const ConstRef& values, const Indices& cols) {
  Matrix result = unfilled(values.rows(), count(cols));
  for (Index j = 0; j < count(cols); ++j) result.col(j) = values.col(cols[j]);
  return result;
}

/// The reverse of `pick`.
inline void put(MatrixRef values, const Indices& rows, const Indices& cols, const ConstRef& part) {
  for (Index j = 0; j < count(cols); ++j) {
    for (Index i = 0; i < count(rows); ++i) values(rows[i], cols[j]) = part(i, j);
  }
}

inline void put_rows(MatrixRef values, const Indices& rows, const ConstRef& part) {
  put(values, rows, range(values.cols()), part);
}

inline void put_cols(MatrixRef values, const Indices& cols, const ConstRef& part) {
  for (Index j = 0; j < count(cols); ++j) values.col(cols[j]) = part.col(j);
}

inline void put(Vector& values, const Indices& which, const Vector& part) {
  for (Index i = 0; i < count(which); ++i) values[which[i]] = part[i];
}

inline Vector joined(const Vector& first, const Vector& second) {
  Vector both(first.size() + second.size());
  both.head(first.size()) = first;
  both.tail(second.size()) = second;
  return both;
}

inline Matrix stacked_rows(const ConstRef& top, const ConstRef& bottom) {
  Matrix both(top.rows() + bottom.rows(), top.cols());
  both.topRows(top.rows()) = top;
  both.bottomRows(bottom.rows()) = bottom;
  return both;
}

inline Matrix side_by_side(const ConstRef& left, const ConstRef& right) {
  Matrix both(left.rows(), left.cols() + right.cols());
  both.leftCols(left.cols()) = left;
  both.rightCols(right.cols()) = right;
  return both;
}

/// Of a matrix that has no gaps between its columns, as one array.
inline Eigen::Map<Eigen::ArrayXd> entries_of(MatrixRef a) { return {a.data(), a.size()}; }

/// And finite.
inline bool is_sized(const Matrix& a, Index rows, Index cols) {
  return a.rows() == rows && a.cols() == cols && a.allFinite();
}

/// By columns, which vectorises.
template <class Scalar = double>
Vector squared_row_norms(const ConstRefOf<Scalar>& a) {
  Vector sum = Vector::Zero(a.rows());
  for (Index j = 0; j < a.cols(); ++j) sum += a.col(j).template cast<double>().cwiseAbs2();
  return sum;
}

/// Compares positions by falling score; the lowest position wins ties.
struct Outscores {
  const Vector& scores;

  bool operator()(Index a, Index b) const {
    return scores[a] > scores[b] || (scores[a] == scores[b] && a < b);
  }
};

inline void sort_by_falling(const Vector& scores, Indices& positions) {
  std::sort(positions.begin(), positions.end(), Outscores{scores});
}

/// Ties keep their order.
template <class Item, class Score>
void sort_by_falling(std::vector<Item>& items, const Score& score) {
  std::stable_sort(items.begin(), items.end(),
                   [&](const Item& a, const Item& b) { return score(a) > score(b); });
}

/// The n of more than n positions whose scores are highest, ascending.
inline Indices highest(const Vector& scores, Indices positions, Index n) {
  std::nth_element(positions.begin(), positions.begin() + n, positions.end(), Outscores{scores});
  positions.resize(n);
  std::sort(positions.begin(), positions.end());
  return positions;
}

/// The value below which the given share of the (non-empty) values lies.
template <class Values>
double quantile(const Values& given, double share) {
  std::vector<double> values(given.begin(), given.end());
  const Index rank = std::min(count(values) - 1, static_cast<Index>(share * real(count(values))));
  std::nth_element(values.begin(), values.begin() + rank, values.end());
  return values[rank];
}

template <class Values>
double median(const Values& values) {
  return quantile(values, 0.5);
}

/// Numbers look the same whatever the program's locale.
template <class... Parts>
std::string text(const Parts&... parts) {
  std::ostringstream stream;
  stream.imbue(std::locale::classic());
  (stream << ... << parts);
  return stream.str();
}

/// With more digits than 15 only if it needs them to read back as the same number.
inline std::string exact_text(double value) {
  const std::string shorter = text(std::setprecision(15), value);
  std::istringstream stream(shorter);
  stream.imbue(std::locale::classic());
  double read = 0;
  stream >> read;
  return read == value ? shorter : text(std::setprecision(17), value);
}

}  // namespace mrvr::detail
