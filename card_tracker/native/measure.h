/* What other kernels use of card_tracker.features. */
#ifndef MEASURE_H
#define MEASURE_H
#include "geometry.h"

/* Where bilinear interpolation reads along one axis of at least two pixels. Outside, the nearest pixel repeats. */
typedef struct {
    int first;
    float share; /* of the next */
} Between;

INLINE Between between(float position, int count) {
    position = confine(position, count - 1);
    int first = (int)position < count - 2 ? (int)position : count - 2;
    return (Between){first, position - first};
}
INLINE float blend(float first, float next, float share) { return first + (next - first) * share; }
INLINE float sample_grey(const float *picture, int width, int height, float x, float y) {
    Between across = between(x, width), down = between(y, height);
    int at = down.first * width + across.first;
    return blend(blend(picture[at], picture[at + 1], across.share),
                 blend(picture[at + width], picture[at + width + 1], across.share), down.share);
}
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
/* BGR (count, 3) at `foot + stride * taps`: in light if the window has a table, else rounded pixel values. */
void sample_profile(float *out, const Window *window, Point foot, Point stride, const float *taps, Index count);

typedef struct {
    const float *taps, *channels, *slopes, *nearness, *filters;
    Index tap_count, places, span, filter_count;
    float density, noise, darkest, clear, clutter_gain, noise_gain;
} Locator;

typedef struct {
    float offset, sigma, variance, inside[3], contrast[3], lasting;
} Edge;

enum { MOST_TAPS = 32 };
Locator read_locator(Call *call);
void locate(Edge *edges, const Locator *locator, const float *profiles, Index count); /* (count, taps, 3) */

typedef struct {
    Index count, unknowns, rounds;
    const double *slacks;
    double outlier, tolerance, slack_share, *weighted, *residual, *normal;
} Robust;

Robust read_robust(Call *call, Index count, Index unknowns);
/* `columns` is (unknowns + 1, count), and `information` holds the prior on entry. */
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
#endif
