/* Mirrors features/cards/glance.py. */
#include "measure.h"
#define MODULE "features.cards.glance"

enum { COLUMNS = 4, SIDE_POINTS = 4 * COLUMNS };

typedef struct {
    Lens lens;
    Window image;
    Point half;
    const Point *quads;
} Glance;

static Glance read_glance(Call *call) { /* binds n */
    REQUIRE(length(call, GLOBAL(_ALONG)) == COLUMNS);
    return (Glance){read_lens(call, FIELD(ARGUMENT(0), "_lens")), read_image(call, ARGUMENT(1)),
                    complex_number(call, FIELD(ARGUMENT(0), "_shape.half")), INPUT(2, "D:n4")};
}

/* Up to BATCH points of one card, through a 3x3 matrix of colours. */
static void look(Batch *colours, const Glance *glance, const double *homography, const Point *points, Index count,
                 const float *matrix) {
    float xs[BATCH] = {0}, ys[BATCH] = {0};
    const Index taps = (count + LANES - 1) / LANES;
    EACH(i, count) {
        const Point pixel = to_pixel(&glance->lens, warp(homography, points[i]));
        xs[i] = creal(pixel), ys[i] = cimag(pixel);
    }
    sample_colours(colours, &glance->image, xs, ys, taps * LANES);
    mix_channels(colours, matrix, taps);
}

KERNEL(glance_merit) {
    const Glance glance = read_glance(call);
    SIZE('p') = 3 * SIDE_POINTS;
    const Point *points = ARRAY(ARGUMENT(0), "_points", "D:p");
    const float *matrix = TABLE(_COLOURS, "f:33");
    const double clear = CONSTANT(_CLEAR), noise = CONSTANT(_NOISE), black = CONSTANT(_BLACK),
                 uneven = CONSTANT(_UNEVEN), one_way = CONSTANT(_ONE_WAY);
    const double stripe = NUMBER(ARGUMENT(0), "_shape.card.stripe") ? CONSTANT(_STRIPE) : 0;
    const double begins = PART(_STRIPE_CONTRAST, 0), full = PART(_STRIPE_CONTRAST, 1);
    double *merit = output(call, "d:n");
    EACH(row, SIZE('n')) {
        double homography[9], sides[4] = {0}, overall[3] = {0}, total = 0, weakest = INFINITY, dark[4], light[4];
        Batch colours;
        rectangle_homography(homography, glance.quads + 4 * row, glance.half);
        look(&colours, &glance, homography, points, 3 * SIDE_POINTS, matrix);
        EACH(i, SIDE_POINTS) {
            double step[3];
            EACH(c, 3) overall[c] += step[c] = ((float *)colours.of[c])[i] - ((float *)colours.of[c])[SIDE_POINTS + i];
            const double height = sqrt(dot(step, step, 3));
            sides[i / COLUMNS] += height / (height + clear) / COLUMNS, total += height + noise;
        }
        EACH(i, 4) {
            float *grey = (float *)colours.of[0] + 2 * SIDE_POINTS + i * COLUMNS;
            dark[i] = ranked(grey, COLUMNS, 1) + black, light[i] = ranked(grey, COLUMNS, 2) + black;
            weakest = at_most(sides[i], weakest), merit[row] -= uneven * sides[i] / 4;
        }
        const double middle = at_most(dark[1], dark[2]);
        const double ratio = at_most(light[0] / at_most(middle, dark[3]), light[3] / at_most(middle, dark[0]));
        merit[row] += weakest + one_way * sqrt(dot(overall, overall, 3)) / total +
                      stripe * clip((1 - ratio - begins) / (full - begins), 0, 1);
    }
}

KERNEL(glance_completed) {
    const Glance glance = read_glance(call);
    const Point *points = ARRAY(ARGUMENT(0), "_cut_points", "D:p"), *whole = ARRAY(ARGUMENT(0), "_whole", "D:k4");
    const float *matrix = TABLE(CHANNELS, "f:33");
    const double black = CONSTANT(_BLACK), darkness = CONSTANT(_CUT_DARKNESS),
                 least_turn = NUMBER(NULL, "geometry.planar._LEAST_TURN");
    const Index kinds = SIZE('k'), rows = SIZE('p') / COLUMNS, band_rows = rows - length(call, GLOBAL(_CUT_FACE));
    REQUIRE(SIZE('p') <= BATCH && kinds > 0 && band_rows >= kinds && band_rows % kinds == 0);
    Point *found = SCRATCH(Point, 4 * kinds * SIZE('n'));
    int64_t *source = SCRATCH(int64_t, kinds *SIZE('n')), count = 0;
    EACH(row, SIZE('n')) {
        double homography[9], face = INFINITY;
        Batch colours;
        rectangle_homography(homography, glance.quads + 4 * row, glance.half);
        look(&colours, &glance, homography, points, SIZE('p'), matrix);
        float *grey = (float *)colours.of[0];
        for (Index i = band_rows; i < rows; i++) face = at_most(ranked(grey + i * COLUMNS, COLUMNS, 1) + black, face);
        EACH(kind, kinds) {
            double band = 0;
            EACH(i, band_rows / kinds)
                band = at_least(ranked(grey + (kind * band_rows / kinds + i) * COLUMNS, COLUMNS, COLUMNS - 2) + black,
                                band);
            EACH(i, 4) found[4 * count + i] = warp(homography, whole[4 * kind + i]);
            if (band < darkness * face && is_convex(found + 4 * count, least_turn)) source[count++] = row;
        }
    }
    SIZE('f') = count;
    COPY((Point *)output(call, "D:f4"), found, 4 * count);
    COPY((int64_t *)output(call, "q:f"), source, count);
}
