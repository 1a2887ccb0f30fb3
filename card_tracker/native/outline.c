/* Mirrors features/cards/outline.py. */
#include "measure.h"
#define MODULE "features.cards.outline"

enum { TERMS = 8 };

typedef struct {
    Lens lens;
    Locator locator;
    Window image;
    Point centre, *feet, *strides;
    const double *points, *lines;
    double margin;
    Index count;
} Prober;

/* Reads the fitter, the image and the light table, which are the first three arguments. Binds m. */
static Prober read_prober(Call *call, Object probes) {
    Prober prober = {.lens = read_lens(call, FIELD(ARGUMENT(0), "_lens")),
                     .locator = read_locator(call),
                     .image = read_image(call, ARGUMENT(1)),
                     .margin = CONSTANT(_IMAGE_MARGIN),
                     .centre = complex_number(call, FIELD(ARGUMENT(0), "_centre"))};
    SIZE('v') = 256, prober.image.light = INPUT(2, "f:v");
    prober.points = input(call, item(call, probes, 0), "d:m3"),
    prober.lines = input(call, item(call, probes, 1), "d:m3");
    prober.count = SIZE('m'), prober.feet = SCRATCH(Point, prober.count), prober.strides = SCRATCH(Point, prober.count);
    return prober;
}

static void probe(Call *call, Edge *edges, double *across, bool *visible, const Prober *prober,
                  const double *homography, const double *steps) {
    const Lens *lens = &prober->lens;
    double inverse[9];
    invert_homography(call, inverse, homography);
    EACH(i, prober->count) {
        const double *at = prober->points + 3 * i, *line = prober->lines + 3 * i, margin = prober->margin * steps[i];
        const ImageLine seen =
            image_line(homography, inverse, point(at[0], at[1]), point(line[0], line[1]), lens->focal);
        const Point foot = prober->feet[i] = to_pixel(lens, seen.ray), apart = foot - prober->centre;
        const Point normal = point(seen.line[0], seen.line[1]) * (steps[i] / square(lens->focal));
        prober->strides[i] = to_pixel(lens, seen.ray + normal) - foot, across[i] = seen.across;
        visible[i] =
            fabs(creal(apart)) + margin < creal(prober->centre) && fabs(cimag(apart)) + margin < cimag(prober->centre);
    }
    locate_along(edges, &prober->locator, &prober->image, DECODED_AFTER, prober->feet, prober->strides, prober->count);
}

KERNEL(outline_locate) {
    const Prober prober = read_prober(call, ARGUMENT(4));
    const double *homographies = INPUT(3, "d:n33"), *steps = INPUT(5, "d:nm");
    const Index m = prober.count;
    Edge *edges = SCRATCH(Edge, SIZE('n') * m);
    double *across = output(call, "d:nm");
    bool *visible = output(call, "?:nm");
    Object second = pop(call), first = pop(call);
    EACH(row, SIZE('n'))
        probe(call, edges + row * m, across + row * m, visible + row * m, &prober, homographies + 9 * row,
              steps + row * m);
    output_edges(call, edges), push(call, first), push(call, second);
}

KERNEL(outline_fit) {
    const Prober prober = read_prober(call, FIELD(ARGUMENT(0), "_probes"));
    const double *design = ARRAY(ARGUMENT(0), "_design", "d:m8"), *homographies = INPUT(3, "d:n33"),
                 *blurs = INPUT(4, "d:n4");
    const int64_t *side = ARRAY(ARGUMENT(0), "side", "q:m");
    const Index m = prober.count;
    const Robust robust = read_robust(call, m, TERMS);
    const double ragged = CONSTANT(_RAGGED), bow = CONSTANT(_BOW), start_error = CONSTANT(_START_ERROR);
    const double most_sigma = CONSTANT(_MOST_SIGMA), most_distance = CONSTANT(_MOST_DISTANCE);
    const double least_blur = CONSTANT(_LEAST_BLUR), least_in_view = CONSTANT(_LEAST_IN_VIEW);
    double most_offset[2], blur_change[2];
    EACH(i, 2) most_offset[i] = PART(_MOST_OFFSET, i), blur_change[i] = PART(_BLUR_CHANGE, i);
    EACH(i, m) REQUIRE(side[i] >= 0 && side[i] < 4);

    double *fitted = output(call, "d:n33"), *new_blur = output(call, "d:n4"), *support = output(call, "d:n4");
    bool *agrees = output(call, "?:nm"), *visible = SCRATCH(bool, m);
    float *inside = output(call, "f:nm3"), *contrast = output(call, "f:nm3"), *lasting = output(call, "f:nm");
    double *columns = SCRATCH(double, (TERMS + 1) * m), *offset = columns + TERMS * m, *steps = SCRATCH(double, m);
    double *across = SCRATCH(double, m), *variance = SCRATCH(double, m), *weight = SCRATCH(double, m);
    double *misses = SCRATCH(double, m);
    Edge *edges = SCRATCH(Edge, m);
    for (Index row = 0; row < SIZE('n'); row++, agrees += m) {
        const double *blur = blurs + 4 * row, tap = (blur[0] + blur[1] + blur[2] + blur[3]) / 4;
        double scale = 0, change[TERMS], information[TERMS * TERMS] = {0};
        EACH(i, m) steps[i] = blur[side[i]];
        probe(call, edges, across, visible, &prober, homographies + 9 * row, steps);
        EACH(i, m) {
            EACH(j, TERMS) columns[j * m + i] = design[TERMS * i + j] * across[i];
            offset[i] = edges[i].offset * steps[i], scale += across[i] / m;
            agrees[i] = visible[i] && fabs(offset[i]) < most_offset[0] * steps[i] + most_offset[1] * across[i];
            variance[i] =
                agrees[i] ? (square(edges[i].sigma) + ragged) * square(steps[i]) + square(bow * across[i]) : INFINITY;
        }
        EACH(i, TERMS) information[i * (TERMS + 1)] = square(scale / (start_error * tap));
        robust_fit(call, &robust, columns, variance, tap, change, information, weight, misses);
        double seen[4] = {0}, spread[4] = {0}, in_view[4] = {0}, all[4] = {0};
        EACH(i, m) {
            agrees[i] &= misses[i] < square(robust.outlier) && edges[i].sigma < most_sigma &&
                         fabs(robust.residual[i]) < most_distance * steps[i] + bow * across[i];
            seen[side[i]] += agrees[i], in_view[side[i]] += visible[i], all[side[i]]++;
            spread[side[i]] += agrees[i] * clip(edges[i].variance, blur_change[0], blur_change[1]);
            EACH(c, 3) *inside++ = edges[i].inside[c], *contrast++ = edges[i].contrast[c];
            *lasting++ = edges[i].lasting;
        }
        nudged(fitted + 9 * row, homographies + 9 * row, change);
        EACH(i, 4) {
            new_blur[4 * row + i] = at_least(blur[i] * sqrt((spread[i] + 1) / (seen[i] + 1)), least_blur);
            support[4 * row + i] = seen[i] / at_least(in_view[i], least_in_view * all[i]);
        }
    }
    apply(call, GLOBAL(Outline), 7);
}
