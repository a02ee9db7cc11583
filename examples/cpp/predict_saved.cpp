// Predicts at one point from a saved model, such as that of examples/train_for_cpp.py.
#include <exception>
#include <iostream>
#include <mrvr/model.hpp>
#include <sstream>

int main(int argc, char** argv) {
  if (argc < 3) {
    std::cerr << "Usage: predict_saved <model file> <one value for each input>\n";
    return 2;
  }
  Eigen::MatrixXd point(1, argc - 2);
  for (int i = 2; i < argc; ++i) {
    std::istringstream word(argv[i]);
    if (!(word >> point(0, i - 2)) || !word.eof()) {
      std::cerr << argv[i] << " is not a number\n";
      return 2;
    }
  }

  try {
    const mrvr::Model model = mrvr::load(argv[1]);
    const mrvr::Prediction prediction = model.predict_std(point);
    for (Eigen::Index v = 0; v < model.n_outputs(); ++v) {
      std::cout << "  output " << v << ": mean " << prediction.mean(0, v) << "  std "
                << prediction.std(0, v) << "\n";
    }
  } catch (const std::exception& error) {
    std::cerr << error.what() << "\n";
    return 1;
  }
}
