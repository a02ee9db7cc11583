// The reader on damaged files. Most of the checking here is the sanitizers'.
#include "kept_models.hpp"
#include "mrvr/detail/base/random.hpp"
#include "mrvr/model.hpp"

namespace mrvr::test {
namespace {

std::string payload_of(const std::string& bytes) {
  return bytes.substr(header_size, bytes.size() - header_size - checksum_size);
}

std::string kept_payload(const char* name) { return payload_of(read_bytes(kept_path(name))); }

std::uint64_t version_of(const std::string& bytes) { return integer_from(bytes.substr(8, 4)); }

std::string bytes_of(const Expansion& expansion) { return encode(ModelState::of(expansion)); }

/// Each expansion is written as it was read.
void check_expansions_are_kept(const std::string& bytes, const ModelState& model) {
  Writer end;
  if (!model.has_parts()) end(0);
  Preprocessing::layout(end, model.preprocessing);
  end(model.unencoded_vectors);
  NoveltyModel::layout(end, model.novelty);
  std::size_t start = bytes.size() - checksum_size - end.bytes().size();
  for (auto one = model.expansions.rbegin(); one != model.expansions.rend(); ++one) {
    Writer writer;
    expansion_layout(writer, *one, format_version);
    const std::string& written = writer.bytes();
    start -= written.size();
    CHECK(bytes.substr(start, written.size()) == written);
  }
  CHECK(model.has_parts() || start == header_size);
}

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
  CHECK(encode(decode(again)) == again);
  if (version_of(bytes) == format_version) check_expansions_are_kept(bytes, model);
  CHECK(!Report(model).str().empty() && model.intercept().size() == model.n_outputs());
  Workers workers;
  const Matrix x = Matrix::Ones(1, model.n_inputs());
  try {
    CHECK(predict_std(workers, model, x, {}).second.cols() == model.n_outputs());
    CHECK(predict_cov(workers, model, x, {}).cols() == model.n_outputs());
    CHECK(draw(workers, model, x, 1, 0, {}).rows() == model.n_outputs());
    CHECK(model.novelty.empty() || novelty(workers, model, x).size() == 1);
  } catch (const std::invalid_argument& error) {  // Finite numbers can still be absurd.
    CHECK(std::strstr(error.what(), "kernel values overflow") != nullptr);
  } catch (const std::overflow_error& error) {  // A covariance that has no square root.
    CHECK(std::strstr(error.what(), "overflow") != nullptr);
  }
  return true;
}

/// Counts, enum values, the edges of the integer types, and the bits of ±inf, NaN, 1e300 and −1.
constexpr std::uint64_t edge_words[] = {0,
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
  append_integer(replacement, edge_words[random.below(std::size(edge_words))], 8);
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
  const std::string payload = kept_payload("version3");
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
  const Expansion original = decode(read_bytes(kept_path("version1"))).first();
  void (*const spoilers[])(Expansion&) = {
      [](Expansion& m) { m.basis.kernel.map = m.map().widened(infinity); },
      [](Expansion& m) { m.basis.sources[1] = m.basis.sources[0]; },
      [](Expansion& m) { m.weights(0, 0) = std::nan(""); },
      [](Expansion& m) { m.alpha[0] = -1; },
      [](Expansion& m) { m.bias_alpha = std::nan(""); },
      [](Expansion& m) { m.covariances.noise.dense(0, 0) = -1; },
      [](Expansion& m) { m.covariances.calibrated.dense(1, 0) = 1e300; },
      [](Expansion& m) { m.uncertainties[0].threshold = 0; },
      [](Expansion& m) { m.uncertainties[0].compression_share = -1; },
      [](Expansion& m) { m.uncertainties[0].residual_share = infinity; },
      [](Expansion& m) { m.widens_by_distance = false; },
      [](Expansion& m) { m.record.n_rows = -1; },
      [](Expansion& m) { m.shared_noise = 1.5; },
      [](Expansion& m) { m.record.outliers = {3, 3}; },
      [](Expansion& m) {
        m.uncertainties.push_back(m.uncertainties[0]);
      },  // It leaves the first no output.
      [](Expansion& m) { m.uncertainties.emplace_back().outputs = {2}; },
      [](Expansion& m) { m.record.flat_output = true; },
      [](Expansion& m) { m.record.ill_served = {2}; },
      [](Expansion& m) { m.record.ill_served = {-1}; },
      [](Expansion& m) { m.warm_start.hints.optimism = -1; },
      [](Expansion& m) { m.warm_start.noise_ratio = 0; },
      [](Expansion& m) { m.warm_start.shares.shared = -1; },
      [](Expansion& m) { m.record.cold_fit = {100, {7}, {}}; },
  };
  for (const auto& spoil : spoilers) {
    const Case label(text("spoiler ", &spoil - spoilers));
    Expansion model = original;
    spoil(model);
    CHECK_THROWS(std::invalid_argument, "damaged", decode(bytes_of(model)));
  }
}

TEST(well_formed_file_with_an_impossible_form_is_damaged) {
  const ModelState original = decode(read_bytes(kept_path("version3-forms")));
  // Of the part with many terms, and of the one that has it as its drift.
  void (*const spoilers[])(Expansion&, Expansion&) = {
      [](Expansion& m, Expansion&) { m.basis.kernel.terms.pop_back(); },
      [](Expansion&, Expansion& m) { m.drift.sources[0].basis.kernel.terms.clear(); },
      [](Expansion& m, Expansion&) { m.basis.kernel.terms[0] = Term(ThinPlate()); },
      [](Expansion& m, Expansion&) { m.basis.kernel.terms[1] = Term(Precomputed()); },
      [](Expansion& m, Expansion&) { m.basis.kernel.terms[1] = Term(ProductMatern{{}, {}, 3}); },
      [](Expansion& m, Expansion&) { m.basis.kernel.amplitudes[1] *= 2; },
      [](Expansion& m, Expansion&) {
        m.basis.kernel.map = m.map().without<Scale>().without<Scale>();
      },
      [](Expansion& m, Expansion&) { m.basis.kernel.map = m.map().then(Periodic{2, 2, 1}); },
      [](Expansion& m, Expansion&) {
        m.basis.kernel.map = m.map().then(Warp{Vector::Ones(2), {{2}}});
      },
      [](Expansion& m, Expansion&) { m.moved = true; },
      [](Expansion&, Expansion& m) { m.drift.sources.clear(); },
      [](Expansion&, Expansion& m) { m.drift.coefficients[0] = infinity; },
      [](Expansion&, Expansion& m) { m.drift.sources[0].places.clear(); },
      [](Expansion&, Expansion& m) { m.drift.sources[0].weights.setOnes(1, 1); },
      [](Expansion&, Expansion& m) {
        for (Index depth = 0; depth < ExternalDrift::most_depth; ++depth) m.drift.sources = {m};
      },
  };
  for (const auto& spoil : spoilers) {
    const Case label(text("spoiler ", &spoil - spoilers));
    ModelState model = original;
    spoil(model.expansions[0], model.expansions[1]);
    CHECK_THROWS(std::invalid_argument, "damaged", decode(encode(model)));
  }
}

TEST(well_formed_file_with_an_impossible_preprocessing_is_damaged) {
  const ModelState original = decode(read_bytes(kept_path("version3-columns")));
  void (*const spoilers[])(Preprocessing&) = {
      [](Preprocessing& p) { p.encoding.inputs.pop_back(); },
      [](Preprocessing& p) { p.encoding.inputs[2].indicated.back() = 99; },
      [](Preprocessing& p) { p.encoding.inputs[2].names.pop_back(); },
      [](Preprocessing& p) { p.encoding.inputs[3].levels.reverseInPlace(); },
      [](Preprocessing& p) { p.encoding.inputs[4].period = -24; },
      [](Preprocessing& p) { p.encoding.imputation.uniqueness[0] = 0; },
      [](Preprocessing& p) { p.encoding.imputation.loadings.setOnes(1, 1); },
      [](Preprocessing& p) { p.sensitivities(0, 0) = -1; },
      [](Preprocessing& p) { p.intercepts[0].input = 2; },
      [](Preprocessing& p) { p.warps.all.pop_back(); },
      [](Preprocessing& p) { p.warps.all[1].high = -1; },
  };
  for (const auto& spoil : spoilers) {
    const Case label(text("spoiler ", &spoil - spoilers));
    ModelState model = original;
    spoil(model.preprocessing);
    CHECK_THROWS(std::invalid_argument, "damaged", decode(encode(model)));
  }
}

TEST(well_formed_file_with_impossible_filters_or_novelty_is_damaged) {
  const ModelState original = decode(read_bytes(kept_path("version3-spectra")));
  void (*const spoilers[])(FilterBank&, NoveltyModel&) = {
      [](FilterBank& b, NoveltyModel&) { b.filters[0].stride = 0; },
      [](FilterBank& b, NoveltyModel&) { b.filters[0].taps.resize(0); },
      [](FilterBank& b, NoveltyModel&) { b.filters[0].taps.setOnes(b.channels + 1); },
      [](FilterBank& b, NoveltyModel&) { b.filters[0].taps[0] = infinity; },
      [](FilterBank& b, NoveltyModel&) { b.filters.pop_back(); },
      [](FilterBank& b, NoveltyModel&) { b.channels = std::numeric_limits<Index>::max(); },
      [](FilterBank&, NoveltyModel& n) { n.thresholds.setOnes(2); },
      [](FilterBank&, NoveltyModel& n) { n.thresholds[0] = 0; },
      [](FilterBank&, NoveltyModel& n) { n.references.setOnes(1, 1); },
      [](FilterBank&, NoveltyModel& n) { n.pca.axes.setOnes(1, n.pca.sds.size()); },
      [](FilterBank&, NoveltyModel& n) { n.pca.sds[0] = -1; },
      [](FilterBank&, NoveltyModel& n) { n.pca.residual_sd = 0; },
      [](FilterBank&, NoveltyModel& n) { n.pca.standardization = Scale::identity(1); },
  };
  for (const auto& spoil : spoilers) {
    const Case label(text("spoiler ", &spoil - spoilers));
    ModelState model = original;
    InputMap& map = model.expansions[0].basis.kernel.map;
    map = map.with<FilterBank>([&](FilterBank& bank) { spoil(bank, model.novelty); });
    CHECK_THROWS(std::invalid_argument, "damaged", decode(encode(model)));
  }
}

TEST(well_formed_file_with_a_miss_of_no_output_is_damaged) {
  ModelState model = decode(read_bytes(kept_path("version3-exact")));
  model.record().missed_run.output = model.n_outputs();
  CHECK_THROWS(std::invalid_argument, "damaged", decode(encode(model)));
}

// A changed count derails the rest of a payload, so mutations rarely give a well-formed file whose
// parts disagree. These do.
TEST(well_formed_file_with_a_part_of_another_size_is_refused_or_safe) {
  for (const char* name : kept_models) {
    const Expansion original = decode(read_bytes(kept_path(name))).first();
    Expansion model = original;
    Uncertainty& pattern = model.uncertainties.back();
    int refused = 0;
    Scale scale = original.map().get<Scale>();
    Project project = original.map().get<Project>();
    int kernel = static_cast<int>(original.kernel().type());
    const auto attempt = [&] {
      const InputMap map({scale});
      if (original.kernel().is_plain()) {
        model.basis.kernel = {is_sized(project.matrix, 0, 0) ? map : map.then(project),
                              {Term::of(static_cast<KernelType>(kernel))}};
      }
      refused += loads_and_works(bytes_of(model)) ? 0 : 1;
    };
    for (Matrix* part :
         {&project.matrix, &model.basis.centres, &model.relevance_vectors, &model.weights,
          &model.covariances.noise.dense, &model.covariances.noise.factor, &pattern.factor,
          &model.output_factors, &model.covariances.calibrated.dense,
          &model.covariances.extrapolation.dense, &model.covariances.extrapolation.factor,
          &pattern.residual.variance_points}) {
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
    for (Vector* part : {&scale.offset, &scale.length_scale, &model.alpha, &model.bias,
                         &model.record.validated_rmse, &model.record.residual_std,
                         &model.covariances.calibrated.diagonal}) {
      const Vector kept = *part;
      for (Index size = 0; size <= kept.size() + 1; ++size) {
        *part = Vector::Ones(size);
        attempt();
      }
      *part = kept;
    }
    for (const Index order : {Index{0}, model.basis.size(),
                              original.uncertainties.back().residual.inverse_chol.cols() + 1}) {
      pattern.residual.inverse_chol = Matrix::Identity(order, order);
      attempt();
    }
    pattern.residual = original.uncertainties.back().residual;
    for (kernel = 0; kernel < 10; ++kernel) {
      for (int noise = 0; noise < 3; ++noise) {
        model.noise = static_cast<Noise>(noise);
        attempt();
      }
    }
    CHECK(refused > 100);

    model = original;
    for (const Index names : {model.n_inputs() - 1, model.n_inputs() + 1}) {
      model.record.input_names.assign(names, "x");
      CHECK(loads_and_works(bytes_of(model)) == (names == 0));  // A model need have no names.
    }
    model = original;
    model.basis.sources[0] = original.kernel().is<Precomputed>() ? model.n_inputs() : -1;
    CHECK(!loads_and_works(bytes_of(model)));
  }
}

}  // namespace
}  // namespace mrvr::test
