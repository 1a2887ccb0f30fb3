/* Mirrors features/cards/shape.py. */
#include "measure.h"

static void nudge(double *out, const double *change) {
    static const int entries[] = {2, 5, 0, 1, 3, 4, 6, 7};
    identity(out, 3);
    EACH(i, 8) out[entries[i]] += change[i];
}

void nudged(double *out, const double *homography, const double *change) {
    double move[9];
    nudge(move, change);
    multiply(out, homography, move, 3, 3, 3);
}

void invert_homography(Call *call, double *out, const double *homography) {
    double factor[9];
    identity(out, 3);
    solve(call, COPY(factor, homography, 9), out, 3, 3);
}
