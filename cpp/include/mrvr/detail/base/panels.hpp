// Tables of outputs with holes, which are NaN.
//
// Outputs that are measured on the same rows form a panel, and a panel is a table without holes. So
// whatever is done to a complete table is done to each panel, and their objectives add up.
#pragma once

#include <cmath>
#include <map>

#include "mrvr/detail/base/types.hpp"

namespace mrvr::detail {

struct Panel {
  Indices outputs;  ///< Ascending, as are the rows.
  Indices rows;
};

/// A column without its holes.
inline Vector measured(Vector column) {
  if (!column.hasNaN()) return column;
  const auto end =
      std::remove_if(column.begin(), column.end(), [](double y) { return std::isnan(y); });
  return column.head(end - column.begin());
}

inline Matrix zero_filled(Matrix values) {
  for (Index i = 0; i < values.size(); ++i) {
    if (std::isnan(values(i))) values(i) = 0;
  }
  return values;
}

/// Of each column.
inline Vector count_measured(const ConstRef& values) {
  return (!values.array().isNaN()).cast<double>().colwise().sum().transpose();
}

inline Vector sum_of_squares(const ConstRef& values) {
  return values.array().isNaN().select(0, values.array().square()).colwise().sum().transpose();
}

/// The rows on which all these outputs are measured.
inline Panel panel_with(const ConstRef& y, Indices outputs) {
  Panel panel{std::move(outputs), range(y.rows())};
  for (const Index v : panel.outputs) {
    const auto is_hole = [&](Index row) { return std::isnan(y(row, v)); };
    panel.rows.erase(std::remove_if(panel.rows.begin(), panel.rows.end(), is_hole),
                     panel.rows.end());
  }
  return panel;
}

/// The rows on which any output is measured.
inline Indices rows_with_values(const ConstRef& y) {
  const Vector counts = count_measured(y.transpose());
  Indices rows;
  for (Index row = 0; row < y.rows(); ++row) {
    if (counts[row] > 0) rows.push_back(row);
  }
  return rows;
}

/// In the order of their first outputs.
inline std::vector<Panel> panels_of(const ConstRef& y) {
  if (!y.hasNaN()) return {{range(y.cols()), range(y.rows())}};
  std::vector<Panel> panels;
  std::map<std::string, Index> numbers;
  std::string pattern(y.rows(), 0);
  for (Index v = 0; v < y.cols(); ++v) {
    for (Index i = 0; i < y.rows(); ++i) pattern[i] = static_cast<char>(std::isnan(y(i, v)));
    const auto [entry, is_new] = numbers.try_emplace(pattern, count(panels));
    if (is_new) {
      panels.push_back(panel_with(y, {v}));
    } else {
      panels[entry->second].outputs.push_back(v);
    }
  }
  return panels;
}

/// A table that is cheaper to learn a metric from. Outputs give up a few of their rows to share a
/// panel, and those that would need more panels than `limit` become all holes.
inline Matrix in_few_panels(Matrix y, Index limit) {
  constexpr double least_kept = 0.85;
  if (!y.hasNaN()) return y;
  const Vector counts = count_measured(y);
  std::vector<Panel> panels;
  for (Index v = 0; v < y.cols(); ++v) {
    const auto takes_it = [&](Panel& panel) {
      Indices outputs = panel.outputs;
      outputs.push_back(v);
      Panel both = panel_with(y, outputs);
      if (real(count(both.rows)) < least_kept * pick(counts, outputs).maxCoeff()) return false;
      panel = std::move(both);
      return true;
    };
    if (std::none_of(panels.begin(), panels.end(), takes_it) && count(panels) < limit)
      panels.push_back(panel_with(y, {v}));
  }
  Matrix kept = Matrix::Constant(y.rows(), y.cols(), hole);
  for (const auto& [outputs, rows] : panels) put(kept, rows, outputs, pick(y, rows, outputs));
  return kept;
}

/// The same rows, with those moved forward that give each leading part about as many values of a
/// rare output as of the others.
inline Indices rare_first(const ConstRef& y, const Indices& rows) {
  if (!y.hasNaN()) return rows;
  Indices turn(rows.size(), count(rows));
  for (Index v = 0; v < y.cols(); ++v) {
    for (Index k = 0, seen = 0; k < count(rows); ++k) {
      if (!std::isnan(y(rows[k], v))) turn[k] = std::min(turn[k], seen++);
    }
  }
  Indices order = range(count(rows));
  std::stable_sort(order.begin(), order.end(), [&](Index a, Index b) { return turn[a] < turn[b]; });
  return pick(rows, order);
}

/// The sets of a panel's rows, by their positions in it, that some sets of all rows hold.
inline std::vector<Indices> sets_within(const Panel& panel, const std::vector<Indices>& sets) {
  std::vector<Indices> within;
  for (const Indices& set : sets) {
    Indices own;
    for (const Index row : set) {
      const auto found = std::lower_bound(panel.rows.begin(), panel.rows.end(), row);
      if (found != panel.rows.end() && *found == row) own.push_back(found - panel.rows.begin());
    }
    if (!own.empty()) within.push_back(std::move(own));
  }
  return within;
}

}  // namespace mrvr::detail
