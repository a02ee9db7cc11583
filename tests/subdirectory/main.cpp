// Needs mrvr's headers, Eigen's and C++17 from the target. It fits nothing, to compile quickly.
#include <Eigen/Core>
#include <mrvr/options.hpp>

int main() { return mrvr::Options().noise == mrvr::Noise::full ? 0 : 1; }
