/* Mirrors features/cards/memory.py. */
#include "measure.h"
#define MODULE "features.cards.memory"

static double bow(const Shutter *shutter, const Point *corners, const Point *rates) {
    double first = INFINITY, last = -INFINITY, swing = 0;
    EACH(i, 4) {
        double delay = row_delay(shutter, corners[i]);
        first = at_most(delay, first), last = at_least(delay, last);
        swing = at_least(norm(rates[i] - (rates[0] + rates[1] + rates[2] + rates[3]) / 4), swing);
    }
    return (last - first) * swing * shutter->lens.focal / 8;
}

KERNEL(memory_expect_from) {
    const Shutter shutter = read_shutter(call, ARGUMENT(0));
    Object shape = ARGUMENT(1), cards = ARGUMENT(2), predicted = ARGUMENT(3);
    const double *poses = ARRAY(predicted, "pose", "d:t44"), *velocities = ARRAY(predicted, "velocity", "d:t6");
    const double *accelerations = ARRAY(predicted, "acceleration", "d:t6");
    const double *covariances = ARRAY(predicted, "velocity_covariance", "d:t66"), stamp = NUMBER(predicted, "stamp");
    const double *model = ARRAY(shape, "card.corners", "d:43"), unit = NUMBER(shape, "unit");
    const double kept = CONSTANT(_KEPT_MISFIT);
    SIZE('n') = length(call, cards);
    Point *corners = output(call, "D:n4"), *rates = output(call, "D:n4");
    double *spread = output(call, "d:n"), *eye = output(call, "d:n3"), *bend = output(call, "d:n");
    bool *tracked = output(call, "?:n");
    EACH(row, SIZE('n')) {
        Object card = item(call, cards, row);
        const Point *last = ARRAY(card, "corners", "D:4");
        const double track = number(call, item(call, ARGUMENT(4), row)), lapse = stamp - NUMBER(card, "stamp");
        double pose[16], earlier[16], velocity[6] = {0}, acceleration[6] = {0}, before[6], back[6], variance;
        Point drift = 0;
        REQUIRE(track < SIZE('t'));
        if ((tracked[row] = track >= 0)) {
            const Index at = track;
            COPY(pose, poses + 16 * at, 16), COPY(velocity, velocities + 6 * at, 6);
            COPY(acceleration, accelerations + 6 * at, 6);
            variance = covariances[36 * at] + covariances[36 * at + 7] + covariances[36 * at + 35] * unit * unit;
        } else {
            double homography[9];
            rectangle_homography(homography, last, complex_number(call, FIELD(shape, "half")));
            EACH(i, 9) homography[i] /= i % 3 < 2 ? unit : 1;
            pose_from_homography(pose, homography);
            variance = 2 * square(CONSTANT(_UNKNOWN_SPEED) * pose[11]);
        }
        if (!NUMBER(card, "age") && !tracked[row]) drift = complex_number(call, FIELD(card, "drift"));
        EACH(i, 6) before[i] = velocity[i] - lapse * acceleration[i], back[i] = -lapse * (velocity[i] + before[i]) / 2;
        perturb(earlier, pose, back);
        const double depth = at_least(pose[11], 1e-3);
        EACH(i, 4) {
            double seen[3];
            expose(seen, &shutter, pose, velocity, model + 3 * i);
            Point now = to_ray(seen, shutter.lens.least_depth);
            expose(seen, &shutter, earlier, before, model + 3 * i);
            Point then = to_ray(seen, shutter.lens.least_depth);
            rates[4 * row + i] =
                (now - then) / lapse + lapse / 2 * point(acceleration[0], acceleration[1]) / depth + drift;
            corners[4 * row + i] = now + (tracked[row] ? kept : 1) * (last[i] - then);
        }
        if (shutter.readout_time) bend[row] = bow(&shutter, corners + 4 * row, rates + 4 * row);
        spread[row] = shutter.lens.focal / depth * lapse * sqrt(variance);
        EACH(i, 3)
            EACH(j, 3) eye[3 * row + j] -= pose[4 * i + 3] * pose[4 * i + j] / unit;
    }
    apply(call, GLOBAL(Expectation), 6);
}
