// The loops in which nearly all the time goes, behind one table of functions.
//
// A C++ program gets them compiled with its own flags. The Python package also builds them alone
// for wider instruction sets, which takes seconds where the whole library takes minutes, and swaps
// the table at import. Only views cross it, so each side frees what it allocates.
#pragma once

#include "mrvr/detail/loops/algebra.hpp"
#include "mrvr/detail/loops/pairwise.hpp"

namespace mrvr::detail {

struct Loops {
  decltype(&local::add_product) add_product = local::add_product;
  decltype(&local::add_single_product) add_single_product = local::add_single_product;
  decltype(&local::add_lower_product) add_lower_product = local::add_lower_product;
  decltype(&local::divide) divide = local::divide;
  decltype(&local::cholesky) cholesky = local::cholesky;
  decltype(&local::reflect_panel) reflect_panel = local::reflect_panel;
  decltype(&local::dot_products) dot_products = local::dot_products;
  decltype(&local::squared_distances) squared_distances = local::squared_distances;
  decltype(&local::decay) decay = local::decay;
  decltype(&local::single_rbf) single_rbf = local::single_rbf;
  decltype(&local::matern) matern = local::matern;
  decltype(&local::thin_plate) thin_plate = local::thin_plate;
};

inline Loops loops;

}  // namespace mrvr::detail
