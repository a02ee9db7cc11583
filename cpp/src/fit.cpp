// The library's fit.
#include "mrvr/detail/boundary/fit_call.hpp"
