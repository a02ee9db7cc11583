/* Predicts at one point with the header that examples/train_for_cpp.py exports:
 *   cc -std=c99 -O2 -I <the folder of arm.h> predict_exported.c -lm -o predict_exported */
#include <stdio.h>

#include "arm.h"

int main(void) {
  const double angles[arm_N_INPUTS] = {0.5, 1.0};
  double mean[arm_N_OUTPUTS], std[arm_N_OUTPUTS];
  arm_predict_std(angles, mean, std);
  for (int v = 0; v < arm_N_OUTPUTS; ++v) {
    printf("  output %d: mean %g  std %g\n", v, mean[v], std[v]);
  }
  return 0;
}
