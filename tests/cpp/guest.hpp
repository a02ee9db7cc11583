// Comes before everything else. Eigen takes buffers of up to 128 KiB from the stack, which is all
// that a thread may have, so taking any ends the tests.
#pragma once

#define EIGEN_ALLOCA(bytes) (__builtin_abort(), __builtin_alloca(bytes))
