// Calls all of the public interface, and prints what test_compiled.py asks Python for too.
// Usage: tour <a folder with the file data> <rows>
#include <fstream>
#include <iostream>
#include <mrvr/mrvr.hpp>

namespace {

template <class Values>
void show(const char* name, const Values& values) {
  std::cout << name;
  for (const auto& value : values) std::cout << ' ' << value;
  std::cout << '\n';
}

void show(const char* name, const Eigen::MatrixXd& values) {
  std::cout << name;
  for (Eigen::Index i = 0; i < values.size(); ++i)
    std::cout << ' ' << values(i / values.cols(), i % values.cols());
  std::cout << '\n';
}

template <class Error, class Call>
bool throws(const Call& call) {
  try {
    call();
  } catch (const Error&) {
    return true;
  }
  return false;
}

}  // namespace

int main(int /*argc*/, char** argv) {
  const std::filesystem::path folder = argv[1];
  Eigen::MatrixXd data(std::stoi(argv[2]), 5);
  std::ifstream file(folder / "data");
  for (Eigen::Index i = 0; i < data.size(); ++i) file >> data(i / 5, i % 5);
  const Eigen::MatrixXd x = data.leftCols(3);
  const Eigen::MatrixXd y = data.rightCols(2);
  const Eigen::MatrixXd at = 1.5 * x.topRows(3);
  const Eigen::VectorXd weights = Eigen::VectorXd::LinSpaced(3, 1, 3);
  std::cout.precision(17);

  mrvr::Options options;
  options.robust = true;
  options.whiten = true;
  options.input_names = {"p", "q", "r"};
  options.output_names = {"a", "b"};
  options.sample_weight = Eigen::VectorXd::Constant(x.rows(), 2);
  for (Eigen::Index i = 0; i < x.rows(); ++i) options.groups.push_back(i / 2);
  int reports = 0;
  options.callback = [&](const mrvr::Progress& /*progress*/) { return ++reports < 0; };
  const mrvr::Model fitted = mrvr::fit(x, y, options);
  fitted.save(folder / "model");
  fitted.export_c(folder / "model.h");
  const mrvr::Model model = mrvr::load(folder / "model").parts().at(0);

  show("predict", model.predict(at));
  show("std", model.predict_std(at, true, weights).std);
  show("low", model.predict_interval(at, 0.5, false).low);
  show("cov", model.predict_cov(at).at(2));
  show("joint_cov", model.predict_joint_cov(at).at(1));
  show("sample", model.sample(at, 2, 7).at(1));
  show("gradient", model.gradient(at).at(2));
  show("gradient_std", model.gradient_std(at).at(2));
  show("intercept", model.intercept());
  show("noise_cov", model.noise_cov());
  show("noise_std", model.noise_std());
  show("validated_rmse", model.validated_rmse());
  show("outliers", model.outliers());
  show("outputs", model.outputs());
  show("output_names", model.output_names());
  show("relevance_indices", model.relevance_indices());
  show("relevance_vectors", model.relevance_vectors());
  show("centres", model.centres());
  show("weights", model.weights());
  show("alpha", model.alpha());
  show("length_scale", model.length_scale());
  show("log_evidence", std::vector{model.log_evidence()});
  show("projection", model.projection());
  show("input_names", model.input_names());
  show("intercept_alpha", std::vector{model.intercept_alpha()});
  show("n_iter", std::vector{model.n_iter()});
  show("last_gain", std::vector{model.history().back().gain});
  show("sizes", std::vector{model.n_inputs(), model.n_outputs()});
  options.kernel = mrvr::Kernel::linear;
  show("coef", mrvr::fit(x, y, options).coef());
  options.kernel = model.kernel();
  show("refit", mrvr::fit(x, y, options, model).predict(at));
  std::ofstream(folder / "report") << model;

  const mrvr::Model own_kernel = [&] {  // Its options are gone before it predicts.
    mrvr::Options own;
    own.kernel = mrvr::Kernel::callable;
    own.kernel_function = [](const Eigen::MatrixXd& a, const Eigen::MatrixXd& b) {
      return Eigen::MatrixXd(a.lazyProduct(b.transpose()));
    };
    own.noise_cov = Eigen::Matrix2d{{0.5, 0.1}, {0.1, 0.4}};
    return mrvr::fit(x, y, own);
  }();
  show("own_kernel", own_kernel.predict(at));

  mrvr::Options columns;
  columns.categorical = {0};
  columns.periodic = {{1, 4}};
  columns.missing = mrvr::Missing::impute;
  columns.output_range = {{-2, 2}};
  Eigen::MatrixXd mixed = x;
  mixed.col(0) = x.col(0).array().floor();
  mixed(1, 2) = std::numeric_limits<double>::quiet_NaN();
  const mrvr::Model of_mixed = mrvr::fit(mixed, y.leftCols(1), columns);
  show("mixed", of_mixed.predict_std(mixed.topRows(3)).std);
  show("level", std::vector{of_mixed.levels(0).at("-2")});

  mrvr::Options spectra;
  spectra.spectra = true;
  show("novelty", mrvr::fit(x, y, spectra).novelty(at));

  mrvr::Options exact;
  exact.noise_cov = Eigen::MatrixXd::Zero(1, 1);
  show("exact", mrvr::fit(x, y.leftCols(1), exact).predict_std(at).std);

  mrvr::Options single;
  single.precision = mrvr::Precision::float32;
  const mrvr::Model for_float = mrvr::fit(x, y.leftCols(1), single);
  for_float.save(folder / "single");
  for_float.export_c(folder / "single.h", "model", mrvr::Precision::float32);

  options.callback = [](const mrvr::Progress& /*progress*/) -> bool { throw 3; };
  const bool errors_cross =
      throws<int>([&] { mrvr::fit(x, y, options); }) &&
      throws<std::invalid_argument>([&] { mrvr::fit(x, at); }) &&
      throws<std::filesystem::filesystem_error>([&] { mrvr::load(folder / "absent"); });
  return errors_cross && reports > 0 && model.converged() && !model.interpolates() ? 0 : 1;
}
