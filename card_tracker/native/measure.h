/* What other kernels use of card_tracker.features. */
#ifndef MEASURE_H
#define MEASURE_H
#include "geometry.h"

/* OpenCV's default border, which mirrors about the last pixel. Far outside, any pixel will do. */
INLINE Index reflect(Index position, Index count) {
    position = position < 0 ? -position : position >= count ? 2 * count - 2 - position : position;
    return position < 0 || position >= count ? 0 : position;
}

typedef struct { /* a box of a BGR image, at least two pixels a side */
    const uint8_t *pixels;
    Index stride;
    int width, height;
    Point origin;
    const float *light;
} Window;

Window read_image(Call *call, Object image);
Window read_window(Call *call, Object window);

/* Bilinear interpolation. Outside a picture, which is at least two pixels a side, the nearest pixel repeats. */
enum { MOST_TAPS = 32, BATCH = MOST_TAPS * LANES };
typedef struct { /* three channels of up to BATCH samples; of profiles, by tap and then profile */
    Lanes of[3][MOST_TAPS];
} Batch;
typedef enum { ENCODED, DECODED_AFTER, DECODED_BEFORE } Decoding; /* after rounding, or before interpolating */

void sample_greys(float *out, const float *picture, Index width, Index height, const float *xs, const float *ys,
                  Index count);
void sample_colours(Batch *out, const Window *window, const float *xs, const float *ys, Index count);
/* Up to LANES profiles, each at `foot + stride * taps`. */
void sample_profiles(Batch *out, const Window *window, Decoding decoding, const Point *feet, const Point *strides,
                     Index count, const float *taps, Index tap_count);
/* In place, by a 3x3 matrix on the right. */
INLINE void mix_channels(Batch *batch, const float *matrix, Index taps) {
    EACH(tap, taps) {
        const Lanes blue = batch->of[0][tap], green = batch->of[1][tap], red = batch->of[2][tap];
        EACH(c, 3) batch->of[c][tap] = blue * matrix[c] + green * matrix[3 + c] + red * matrix[6 + c];
    }
}

typedef struct {
    const float *taps, *channels, *slopes, *nearness, *filters;
    Index tap_count, places, span, filter_count;
    float density, noise, darkest, clear, clutter_gain, noise_gain;
} Locator;

typedef struct {
    float offset, sigma, variance, inside[3], contrast[3], lasting;
} Edge;

Locator read_locator(Call *call);
void locate_along(Edge *edges, const Locator *locator, const Window *window, Decoding decoding, const Point *feet,
                  const Point *strides, Index count);
void output_edges(Call *call, const Edge *edges); /* as one Edges of shape (n, m) */

typedef struct {
    Index count, unknowns, rounds;
    const double *slacks;
    double outlier, tolerance, slack_share, *weighted, *residual, *normal;
} Robust;

Robust read_robust(Call *call, Index count, Index unknowns);
/* `columns` is (unknowns + 1, count), and `information` holds the prior on entry. Leaves `robust->residual`. */
void robust_fit(Call *call, const Robust *robust, const double *columns, const double *variance, double tap,
                double *change, double *information, double *weight, double *misses);

typedef struct {
    double line[3], across;
    Point ray;
} ImageLine;

void nudged(double *out, const double *homography, const double *change); /* homography @ nudge(change) */
void invert_homography(Call *call, double *out, const double *homography);
INLINE ImageLine image_line(const double *homography, const double *inverse, Point at, Point normal, double focal) {
    double plane_line[] = {creal(normal), cimag(normal), -inner(normal, at)};
    ImageLine out = {.ray = warp(homography, at)};
    multiply(out.line, plane_line, inverse, 1, 3, 3);
    double scale = focal / norm(point(out.line[0], out.line[1]));
    EACH(i, 3) out.line[i] *= scale;
    out.across = scale / warp_depth(homography, at);
    return out;
}

typedef struct {
    Index width, height, columns, rows, cell, pad, knots, smoothing_taps;
    Point texel;
    const float *down, *across, *smoothing;
    double most_unexplained, texels_per_sample;
    float *work;
} Grid;

typedef struct { /* one constraint of a cell, in card units */
    Point normal;
    double offset, sigma;
    bool textured;
} Shift;

Grid read_grid(Call *call, Object grid); /* binds h and w to a view's size, and c to the number of cells */
void view_face(Call *call, float *view, const Grid *grid, Object window, const Point *knots, double pixels_per_unit);
void compare_face(Call *call, Shift *shifts, const Grid *grid, Object face, Object view, Point smear);

enum { BIAS_TERMS = 13, CARD_UNKNOWNS = 8 + BIAS_TERMS };
void recall(Call *call, double *estimate, double *information, Object bias); /* binds b and u to those two */
void read_border(Call *call, double *border, Object learned, const float *inside); /* verdict.c */

#endif
