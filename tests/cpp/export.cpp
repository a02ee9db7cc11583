// What test_export.py cannot reach: the writer under the sanitizers, and names that are not UTF-8.
#include "kept_models.hpp"
#include "mrvr/model.hpp"

namespace mrvr::test {
namespace {

TEST(exported_header_holds_every_weight_exactly) {
  const Scratch scratch;
  for (const char* name : kept_models) {
    const Case label(name);
    const ModelState state = decode(read_bytes(kept_path(name)));
    if (state.first().widens_by_distance) continue;
    load(kept_path(name)).export_c(scratch.folder / "model.h");
    const std::string header = read_bytes(scratch.folder / "model.h");
    std::size_t at = 0;
    for (const Expansion& part : state.expansions) {
      at = header.find(": weights */", at) + 12;
      std::istringstream numbers(header.substr(at));
      Matrix weights = part.weights.transpose();
      char comma = 0;
      for (double& weight : weights.reshaped()) numbers >> weight >> comma;
      CHECK(!numbers.fail());
      CHECK_SAME(Matrix(weights.transpose()), part.weights);
    }
  }
}

TEST(text_in_float_has_its_types_functions_and_constants) {
  CHECK(in_float("double a1e5 = exp(x[2].y) + expo(0.5) - DBL_MAX; /* sin 1. */") ==
        "float a1e5 = expf(x[2].y) + expo(0.5f) - FLT_MAX; /* sin 1. */");
  CHECK(in_float("1e6, -1.2500000000000000e-03, 1e-140, 1e300, 12") ==
        "1e6f, -0.00125000000f, 1.17549435e-38f, 3.40282347e+38f, 12");
}

TEST(float_header_of_a_kept_model) {
  const Scratch scratch;
  load(kept_path("version3-single")).export_c(scratch.folder / "model.h", "m", Precision::float32);
  const std::string header = read_bytes(scratch.folder / "model.h");
  CHECK(header.find("void m_predict(const float *x") != std::string::npos);
  CHECK(header.find("double") == std::string::npos);
  CHECK_THROWS(std::invalid_argument, "exact output",
               load(kept_path("version3-exact"))
                   .export_c(scratch.folder / "model.h", "m", Precision::float32));
}

TEST(bytes_that_are_not_utf8_are_escaped_in_c) {
  CHECK(c_quoted("\xb0 \xc2\xb0") == "\"\\260 \xc2\xb0\"");
  CHECK(c_quoted("\xc0\xaf") == R"("\300\257")");          // Too long a form of a slash.
  CHECK(c_quoted("\xed\xa0\x80") == R"("\355\240\200")");  // Half of a surrogate pair.
  CHECK(c_quoted("\xe2\x82") == R"("\342\202")");          // Cut short.
}

}  // namespace
}  // namespace mrvr::test
