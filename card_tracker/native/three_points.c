/* Mirrors geometry/three_points.py. */
#include "geometry.h"

static void quartic_roots(double *roots, double top, double b, double c, double d, double e) {
    b /= top, c /= top, d /= top, e /= top;
    const double shift = b / 4, s = shift * shift;
    const double p = c - 6 * s, q = d - shift * (2 * c - 8 * s), r = e - shift * d + s * (c - 3 * s);
    const double spread = p * p / 9 + 4 * r / 3, skew = p * (p * p / 27 - 4 * r / 3) + q * q / 2;
    const double excess = skew * skew - spread * spread * spread, size = sqrt(fabs(excess));
    const double cube_root = excess > 0 ? cbrt(skew + copysign(size, skew)) : 0;
    const double root = excess > 0 ? cube_root + spread / cube_root : 2 * sqrt(fabs(spread)) * cos(atan2(size, skew) / 3);
    const double resolvent = at_least(root - 2 * p / 3, 0);
    const double tilt = copysign(sqrt(at_least(square(resolvent + p) - 4 * r, 0)), q);
    EACH(i, 4) {
        const double first = i < 2 ? 1 : -1, second = i % 2 ? -1 : 1;
        const double gap = sqrt(at_least(-resolvent - 2 * p - 2 * first * tilt, 0));
        roots[i] = (first * sqrt(resolvent) + second * gap) / 2 - shift;
    }
}

static double squared_gap(const double *a, const double *b) {
    return square(a[0] - b[0]) + square(a[1] - b[1]) + square(a[2] - b[2]);
}

KERNEL(three_points_place_triangles) {
    const double *sides = INPUT(0, "d:3n"), *bearings = INPUT(1, "d:m33"), slack = NUMBER(2);
    const Index n = SIZE('n'), m = SIZE('m');
    double *ranges = SCRATCH(double, 4 * m * n * 3); /* by root, triple and triangle; zero where there is no solution */
    Index count = 0;
    EACH(triple, m) {
        const double *unit = bearings + 9 * triple;
        const double e = squared_gap(unit + 3, unit), f = squared_gap(unit + 6, unit), g = squared_gap(unit + 6, unit + 3);
        EACH(j, n) {
            const double ratio = sides[n + j] / sides[j], lean = (sides[j] + sides[n + j] - sides[2 * n + j]) / sides[j];
            const double n1 = (lean - 1) * e + g, d1 = 2 - g, d0 = f - g, n0 = n1 - f, s0 = f - ratio * e;
            const double s1 = -ratio * e, q2 = d1 * d1, q1 = 2 * d1 * d0, q0 = d0 * d0, m1 = n1 + f * d1, m0 = n0 + f * d0;
            double roots[4];
            quartic_roots(roots, lean * lean - ratio * q2, lean * (n1 + m1) - ratio * q1 + s1 * q2,
                          lean * (n0 + m0) + n1 * m1 - ratio * q0 + s1 * q1 + s0 * q2,
                          n1 * m0 + n0 * m1 + s1 * q0 + s0 * q1, n0 * m0 + s0 * q0);
            EACH(root, 4) {
                const double x = roots[root], first = x * x + (1 + x) * e, squared = f * (f / 4 - 1) + ratio * first;
                const double above = (lean * x + n1) * x + n0, below = d1 * x + d0;
                const double y = copysign(sqrt(at_least(squared, 0)), (above + f / 2 * below) * below) - f / 2;
                const double range = sqrt(sides[j] / first);
                if (fabs(above - y * below) - at_most(squared, 0) < slack * first && x > -1 && y > -1 && range > 0) {
                    double *own = ranges + 3 * ((root * m + triple) * n + j);
                    own[0] = range, own[1] = (1 + x) * range, own[2] = (1 + y) * range, count++;
                }
            }
        }
    }
    SIZE('k') = count;
    int64_t *triples = output(call, "q:k"), *triangles = output(call, "q:k");
    double *corners = output(call, "d:k33");
    EACH(slot, 4 * m * n)
        if (ranges[3 * slot] > 0) {
            const Index triple = slot / n % m;
            *triples++ = triple, *triangles++ = slot % n;
            EACH(i, 9) *corners++ = bearings[9 * triple + i] * ranges[3 * slot + i / 3];
        }
}

static void span(double *spans, const double *triangle) {
    EACH(i, 3) spans[i] = triangle[3 + i] - triangle[i], spans[3 + i] = triangle[6 + i] - triangle[i];
    cross3(spans + 6, spans, spans + 3), COPY(spans + 9, triangle, 3);
}

KERNEL(three_points_nearest_rays) {
    const double *placed = INPUT(0, "d:n33"), *sums = INPUT(1, "d:nk4");
    const Point *rays = INPUT(2, "D:s");
    const int64_t *taken = INPUT(3, "q:n3");
    const double least_depth = NUMBER(4);
    const Index others = SIZE('k'), count = SIZE('s');
    int64_t *nearest = output(call, "q:nk");
    double *gaps = output(call, "d:nk");
    EACH(row, SIZE('n')) {
        double spans[12], place[3];
        span(spans, placed + 9 * row);
        const int64_t *own = taken + 3 * row;
        EACH(j, others) {
            multiply(place, sums + 4 * (row * others + j), spans, 1, 4, 3);
            const Point ray = to_ray(place, least_depth);
            double least = INFINITY;
            EACH(i, count) {
                const double gap = inner(ray - rays[i], ray - rays[i]);
                if (gap < least && i != own[0] && i != own[1] && i != own[2]) least = gap, nearest[row * others + j] = i;
            }
            gaps[row * others + j] = sqrt(least);
        }
    }
}

static void find_axes(double *axes, double *middle, const double *triangle) {
    span(axes, triangle), cross3(axes + 3, axes + 6, axes);
    EACH(i, 3) {
        const double length = sqrt(dot(axes + 3 * i, axes + 3 * i, 3));
        EACH(j, 3) axes[3 * i + j] /= length;
        middle[i] = (triangle[i] + triangle[3 + i] + triangle[6 + i]) / 3;
    }
}

KERNEL(three_points_pose_between) {
    const double *placed = INPUT(0, "d:n33"), *model = INPUT(1, "d:n33");
    double *poses = output(call, "d:n44");
    EACH(row, SIZE('n')) {
        double to[12], from[12], target[3], source[3], *pose = poses + 16 * row;
        find_axes(to, target, placed + 9 * row), find_axes(from, source, model + 9 * row);
        EACH(i, 3) {
            EACH(j, 3) pose[4 * i + j] = to[i] * from[j] + to[3 + i] * from[3 + j] + to[6 + i] * from[6 + j];
            pose[4 * i + 3] = target[i] - dot(pose + 4 * i, source, 3);
        }
        pose[15] = 1;
    }
}
