/* Mirrors geometry/se3.py. */
#include "geometry.h"

void perturb(double *out, const double *pose, const double *change) {
    double angle = sqrt(dot(change + 3, change + 3, 3)), sine = sin(angle), versine = 1 - cos(angle), axis[3];
    EACH(i, 3) axis[i] = angle == 0 ? 0 : change[3 + i] / angle;
    EACH(j, 3) {
        double column[] = {pose[j], pose[4 + j], pose[8 + j]}, once[3], twice[3];
        cross3(once, axis, column), cross3(twice, axis, once);
        EACH(i, 3) out[4 * i + j] = column[i] + sine * once[i] + versine * twice[i];
        out[4 * j + 3] = pose[4 * j + 3] + change[j], out[12 + j] = 0;
    }
    out[15] = 1;
}

KERNEL(se3_perturb) {
    const double *pose = INPUT(0, "d:*44"), *change = INPUT(1, "d:*6");
    double *out = output(call, "d:*44");
    EACH(i, SIZE('*')) perturb(out + 16 * i, pose + 16 * i, change + 6 * i);
}
