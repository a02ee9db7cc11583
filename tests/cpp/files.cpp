// Saving and loading, and the files of earlier releases.
#include <map>

#include "kept_models.hpp"
#include "mrvr/mrvr.hpp"
#include "problems.hpp"

namespace mrvr::test {
namespace {

std::map<std::string, Matrix> read_expected(const std::string& model) {
  std::ifstream file(kept_path(model, ".txt"));
  std::map<std::string, Matrix> tables;
  std::string name;
  for (Index rows = 0, cols = 0; file >> name >> rows >> cols;) {
    Matrix& table = tables[name] = Matrix(rows, cols);
    std::string word;  // A stream does not read "nan".
    for (Index i = 0; i < table.size() && file >> word; ++i)
      table(i / cols, i % cols) = std::strtod(word.c_str(), nullptr);
  }
  CHECK(file.eof());
  return tables;
}

TEST(kept_files_open_with_their_values) {
  for (const char* name : kept_models) {
    const Case label(name);
    const Model model = load(kept_path(name));
    const std::map<std::string, Matrix> expected = read_expected(name);
    if (expected.count("weights") > 0) {
      CHECK_SAME(model.relevance_vectors(), expected.at("relevance_vectors"));
      CHECK_SAME(model.weights(), expected.at("weights"));
      CHECK_SAME(model.alpha(), expected.at("alpha"));
      CHECK_SAME(model.length_scale(), expected.at("length_scale"));
    }
    const bool computed = model.parts()[0].kernel() == KernelType::linear;
    CHECK_CLOSE(model.intercept(), expected.at("intercept"), computed ? 1e-14 : 0);
    const bool factored = decode(read_bytes(kept_path(name))).covariances().noise.is_factored();
    CHECK_CLOSE(model.noise_cov(), expected.at("noise_cov"), factored ? 1e-14 : 0);

    CHECK_SAME(model.log_evidence(), expected.at("log_evidence")(0));
    CHECK_SAME(real(model.n_iter()), expected.at("n_iter")(0));

    const Matrix& x = expected.at("X");
    CHECK_CLOSE(model.predict(x), expected.at("mean"), 1e-12);
    CHECK_CLOSE(model.predict_std(x).std, expected.at("std"), 1e-12);
    CHECK_CLOSE(model.predict_std(x, false).std, expected.at("std_without_noise"), 1e-12);
    CHECK_CLOSE(model.predict_cov(x)[0], expected.at("first_cov"), 1e-12);
  }
  const Model named = load(kept_path("version1"));
  CHECK(named.input_names() == std::vector<std::string>{"speed", "load", "température"});
  CHECK(named.output_names() == std::vector<std::string>{"lift", "drag"});
  CHECK_SAME(named.projection(), read_expected("version1").at("projection"));
}

/// Writes a kernel as versions 1 and 2 did.
struct OlderWriter : Writer {};

void map_layout(OlderWriter& archive, const InputMap& map, std::uint64_t /*version*/) {
  archive(map.offset(), map.length_scale(), map.projection());
}

void kernel_layout(OlderWriter& archive, const Kernel& kernel, std::uint64_t version) {
  const Polynomial unused = kernel.is<Precomputed>() ? Polynomial{{}, 1, 0} : Polynomial();
  const Polynomial& fields = kernel.is<Polynomial>() ? *kernel.terms[0].as<Polynomial>() : unused;
  archive(kernel.type(), fields.degree, fields.coef0);
  map_layout(archive, kernel.map, version);
}

TEST(writer_reproduces_the_kept_files) {
  for (const char* name : kept_models) {
    const Case label(name);
    const std::string bytes = read_bytes(kept_path(name));
    const std::string again = encode(decode(bytes));
    if (bytes[8] == format_version) {
      CHECK(again == bytes);
      continue;
    }
    // Nothing of an older file is lost: in its own layout, the newer one's model has its bytes.
    for (const Expansion& expansion : decode(again).expansions) {
      OlderWriter writer;
      expansion_layout(writer, expansion, bytes[8]);
      CHECK(bytes.find(writer.bytes()) != std::string::npos);
    }
  }
  CHECK(checksum("123456789") == 0xcbf43926);  // The check value of CRC-32.
}

TEST(round_trip_is_bit_identical) {
  const Waves data(14, 2, 2);
  const Scratch scratch;
  const std::filesystem::path path = scratch.folder / "a model.mrvr";
  for (int kernel = 0; kernel <= static_cast<int>(KernelType::precomputed); ++kernel) {
    const Case label(text("kernel ", kernel));
    Options options = with_length_scale(2, static_cast<Noise>(kernel % 2));
    options.kernel = static_cast<KernelType>(kernel);
    options.whiten = options.calibrate = kernel % 3 == 0;
    options.max_iter = 6;
    options.output_names = {"", "höhe"};
    const Model model = mrvr::fit(data.x, data.y, options);
    model.save(path);
    const Model loaded = load(path);
    CHECK_SAME(loaded.predict(data.x), model.predict(data.x));
    CHECK_SAME(loaded.predict_std(data.x).std, model.predict_std(data.x).std);
    CHECK_SAME(loaded.predict_cov(data.x)[3], model.predict_cov(data.x)[3]);
    CHECK_SAME(loaded.sample(data.x)[0], model.sample(data.x)[0]);
    CHECK(loaded.report() == model.report() && loaded.output_names() == options.output_names);
  }
  CHECK(std::distance(std::filesystem::directory_iterator(scratch.folder), {}) == 1);
}

TEST(path_is_not_cut_at_a_null_character) {
  const Scratch scratch;
  const std::filesystem::path path = scratch.folder / std::string("model\0.new", 10);
  CHECK_THROWS(std::invalid_argument, "null", load(kept_path("version1")).save(path));
  CHECK_THROWS(std::invalid_argument, "null", load(path));
  CHECK(std::filesystem::is_empty(scratch.folder));
}

TEST(failed_save_or_load_says_why_and_changes_nothing) {
  using std::filesystem::filesystem_error;
  const Scratch scratch;
  const std::filesystem::path path = scratch.folder / "model";
  const Model model = load(kept_path("version1"));
  CHECK_THROWS(filesystem_error, "model", load(path));
  CHECK_THROWS(filesystem_error, "cannot save", model.save(path / "inside"));
  std::filesystem::create_directory(scratch.folder / "folder");
  CHECK_THROWS(filesystem_error, "cannot save", model.save(scratch.folder / "folder"));

  model.save(path);
  const std::string before = read_bytes(path);
  const Waves data(8, 1, 1);
  Options options;
  options.kernel = KernelType::callable;
  options.kernel_function = [](const Matrix& a, const Matrix& b) {
    return dense::times(a, dense::transposed(b));
  };
  CHECK_THROWS(std::invalid_argument, "callable", mrvr::fit(data.x, data.y, options).save(path));
  CHECK(read_bytes(path) == before);
  CHECK(std::distance(std::filesystem::directory_iterator(scratch.folder), {}) == 2);

  for (const Index size : {0, 5, 23, 100}) {
    model.save(path);
    std::filesystem::resize_file(path, size);
    CHECK_THROWS(std::invalid_argument, "truncated", load(path));
  }
}

}  // namespace
}  // namespace mrvr::test
