/* Mirrors geometry/planar.py. */
#include "geometry.h"

KERNEL(planar_homogeneous) {
    const Point *points = INPUT(0, "D:*");
    double last = NUMBER(1), *out = output(call, "d:*3");
    EACH(i, SIZE('*')) out[3 * i] = creal(points[i]), out[3 * i + 1] = cimag(points[i]), out[3 * i + 2] = last;
}

KERNEL(planar_warp) {
    bool shared = described(call, ARGUMENT(1))->ndim == 1;
    const double *homography = INPUT(0, "d:*33");
    const Point *points = INPUT(1, shared ? "D:m" : "D:*m");
    Point *out = output(call, "D:*m");
    Index m = SIZE('m');
    EACH(i, SIZE('*'))
        EACH(j, m) out[i * m + j] = warp(homography + 9 * i, points[shared ? j : i * m + j]);
}

static void rectangle_homography(double *out, const Point *corners, Point half) {
    static const double signs[4][3] = {{-1, 1, 1}, {1, 1, 1}, {1, -1, 1}, {-1, -1, 1}};
    Point falling = corners[2] - corners[0], rising = corners[3] - corners[1], offset = corners[1] - corners[0];
    double area = cross(falling, rising), first = cross(offset, rising) / area, second = cross(offset, falling) / area;
    double depths[] = {1 - first, 1 - second, first, second}, sizes[] = {creal(half), cimag(half), 1};
    EACH(i, 9) out[i] = 0;
    EACH(corner, 4) {
        double vector[] = {creal(corners[corner]), cimag(corners[corner]), 1};
        EACH(i, 3)
            EACH(j, 3) out[3 * i + j] += vector[i] * depths[corner] * signs[corner][j];
    }
    EACH(i, 9) out[i] /= 2 * sizes[i % 3];
}

KERNEL(planar_rectangle_homography) {
    const Point *corners = INPUT(0, "D:*4"), half = complex_number(call, ARGUMENT(1));
    double *out = output(call, "d:*33");
    EACH(i, SIZE('*')) rectangle_homography(out + 9 * i, corners + 4 * i, half);
}

static void pose_from_homography(double *pose, const double *homography) {
    double axes[3][3], sight[3], receding[2];
    transpose(axes[0], homography, 3, 3);
    double range = sqrt(dot(axes[2], axes[2], 3));
    EACH(i, 3) sight[i] = axes[2][i] / range;
    EACH(j, 2) {
        receding[j] = dot(sight, axes[j], 3) / range;
        EACH(i, 3) axes[j][i] = axes[j][i] / range - sight[i] * receding[j];
    }
    double xx = dot(axes[0], axes[0], 3), yy = dot(axes[1], axes[1], 3);
    Point squeeze = point(yy - xx, 0 - 2 * dot(axes[0], axes[1], 3)), slope = csqrt(squeeze);
    double nearness = sqrt((xx + yy + norm(squeeze)) / 2);
    if (inner(slope, point(receding[0], receding[1])) < 0) slope = -slope;
    EACH(j, 2)
        EACH(i, 3) axes[j][i] = (axes[j][i] + sight[i] * (j ? cimag(slope) : creal(slope))) / nearness;
    cross3(axes[2], axes[0], axes[1]);
    identity(pose, 4);
    EACH(i, 3)
        EACH(j, 4) pose[4 * i + j] = j < 3 ? axes[j][i] : sight[i] / nearness;
}

KERNEL(planar_pose_from_homography) {
    const double *homography = INPUT(0, "d:*33");
    double *pose = output(call, "d:*44");
    EACH(i, SIZE('*')) pose_from_homography(pose + 16 * i, homography + 9 * i);
}

static bool is_convex(const Point *corners, double least_turn) {
    Point runs[4];
    double longest = 0;
    EACH(i, 4) runs[i] = corners[(i + 1) % 4] - corners[i], longest = at_least(longest, inner(runs[i], runs[i]));
    EACH(i, 4)
        if (!(cross(runs[i], runs[(i + 1) % 4]) > least_turn * longest)) return false;
    return true;
}

KERNEL(planar_is_convex) {
    const Point *corners = INPUT(0, "D:*4");
    double least_turn = NUMBER(1);
    bool *out = output(call, "?:*");
    EACH(i, SIZE('*')) out[i] = is_convex(corners + 4 * i, least_turn);
}
