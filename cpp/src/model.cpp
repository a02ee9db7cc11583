// All that the library does with a fitted model.
#include "mrvr/detail/boundary/model_calls.hpp"
