// Fits two noisy curves at once, and predicts them with error bars.
#include <cmath>
#include <iostream>
#include <mrvr/mrvr.hpp>
#include <random>

int main() {
  const Eigen::VectorXd x = Eigen::VectorXd::LinSpaced(40, -4, 4);
  Eigen::MatrixXd y(x.size(), 2);
  std::mt19937 generator(0);
  std::normal_distribution<double> noise(0, 0.1);
  for (Eigen::Index i = 0; i < x.size(); ++i) {
    y(i, 0) = std::sin(x[i]) + noise(generator);
    y(i, 1) = std::cos(x[i]) + noise(generator);
  }

  mrvr::Options options;  // Whatever is not set is chosen from the data.
  options.output_names = {"sine", "cosine"};
  const mrvr::Model model = mrvr::fit(x, y, options);
  std::cout << model << "\n\n";

  const Eigen::VectorXd points = Eigen::VectorXd::LinSpaced(3, 0, 2);
  const mrvr::Prediction prediction = model.predict_std(points);
  std::cout << "mean\n" << prediction.mean << "\nstd\n" << prediction.std << "\n";
}
