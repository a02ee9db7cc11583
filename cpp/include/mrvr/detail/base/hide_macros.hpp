// Hides the lower-case macros of <windows.h> until restore_macros.hpp. Each public header stands
// between the two, so neither has an include guard.

// First, because libstdc++ removes min and max for good, and its other headers rely on that.
#include <cstddef>

#pragma push_macro("far")
#pragma push_macro("interface")
#pragma push_macro("max")
#pragma push_macro("min")
#pragma push_macro("near")
#pragma push_macro("small")
#undef far
#undef interface
#undef max
#undef min
#undef near
#undef small
