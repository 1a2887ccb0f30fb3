/* Mirrors features/planar/rectangle.py. */
#include "measure.h"

void retract(double *out, const double *homography, const double *change) {
    static const int entries[] = {2, 5, 0, 1, 3, 4, 6, 7};
    double move[9];
    identity(move, 3);
    EACH(i, 8) move[entries[i]] += change[i];
    multiply(out, homography, move, 3, 3, 3);
}

KERNEL(rectangle_image_lines) {
    const bool shared = described(call, ARGUMENT(2))->ndim == 1;
    const double *homographies = INPUT(0, "d:n33"), focal = NUMBER(3);
    const Point *points = INPUT(1, "D:m"), *normals = INPUT(2, shared ? "D:m" : "D:nm");
    Point *ray = output(call, "D:nm");
    double *line = output(call, "d:nm3"), *across = output(call, "d:nm");
    EACH(row, SIZE('n')) {
        const double *homography = homographies + 9 * row;
        double factor[9], inverse[9];
        identity(inverse, 3), solve(call, COPY(factor, homography, 9), inverse, 3, 3);
        EACH(i, SIZE('m')) {
            const Point normal = normals[shared ? i : row * SIZE('m') + i];
            const double plane_line[] = {creal(normal), cimag(normal), -inner(normal, points[i])};
            multiply(line, plane_line, inverse, 1, 3, 3);
            const double scale = focal / norm(point(line[0], line[1]));
            EACH(j, 3) *line++ *= scale;
            *ray++ = warp(homography, points[i]), *across++ = scale / warp_depth(homography, points[i]);
        }
    }
}
