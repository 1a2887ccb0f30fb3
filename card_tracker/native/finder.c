/* Mirrors features/cards/finder.py. */
#include "geometry.h"
#define MODULE "features.cards.finder"

KERNEL(finder_misfit) {
    Object shape = FIELD(ARGUMENT(0), "_shape");
    const Lens lens = read_lens(call, FIELD(ARGUMENT(0), "_lens"));
    const Point *quads = INPUT(1, "D:n4"), half = complex_number(call, FIELD(shape, "half"));
    const double *focals = ARRAY(ARGUMENT(0), "_focals", "d:f"), *model = ARRAY(shape, "card.corners", "d:43");
    const double unit = NUMBER(shape, "unit"), steps = number(call, ARGUMENT(2)) ? CONSTANT(_POSE_STEPS) : 0;
    double *misfit = output(call, "d:n"), *facing = output(call, "d:n");
    double points[8 * 3], lines[8 * 3] = {0}, columns[7 * 8];
    EACH(i, 8) COPY(points + 3 * i, model + 3 * (i / 2), 3), lines[3 * i + i % 2] = 1;
    const Constraints constraints = {points, lines, NULL, 8, NUMBER(NULL, "geometry.constraints._NEAREST")};
    const double *damping = ARRAY(NULL, "geometry.constraints._DAMPING", "d:66");
    EACH(row, SIZE('n'))
        EACH(guess, SIZE('f')) {
            Point rays[4];
            double homography[9], pose[16], squares = 0;
            EACH(i, 4) {
                rays[i] = quads[4 * row + i] / focals[guess];
                lines[6 * i + 2] = -creal(rays[i]), lines[6 * i + 5] = -cimag(rays[i]);
            }
            rectangle_homography(homography, rays, half);
            EACH(i, 9) homography[i] /= i % 3 < 2 ? unit : 1;
            pose_from_homography(pose, homography);
            EACH(step, steps) improve_pose(call, pose, columns, &constraints, NULL, damping);
            const double sight[] = {pose[3], pose[7], pose[11]}, normal[] = {pose[2], pose[6], pose[10]};
            EACH(i, 4) {
                double seen[3];
                rotate(seen, pose, model + 3 * i);
                EACH(j, 3) seen[j] += sight[j];
                const Point miss = to_ray(seen, lens.least_depth) - rays[i];
                squares += inner(miss, miss);
            }
            const double own = sqrt(squares / 4) * focals[guess] * lens.focal;
            if (!guess || own < misfit[row] || isnan(own)) misfit[row] = own;
            if (!guess) facing[row] = fabs(dot(normal, sight, 3)) / sqrt(dot(sight, sight, 3));
        }
}

KERNEL(finder_distinct) {
    const Point *quads = INPUT(0, "D:n4");
    const double alike = number(call, ARGUMENT(1));
    Point *marks = SCRATCH(Point, 4 * SIZE('n')), *kept = SCRATCH(Point, 4 * SIZE('n'));
    Index count = 0;
    EACH(row, SIZE('n')) {
        const Point *quad = quads + 4 * row, falling = (quad[0] - quad[2]) / 2, rising = (quad[1] - quad[3]) / 2;
        const Point own[] = {(quad[0] + quad[1] + quad[2] + quad[3]) / 4, norm(falling), norm(rising),
                             norm(falling + rising)};
        bool same = false;
        for (const Point *other = marks; other < marks + 4 * row && !same; other += 4) {
            same = true;
            for (int i = 0; i < 4 && same; i++) same = inner(own[i] - other[i], own[i] - other[i]) < alike * alike;
        }
        COPY(marks + 4 * row, own, 4);
        if (!same) COPY(kept + 4 * count++, quad, 4);
    }
    SIZE('k') = count;
    COPY((Point *)output(call, "D:k4"), kept, 4 * count);
}
