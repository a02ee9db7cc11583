// The searches, apart from the fit so that the two compile at once.
#include "mrvr/detail/search/searches.hpp"
