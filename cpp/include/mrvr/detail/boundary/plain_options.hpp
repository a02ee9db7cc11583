// Options as plain views, which last as long as the options do.
#pragma once

#include <memory>
#include <tuple>

#include "mrvr/detail/base/plain.hpp"
#include "mrvr/table.hpp"

namespace mrvr::detail_abi {

/// A matrix of one side, which only `owner` may free.
struct Result {
  Block<const double> values;
  std::shared_ptr<void> owner;
};

using PlainKernel = std::function<Result(Block<const double> a, Block<const double> b)>;

}  // namespace mrvr::detail_abi

namespace mrvr::detail {

#if defined(MRVR_COMPILED)
static_assert(std::is_same_v<Index, std::ptrdiff_t>, "the library needs Eigen's usual index type");
#endif

inline detail_abi::Result result_of(ByColumns<double> values) {
  const auto owner = std::make_shared<ByColumns<double>>(std::move(values));
  return {block_of(std::as_const(*owner)), owner};
}

/// The binding stops compiling if a field is missing here.
template <class AnyOptions>
auto fields_of(AnyOptions& options) {
  auto& [a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, q, r, s, t, u, v, w, x, y, z, aa, ab, ac,
         ad, ae, af] = options;
  return std::tie(a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, q, r, s, t, u, v, w, x, y, z, aa,
                  ab, ac, ad, ae, af);
}

template <class Field>
const Field* plain(const Field& field) {
  return &field;
}

template <class Item>
detail_abi::List<Item> plain(const std::vector<Item>& field) {
  return list_of(field);
}

inline Table plain(const Eigen::MatrixXd& field) { return field; }
inline Table plain(const Eigen::VectorXd& field) { return field; }

/// With a row for each entry.
inline detail_abi::Result plain(const std::map<Index, double>& field) {
  ByColumns<double> entries(field.size(), 2);
  Index row = 0;
  for (const auto& [key, value] : field) entries.row(row++) << static_cast<double>(key), value;
  return result_of(std::move(entries));
}

/// With a copy of the function, which the model keeps.
inline detail_abi::PlainKernel plain(const KernelFunction& field) {
  if (!field) return {};
  return [field](auto a, auto b) { return result_of(field(map_of(a), map_of(b))); };
}

inline auto plain_options(const Options& options) {
  return std::apply([](const auto&... field) { return std::tuple(plain(field)...); },
                    fields_of(options));
}

}  // namespace mrvr::detail

namespace mrvr::detail_abi {

/// A tuple of the types above, and so the same on both sides.
using PlainOptions = decltype(detail::plain_options(Options()));

}  // namespace mrvr::detail_abi
