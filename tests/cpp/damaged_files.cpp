// The reader on damaged files. Most of the checking here is the sanitizers'.
#include "kept_models.hpp"
#include "mrvr/detail/base/random.hpp"
#include "mrvr/model.hpp"

namespace mrvr::test {
namespace {

/// A file whose header and checksum vouch for any payload.
std::string sealed(const std::string& payload, std::uint64_t version = format_version) {
  std::string bytes(file_magic);
  append_integer(bytes, version, 4);
  append_integer(bytes, payload.size(), 8);
  bytes += payload;
  append_integer(bytes, checksum(bytes), 4);
  return bytes;
}

std::string kept_payload(const char* name) {
  const std::string bytes = read_bytes(kept_path(name));
  return bytes.substr(header_size, bytes.size() - header_size - checksum_size);
}

std::uint64_t version_of(const std::string& bytes) { return integer_from(bytes.substr(8, 4)); }

/// False if the file is refused. Otherwise its model must report and predict in the right shapes.
bool loads_and_works(const std::string& bytes) {
  ModelState model;
  try {
    model = decode(bytes);
  } catch (const std::invalid_argument& error) {
    CHECK(std::strstr(error.what(), "damaged") != nullptr);
    return false;
  }
  const std::string again = encode(model);
  CHECK(version_of(bytes) < format_version ? encode(decode(again)) == again : again == bytes);
  CHECK(!Report(model).str().empty() && model.intercept().size() == model.n_outputs());
  Workers workers;
  const Matrix x = Matrix::Ones(1, model.n_inputs());
  try {
    CHECK(predict_std(workers, model, x, {}).second.cols() == model.n_outputs());
    CHECK(predict_cov(workers, model, x, {}).cols() == model.n_outputs());
    CHECK(draw(workers, model, x, 1, 0, {}).rows() == model.n_outputs());
  } catch (const std::invalid_argument& error) {  // Finite numbers can still be absurd.
    CHECK(std::strstr(error.what(), "kernel values overflow") != nullptr);
  } catch (const std::overflow_error& error) {  // A covariance that has no square root.
    CHECK(std::strstr(error.what(), "overflow") != nullptr);
  }
  return true;
}

/// Counts, enum values, the edges of the integer types, and the bits of ±inf, NaN, 1e300 and −1.
constexpr std::uint64_t telling_words[] = {0,
                                           1,
                                           2,
                                           3,
                                           5,
                                           7,
                                           8,
                                           255,
                                           256,
                                           0x7fffffff,
                                           0x80000000,
                                           0x100000000,
                                           0x7fffffffffffffff,
                                           0x8000000000000000,
                                           0xffffffffffffffff,
                                           0x7ff0000000000000,
                                           0xfff0000000000000,
                                           0x7ff8000000000000,
                                           0x7e37e43c8800759c,
                                           0xbff0000000000000};

std::string mutated(std::string payload, Random& random) {
  // Names shift the words that follow them, so those are counted from the end.
  const Index word = 8 * random.below(count(payload) / 8);
  const Index at = random.below(4) > 0 ? word : count(payload) - 8 - word;
  std::string replacement;
  append_integer(replacement, telling_words[random.below(std::size(telling_words))], 8);
  switch (random.below(8)) {
    case 0:
      return payload.erase(at, 8);
    case 1:
      return payload.insert(at, replacement);
    case 2:
      return payload.replace(at + random.below(8), 1, 1, static_cast<char>(random.bits()));
    default:
      return payload.replace(at, 8, replacement);
  }
}

TEST(file_cut_anywhere_is_truncated) {
  const std::string bytes = read_bytes(kept_path("version1"));
  for (std::size_t size = 0; size < bytes.size(); ++size) {
    CHECK_THROWS(std::invalid_argument, "truncated", decode(bytes.substr(0, size)));
  }
  CHECK_THROWS(std::invalid_argument, "damaged", decode(bytes + '\0'));
}

TEST(payload_cut_anywhere_under_a_good_checksum_is_damaged) {
  const std::string payload = kept_payload("version2");
  for (std::size_t size = 0; size < payload.size(); size += 5) {
    CHECK_THROWS(std::invalid_argument, "damaged", decode(sealed(payload.substr(0, size))));
  }
  CHECK_THROWS(std::invalid_argument, "left over", decode(sealed(payload + '\0')));
}

TEST(file_with_any_byte_changed_is_refused) {
  const std::string bytes = read_bytes(kept_path("version1"));
  Random random(1);
  for (std::size_t at = 0; at < bytes.size(); ++at) {
    const Case label(text("byte ", at));
    std::string changed = bytes;
    changed[at] = static_cast<char>(changed[at] ^ (1 + random.below(255)));
    const char* words = at < 8 ? "not an mrvr model" : (at < 12 ? "version" : "damaged");
    CHECK_THROWS(std::invalid_argument, words, decode(changed));
  }
}

TEST(file_of_a_later_version_is_newer) {
  CHECK_THROWS(std::invalid_argument, "newer", decode(sealed("unknown", format_version + 1)));
}

TEST(mutated_payload_is_refused_or_safe) {
  Random random(1);
  for (const char* name : kept_models) {
    const std::string payload = kept_payload(name);
    const std::uint64_t version = version_of(read_bytes(kept_path(name)));
    constexpr int trials = 600;
    int loaded = 0;
    for (int trial = 0; trial < trials; ++trial) {
      const Case label(text(name, ", trial ", trial));
      const std::string once = mutated(payload, random);
      loaded +=
          loads_and_works(sealed(trial % 2 == 0 ? once : mutated(once, random), version)) ? 1 : 0;
    }
    CHECK(loaded > trials / 10 && loaded < 9 * trials / 10);
  }
}

TEST(well_formed_file_with_an_impossible_value_is_damaged) {
  const ModelState original = decode(read_bytes(kept_path("version1")));
  void (*const spoilers[])(ModelState&) = {
      [](ModelState& m) { m.metric.length_scale[0] = infinity; },
      [](ModelState& m) { m.basis.sources[1] = m.basis.sources[0]; },
      [](ModelState& m) { m.weights(0, 0) = std::nan(""); },
      [](ModelState& m) { m.alpha[0] = -1; },
      [](ModelState& m) { m.bias_alpha = std::nan(""); },
      [](ModelState& m) { m.noise_cov.dense(0, 0) = -1; },
      [](ModelState& m) { m.calibrated_cov.dense(1, 0) = 1e300; },
      [](ModelState& m) { m.doubts[0].reach = 0; },
      [](ModelState& m) { m.doubts[0].misfit = -1; },
      [](ModelState& m) { m.doubts[0].unspanned = infinity; },
      [](ModelState& m) { m.widens_by_distance = false; },
      [](ModelState& m) { m.n_rows = -1; },
      [](ModelState& m) { m.shared_noise = 1.5; },
      [](ModelState& m) { m.outliers = {3, 3}; },
      [](ModelState& m) { m.doubts.push_back(m.doubts[0]); },  // It leaves the first no output.
      [](ModelState& m) { m.doubts.emplace_back().outputs = {2}; },
      [](ModelState& m) { m.flat_output = true; },
      [](ModelState& m) { m.heritage.findings.ridge = 0; },
      [](ModelState& m) { m.heritage.sharing.shared = -1; },
      [](ModelState& m) { m.heritage.origin = {100, {7}, {}}; },
  };
  for (const auto& spoil : spoilers) {
    const Case label(text("spoiler ", &spoil - spoilers));
    ModelState model = original;
    spoil(model);
    CHECK_THROWS(std::invalid_argument, "damaged", decode(encode(model)));
  }
}

// A changed count derails the rest of a payload, so mutations rarely give a well-formed file whose
// parts disagree. These do.
TEST(well_formed_file_with_a_part_of_another_size_is_refused_or_safe) {
  for (const char* name : kept_models) {
    const ModelState original = *decode(read_bytes(kept_path(name))).expansions().begin();
    ModelState model = original;
    Doubt& doubt = model.doubts.back();
    int refused = 0;
    const auto attempt = [&] { refused += loads_and_works(encode(model)) ? 0 : 1; };
    for (Matrix* part : {&model.metric.projection, &model.basis.centres, &model.relevance_vectors,
                         &model.weights, &model.noise_cov.dense, &model.noise_cov.factor,
                         &doubt.factor, &model.spectrum, &model.calibrated_cov.dense,
                         &model.far_cov.dense, &model.far_cov.factor, &doubt.span.anchors}) {
      const Matrix kept = *part;
      for (const Index rows :
           {Index{0}, kept.rows() - 1, kept.rows(), kept.rows() + 1, original.n_outputs()}) {
        for (const Index cols :
             {Index{0}, kept.cols() - 1, kept.cols(), kept.cols() + 1, original.n_outputs()}) {
          if (rows < 0 || cols < 0) continue;
          *part = Matrix::Ones(rows, cols);
          attempt();
        }
      }
      *part = kept;
    }
    for (Vector* part : {&model.metric.offset, &model.metric.length_scale, &model.alpha,
                         &model.bias, &model.validated_rmse, &model.calibrated_cov.diagonal}) {
      const Vector kept = *part;
      for (Index size = 0; size <= kept.size() + 1; ++size) {
        *part = Vector::Ones(size);
        attempt();
      }
      *part = kept;
    }
    for (const Index order :
         {Index{0}, model.basis.size(), original.doubts.back().span.inverse_root.cols() + 1}) {
      doubt.span.inverse_root = Matrix::Identity(order, order);
      attempt();
    }
    doubt.span = original.doubts.back().span;
    for (int kernel = 0; kernel < 10; ++kernel) {
      for (int noise = 0; noise < 3; ++noise) {
        model.basis.kernel.type = static_cast<Kernel>(kernel);
        model.noise = static_cast<Noise>(noise);
        attempt();
      }
    }
    CHECK(refused > 100);

    model = original;
    for (const Index names : {model.n_inputs() - 1, model.n_inputs() + 1}) {
      model.input_names.assign(names, "x");
      CHECK(loads_and_works(encode(model)) == (names == 0));  // A model need have no names.
    }
    model = original;
    model.basis.sources[0] = original.basis.kernel.is_supplied() ? model.n_inputs() : -1;
    CHECK(!loads_and_works(encode(model)));
  }
}

}  // namespace
}  // namespace mrvr::test
