// The kinds of table that a caller can pass, and the exceptions for bad data and options.
#include "mrvr/mrvr.hpp"
#include "problems.hpp"

namespace mrvr::test {
namespace {

Matrix contents(const Table& table) { return read_rows(table, range(table.rows())); }

TEST(table_views_any_layout) {
  const Matrix a = Random(1).normal(5, 4);
  CHECK_SAME(contents(a.transpose()), dense::transposed(a));
  CHECK_SAME(contents(a.block(1, 2, 3, 2)), pick(a, {1, 2, 3}, {2, 3}));
  CHECK_SAME(contents(a.row(3)), pick_rows(a, {3}));
  CHECK_SAME(contents(a.col(3)), pick_cols(a, {3}));
  CHECK_SAME(contents(a + a), a + a);
  CHECK_SAME(contents(Table(a.data() + 4, 3, 2, -2, 0)), pick(a, {4, 2, 0}, {0, 0}));
}

template <class Whole>
void check_indexed_views() {
  using Eigen::seq;
  const Matrix a = Random(1).normal(8, 8);
  Whole whole = a;
  const Indices even{0, 2, 4, 6};
  CHECK_SAME(contents(whole(1, seq(0, 7, 2))), pick(a, {1}, even));
  CHECK_SAME(contents(whole(seq(0, 7, 2), 1)), pick(a, even, {1}));
  CHECK_SAME(contents(whole(seq(0, 7, 2), Eigen::indexing::all)), pick_rows(a, even));
  CHECK_SAME(contents(whole(even, seq(7, 0, -4))), pick(a, even, {7, 3}));
  CHECK_SAME(contents(whole(1, seq(0, 7, 2)).array().transpose()),
             dense::transposed(pick(a, {1}, even)));

  // What is only a block of the storage is still read in place.
  const Table block(whole(seq(2, 3), Eigen::indexing::all).transpose());
  whole(2, 5) = 7;
  CHECK(block(5, 0) == 7);
}

TEST(table_reads_indexed_views) {
  check_indexed_views<Matrix>();
  check_indexed_views<Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>>();
}

TEST(float_and_row_major_input_gives_the_same_fit) {
  Waves data(20, 2, 2);
  Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor> x(20, 2);
  std::vector<double> y;
  for (Index i = 0; i < 20; ++i) {
    for (Index j = 0; j < 2; ++j) {
      data.x(i, j) = x(i, j) = static_cast<float>(data.x(i, j));
      y.push_back(data.y(i, j));
    }
  }
  Options options = with_length_scale(1);
  options.length_scale.push_back(20);
  const Model expected = mrvr::fit(data.x, data.y, options);
  const Model model = mrvr::fit(x, Table(y.data(), 20, 2, 2, 1), options);
  CHECK(model.alpha().size() > 0);
  CHECK_SAME(model.weights(), expected.weights());
  CHECK_SAME(model.predict(x), expected.predict(data.x));
}

TEST(bad_options_name_their_field) {
  const Waves data(10, 2, 2);
  const std::pair<const char*, void (*)(Options&)> cases[] = {
      {"noise", [](Options& o) { o.noise = static_cast<Noise>(2); }},
      {"kernel", [](Options& o) { o.kernel = static_cast<KernelType>(9); }},
      {"search", [](Options& o) { o.search = static_cast<Search>(2); }},
      {"kernel_function", [](Options& o) { o.kernel = KernelType::callable; }},
      {"degree", [](Options& o) { o.degree = 0; }},
      {"coef0", [](Options& o) { o.coef0 = infinity; }},
      {"length_scale", [](Options& o) { o.length_scale = {0}; }},
      {"length_scale", [](Options& o) { o.length_scale = {std::nan("")}; }},
      {"length_scale", [](Options& o) { o.length_scale.assign(3, 1); }},
      {"whiten",
       [](Options& o) {
         o.kernel = KernelType::precomputed;
         o.whiten = true;
       }},
      {"noise_cov", [](Options& o) { o.noise_cov = Matrix::Ones(3, 1); }},
      {"noise_cov", [](Options& o) { o.noise_cov = -Matrix::Ones(1, 1); }},
      {"noise_cov must be positive definite", [](Options& o) { o.noise_cov = Matrix::Ones(2, 2); }},
      {"noise_cov must be symmetric",
       [](Options& o) { o.noise_cov = dense::lower(Matrix::Ones(2, 2)); }},
      {"sample_weight", [](Options& o) { o.sample_weight = Vector::Ones(9); }},
      {"sample_weight", [](Options& o) { o.sample_weight = Vector::Zero(10); }},
      {"sample_weight", [](Options& o) { o.sample_weight = Vector::Constant(10, -1); }},
      {"max_vectors", [](Options& o) { o.max_vectors = 0; }},
      {"max_candidates", [](Options& o) { o.max_candidates = -1; }},
      {"max_iter", [](Options& o) { o.max_iter = 0; }},
      {"tol", [](Options& o) { o.tol = 0; }},
      {"n_threads", [](Options& o) { o.n_threads = 0; }},
      {"input_names", [](Options& o) { o.input_names = {"one"}; }},
      {"output_names", [](Options& o) { o.output_names = {"one"}; }},
  };
  for (const auto& [field, spoil] : cases) {
    const Case label(field);
    Options options;
    spoil(options);
    CHECK_THROWS(std::invalid_argument, field, mrvr::fit(data.x, data.y, options));
  }
}

TEST(bad_kernel_function_is_named) {
  const Waves data(10, 1, 1);
  Options options;
  options.kernel = KernelType::callable;
  options.kernel_function = [](const Matrix&, const Matrix&) { return Matrix(); };
  CHECK_THROWS(std::invalid_argument, "kernel must return one row",
               mrvr::fit(data.x, data.y, options));
  options.kernel_function = [](const Matrix& a, const Matrix& b) -> Matrix {
    return Matrix::Constant(a.rows(), b.rows(), std::nan(""));
  };
  CHECK_THROWS(std::invalid_argument, "kernel must return finite",
               mrvr::fit(data.x, data.y, options));
}

TEST(bad_data_is_named_with_its_place) {
  const Waves data(10, 2, 2);
  Matrix spoilt = data.x;
  spoilt(7, 1) = std::nan("");
  CHECK_THROWS(std::invalid_argument, "X has NaN at row 7, column 1", mrvr::fit(spoilt, data.y));
  spoilt(7, 1) = infinity;
  CHECK_THROWS(std::invalid_argument, "Y has inf at row 7, column 1", mrvr::fit(data.x, spoilt));
  CHECK_THROWS(std::invalid_argument, "(10, 2) and (9, 2)",
               mrvr::fit(data.x, rows_of(data.y, 0, 9)));
  CHECK_THROWS(std::invalid_argument, "X has no columns", mrvr::fit(Matrix(10, 0), data.y));
  CHECK_THROWS(std::invalid_argument, "Y has no columns", mrvr::fit(data.x, Matrix(10, 0)));
  CHECK_THROWS(std::invalid_argument, "at least 2", mrvr::fit(Matrix(0, 2), Matrix(0, 2)));

  const Model model = mrvr::fit(data.x, data.y, with_length_scale(2));
  CHECK_THROWS(std::invalid_argument, "X has inf at row 7", model.predict(spoilt));
  CHECK_THROWS(std::invalid_argument, "X has shape (10, 1)", model.predict(data.x.col(0)));
  CHECK_THROWS(std::invalid_argument, "level", model.predict_interval(data.x, 1));
  CHECK_THROWS(std::invalid_argument, "n_samples", model.sample(data.x, -1));
}

#if defined(__unix__) || defined(__APPLE__)  // Elsewhere the library does not know the memory.
TEST(job_beyond_the_memory_is_refused_before_it_starts) {
  const double value = 1;
  const Table x(&value, 10, 1, 0, 0);
  CHECK_THROWS(std::length_error, "GiB", mrvr::fit(x, Table(&value, 10, 100'000'000, 0, 0)));
  CHECK_THROWS(std::length_error, "n_samples", mrvr::fit(x, x).sample(x, Index{1} << 50));
}
#endif

}  // namespace
}  // namespace mrvr::test
