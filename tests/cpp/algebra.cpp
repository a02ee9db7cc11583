// Products and factorisations, at sizes on both sides of every tile, stripe and panel.
#include "mrvr/detail/linalg/mixed_matrix.hpp"
#include "mrvr/detail/linalg/pivoted_cholesky.hpp"
#include "mrvr/detail/linalg/symmetric_eigen.hpp"
#include "problems.hpp"

namespace mrvr::test {
namespace {

constexpr Index awkward_sizes[] = {0, 1, 2, 7, 8, 9, 13, 23, 24, 25, 49};

/// Well conditioned at any order.
Matrix random_upper(Random& random, Index order) {
  Matrix r = dense::upper(random.normal(order, order));
  for (Index i = 0; i < order; ++i) r(i, i) = 3 + real(order) / 4;
  return r;
}

void check_products(Workers& workers, Random& random, Index rows, Index depth, Index cols) {
  const Case label(text(rows, "×", depth, " times ", depth, "×", cols));
  const Matrix a = random.normal(rows, depth);
  const Matrix b = random.normal(depth, cols);
  const Matrix expected = dense::times(a, b);
  CHECK_CLOSE(product(workers, Form::ab, a, b), expected, 1e-13);
  CHECK_CLOSE(product(workers, Form::atb, dense::transposed(a), b), expected, 1e-13);
  const Matrix start = random.normal(rows, cols);
  Matrix sum = start;
  add_product(workers, sum, -1, Form::abt, a, dense::transposed(b));
  CHECK_CLOSE(sum, start - expected, 1e-13);
}

TEST(products_of_every_form) {
  Workers workers;
  Random random(1);
  for (const Index rows : {0, 1, 5, 12, 37}) {
    for (const Index depth : {0, 1, 9}) {
      for (const Index cols : {0, 1, 4, 25}) check_products(workers, random, rows, depth, cols);
    }
  }
  check_products(workers, random, 7, 290, 199);   // Deeper than a panel, and wider than a block.
  check_products(workers, random, 131, 150, 53);  // Cut by rows,
  check_products(workers, random, 53, 150, 131);  // and by columns.
}

TEST(symmetric_and_triangular_products) {
  Workers workers;
  Random random(1);
  for (const Index n : awkward_sizes) {
    const Case label(text("order ", n));
    const Matrix a = random.normal(11, n);
    const Matrix r = random_upper(random, n);
    const Matrix square = gram(workers, a);
    CHECK_CLOSE(square, dense::inner(a, a), 1e-14);
    CHECK_SAME(square, dense::transposed(square));
    CHECK_CLOSE(times_upper(a, r), dense::times(a, r), 1e-14);
    CHECK_CLOSE(dense::lower(upper_outer(workers, r)),
                dense::lower(dense::times(r, dense::transposed(r))), 1e-14);
  }
}

TEST(squared_norms_of_a_triangular_product) {
  Random random(1);
  for (const Index n : {1, 7, 8, 9, 25, 201}) {
    const Matrix r = random_upper(random, n);
    const Vector offsets = random.normal(n, 1);
    for (const Index rows : {1, 5, 12, 29}) {
      const Case label(text("order ", n, ", ", rows, " rows"));
      const Matrix a = random.normal(rows, n);
      const Matrix whole = dense::times(a, r).rowwise() + offsets.transpose();
      Vector sums = Vector::Ones(rows);
      loops.add_squared_norms_times_upper(sums, a, r, offsets);
      CHECK_CLOSE(sums, Vector(1 + whole.rowwise().squaredNorm().array()), 1e-14);
    }
  }
}

TEST(single_precision_gives_the_same_to_six_digits) {
  Workers workers;
  Random random(1);
  for (const Index n : {1, 9, 25, 49, 203}) {
    const Case label(text("order ", n));
    const Matrix r = random_upper(random, n);
    const Matrix a = dense::inner(r, r);
    const Matrix x = random.normal(14, n);
    MixedMatrix own = MixedMatrix::lower_triangle(workers, a, Precision::float32);
    CHECK(own.cholesky(workers));
    CHECK_CLOSE(MixedMatrix(own).to_doubles(), r, 2e-6);
    CHECK_CLOSE(own.log_determinant(), 2 * real(n) * std::log(r(0, 0)), 2e-6);
    CHECK_CLOSE(own.solve_right(workers, dense::times(x, r)), x, 2e-6);
    CHECK_CLOSE(own.solve_right(workers, dense::times(x, dense::transposed(r)), true), x, 2e-6);
    CHECK_CLOSE(own.product(workers, Form::abt, x), dense::times(r, dense::transposed(x)), 2e-6);
    CHECK_CLOSE(dense::lower(own.lower_gram(workers)), dense::lower(a), 2e-6);
    CHECK_CLOSE(dense::times(own.invert_upper(workers).to_doubles(), r), Matrix::Identity(n, n),
                2e-6);
  }
  volatile float tiny = 1e-30F;  // The caller's subnormal numbers are back.
  CHECK(tiny * 1e-10F > 0);
}

TEST(triangular_solves) {
  Workers workers;
  Random random(1);
  for (const Index n : awkward_sizes) {
    const Matrix r = random_upper(random, n);
    for (const Index rows : {0, 1, 14}) {
      const Case label(text("order ", n, ", ", rows, " rows"));
      const Matrix x = random.normal(rows, n);
      for (const bool transposed : {false, true}) {
        Matrix solved = dense::times(x, transposed ? dense::transposed(r) : r);
        solve_right_upper(workers, solved, r, transposed);
        CHECK_CLOSE(solved, x, 1e-13);
      }
    }
    const Matrix inverse = invert_upper(workers, r);
    CHECK_CLOSE(dense::times(inverse, r), Matrix::Identity(n, n), 1e-14);
    CHECK_CLOSE(inverse_diagonal(workers, r),
                dense::times(inverse, dense::transposed(inverse)).diagonal(), 1e-14);
  }
}

TEST(triangular_solves_longer_than_a_panel) {
  Random random(1);
  const Matrix r = random_upper(random, 261);
  const Matrix x = random.normal(7, 261);
  for (const bool transposed : {false, true}) {
    Matrix solved = dense::times(x, transposed ? dense::transposed(r) : r);
    loops.solve_right_upper(solved, r, transposed);
    CHECK_CLOSE(solved, x, 1e-13);
  }
}

TEST(symmetric_products_add_to_the_last_rows_of_a_triangle) {
  Workers workers;
  const Matrix a = Random(1).normal(150, 101);
  const Matrix expected = dense::lower(dense::inner(a, a));
  for (const Index last : {1, 5, 60, 101}) {
    Matrix sum = Matrix::Zero(101, 101);
    add_symmetric(workers, sum.bottomRows(last), 1, Form::atb, a.rightCols(last), a);
    CHECK_CLOSE(Matrix(dense::lower(sum).bottomRows(last)), Matrix(expected.bottomRows(last)),
                1e-14);
  }
}

TEST(cholesky_reads_only_the_lower_triangle) {
  Workers workers;
  Random random(1);
  Indices orders(std::begin(awkward_sizes), std::end(awkward_sizes));
  orders.push_back(337);  // It is halved twice.
  for (const Index n : orders) {
    const Case label(text("order ", n));
    const Matrix expected = random_upper(random, n);
    const Matrix a = dense::inner(expected, expected);
    Matrix r = dense::lower(a);
    CHECK(cholesky(workers, r));
    CHECK_CLOSE(r, expected, 1e-14);
    CHECK_CLOSE(log_determinant(r), 2 * real(n) * std::log(3 + real(n) / 4), 1e-13);
  }
}

TEST(cholesky_refuses_what_is_not_positive_definite) {
  Workers workers;
  for (const double entry : {0.0, -1.0, infinity, std::nan("")}) {
    for (const Index at : {0, 29}) {
      Matrix a = Matrix::Identity(30, 30);
      a(at, at) = entry;
      CHECK(!cholesky(workers, a));
    }
  }
}

TEST(jittered_cholesky_factors_a_singular_matrix) {
  Workers workers;
  Matrix columns = Random(1).normal(4, 27);
  columns.col(5).setZero();
  Matrix a = dense::inner(columns, columns);
  const Matrix r = jittered_cholesky(workers, a);
  CHECK_CLOSE(dense::inner(r, r), a, 1e-12);
  CHECK(r.col(5).norm() == 0);
  a(1, 1) = std::nan("");
  CHECK_THROWS(std::overflow_error, "overflow", jittered_cholesky(workers, a));
}

void check_triangle(const Matrix& a, Index columns, Index band = -1) {
  const Case label(text(a.rows(), "×", a.cols(), ", ", columns, " columns, band ", band));
  Workers workers;
  Matrix r = a;
  qr_in_place(workers, r, columns, band);
  const Matrix left = pick_cols(r, range(columns));
  CHECK_SAME(left, dense::upper(left));
  CHECK_CLOSE(dense::inner(r, r), dense::inner(a, a), 1e-13);
}

TEST(triangularize_keeps_inner_products) {
  Random random(1);
  for (const Index cols : awkward_sizes) {
    for (const Index rows : {1, 8, 31}) {
      for (const Index columns : {cols / 2, cols})
        check_triangle(random.normal(rows, cols), columns);
    }
  }
  check_triangle(random.normal(37, 129), 35);
  check_triangle(random.normal(35, 513), 34);

  Matrix deficient = pick_cols(random.normal(20, 3), {0, 1, 1, 2, 0, 2});
  deficient.col(3).setZero();
  check_triangle(deficient, 6);

  Matrix banded = random.normal(26, 24);
  for (Index j = 0; j < 21; ++j) banded.col(j).tail(20 - j).setZero();
  check_triangle(banded, 21, 5);
}

void check_spectrum(const Matrix& a) {
  const Index n = a.rows();
  Workers workers;
  const Eigenpairs found = symmetric_eigen(workers, dense::lower(a));
  CHECK(std::is_sorted(found.values.data(), found.values.data() + n, std::greater<>()));
  CHECK_CLOSE(dense::times(a, found.vectors),
              dense::times(found.vectors, dense::diagonal(found.values)), 1e-13);
  CHECK_CLOSE(dense::inner(found.vectors, found.vectors), Matrix::Identity(n, n), 1e-13);
}

TEST(spectrum_solves_the_eigenproblem) {
  Random random(1);
  for (const Index n : {0, 1, 2, 13, 50}) {
    const Case label(text("order ", n));
    const Matrix a = random_covariance(random, n);
    for (const double scale : {1.0, 0.0, -1e200, 1e-200}) check_spectrum(scale * a);
    check_spectrum(Matrix::Identity(n, n));
    check_spectrum(Matrix::Ones(n, n));
    for (const double tiny : {0.3, 0.6, 1.0, 2.5, 5.0}) {  // Eigenvalues that rounding makes equal.
      check_spectrum(Matrix::Identity(n, n) + Matrix::Constant(n, n, tiny * epsilon));
    }

    Matrix graded = a;
    Matrix close_pairs = Matrix::Zero(n, n);  // Wilkinson's matrix.
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < n; ++j) graded(i, j) *= std::pow(1e-3, real(2 * n - i - j));
      close_pairs(i, i) = std::abs(real(i - n / 2));
      if (i > 0) close_pairs(i, i - 1) = close_pairs(i - 1, i) = 1;
    }
    check_spectrum(graded);
    check_spectrum(close_pairs);
  }
}

TEST(spectrum_can_be_interrupted) {
  struct Interrupt {};
  Workers workers(1, [] { throw Interrupt(); });
  std::this_thread::sleep_for(std::chrono::milliseconds(60));  // Until a poll is due.
  bool interrupted = false;
  try {
    symmetric_eigen(workers, Matrix::Ones(3, 3));
  } catch (const Interrupt&) {
    interrupted = true;
  }
  CHECK(interrupted);
}

TEST(pivoted_cholesky_leaves_the_schur_complement_in_either_form) {
  constexpr Index size = 70;  // More steps than one batch holds.
  Random random(1);
  const Matrix a = dense::covariance(random.normal(size, size), Vector::Ones(size), 1);
  Indices order = range(size);
  random.shuffle(order);
  const Indices taken = head(order, 60);
  const Matrix rows = pick_rows(a, taken);
  const Matrix explained =
      dense::inner(rows, dense::times(dense::invert(pick(a, taken, taken)).matrix, rows));

  Workers workers;
  PivotedCholesky whole(workers, dense::lower(a));
  Matrix factor(size, count(taken));
  for (Index k = 0; k < count(taken); ++k) {
    whole.take(taken[k]);
    factor.col(k) = whole.last_column();
  }
  PivotedCholesky lazy(
      workers, a.diagonal(), [&](Index j, MatrixRef out) { out = a.col(j); }, factor.leftCols(5));
  for (Index k = 5; k < count(taken); ++k) lazy.take(taken[k]);

  CHECK_CLOSE(dense::times(factor, dense::transposed(factor)), explained, 1e-12);
  CHECK_CLOSE(lazy.factor(), factor, 1e-12);
  for (const PivotedCholesky* chol : {&whole, &lazy})
    CHECK_CLOSE(chol->left(), (a - explained).diagonal(), 1e-11);
}

}  // namespace
}  // namespace mrvr::test
