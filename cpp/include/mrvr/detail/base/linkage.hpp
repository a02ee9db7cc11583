// Header-only, or with MRVR_COMPILED a library: see cpp/src/CMakeLists.txt.
#pragma once

// MRVR_LINKAGE marks the functions that the library holds. What calls them stands in a namespace of
// its own, so that one program can hold both forms.
#if defined(MRVR_COMPILED)
#define MRVR_LINKAGE
#define MRVR_BEGIN_LINKED inline namespace detail_compiled {
#define MRVR_END_LINKED }
#else
#define MRVR_LINKAGE inline
#define MRVR_BEGIN_LINKED
#define MRVR_END_LINKED
#endif
