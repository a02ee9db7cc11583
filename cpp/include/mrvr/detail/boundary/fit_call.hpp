// The definition of fit in calls.hpp.
#pragma once

#include "mrvr/detail/boundary/handles.hpp"
#include "mrvr/detail/fit/fit.hpp"

namespace mrvr::detail {

// Each undoes a `plain` of plain_options.hpp.

template <class Field>
void restore(Field& field, const Field* value) {
  field = *value;
}

template <class Item>
void restore(std::vector<Item>& field, detail_abi::List<Item> list) {
  field = copy_of(list);
}

template <class Dense>
void restore(Dense& field, const Table& table) {
  field = read_all(table);
}

inline void restore(std::map<Index, double>& field, const detail_abi::Result& entries) {
  const Matrix rows = map_of(entries.values);
  for (Index k = 0; k < rows.rows(); ++k)
    field[static_cast<Index>(std::min(rows(k, 0), 1e18))] = rows(k, 1);
}

inline void restore(KernelFunction& field, const detail_abi::PlainKernel& function) {
  if (!function) return;
  field = [function](const Matrix& a, const Matrix& b) {
    return Matrix(map_of(function(block_of(a), block_of(b)).values));
  };
}

template <std::size_t... Fields>
Options restored(const detail_abi::PlainOptions& plain, std::index_sequence<Fields...> /*all*/) {
  Options options;
  const auto fields = fields_of(options);
  (restore(std::get<Fields>(fields), std::get<Fields>(plain)), ...);
  return options;
}

}  // namespace mrvr::detail

namespace mrvr::detail_abi {
MRVR_BEGIN_LINKED

MRVR_LINKAGE Handle fit(const Table& x, const Table& y, const PlainOptions& plain,
                        const Handle& start) {
  detail::prepare_loops();
  const Options options =
      detail::restored(plain, std::make_index_sequence<std::tuple_size_v<PlainOptions>>());
  detail::Workers workers(detail::threads_for(options.kernel, options.n_threads));
  return detail::handle_of(
      detail::fit(workers, x, y, options, start ? &detail::state_of(start) : nullptr));
}

MRVR_END_LINKED
}  // namespace mrvr::detail_abi
