/* Mirrors features/planar/template.py. */
#include "measure.h"

enum { TERMS = 6, MOST_KNOTS = 8, LONGEST_VIEW = 4096 };

typedef struct {
    Index width, height, columns, patch, pad, knots, smoothing_taps;
    const float *down, *across, *smoothing;
    float *work;
} Grid;

static Index whole_number(Call *call, double value) {
    REQUIRE(value >= 1 && value <= LONGEST_VIEW);
    return value;
}

/* For a view of h by w texels, and the layout at this argument. Binds c to its patches, and x to the texels of one. */
static Grid read_grid(Call *call, int position) {
    Grid grid = {.width = SIZE('w'), .height = SIZE('h'), .patch = whole_number(call, PART_NUMBER(position, 0))};
    grid.pad = whole_number(call, PART_NUMBER(position, 1)), grid.columns = (grid.width - 2 * grid.pad) / grid.patch;
    const Index rows = (grid.height - 2 * grid.pad) / grid.patch;
    REQUIRE(grid.patch >= LANES && grid.pad >= 2 && grid.columns > 0 && rows > 0);
    SIZE('c') = grid.columns * rows, SIZE('x') = grid.patch * grid.patch;
    return grid;
}

INLINE void add_scaled(float *restrict out, const float *row, float scale, Index count) {
    EACH(x, count) out[x] += scale * row[x];
}

/* out (width) = weights (count) @ rows that start `step` apart. `width` is at least LANES. */
INLINE void combine(float *out, Index width, const float *weights, Index count, const float *rows, Index step) {
    float own[MOST_KNOTS] = {0}; /* a fixed bound lets the sum unroll */
    EACH(i, count) own[i] = weights[i];
    for (Index next = 0; next < width; next += LANES) {
        const Index x = next + LANES < width ? next : width - LANES;
        Lanes sum = {0};
        EACH(i, MOST_KNOTS)
            if (i < count) sum += own[i] * *(const Lanes *)(rows + i * step + x);
        *(Lanes *)(out + x) = sum;
    }
}

WIDE static void resample(float *view, const Grid *grid, const float *grey, Index width, Index height,
                          const float *knots) {
    const Index w = grid->width, h = grid->height, k = grid->knots, taps = grid->smoothing_taps, reach = taps / 2;
    float *lines = grid->work, *places = lines + 2 * k * w, *row = places + 2 * w + reach;
    float *texels = row + (1 + reach) * w + reach; /* with `reach` mirrored rows above and below */
    EACH(i, 2 * k) combine(lines + i * w, w, knots + i * k, k, grid->across, w);
    EACH(y, h) {
        combine(places, 2 * w, grid->down + y * k, k, lines, 2 * w);
        sample_greys(row, grey, width, height, places, places + w, w);
        EACH(x, reach) row[-1 - x] = row[1 + x], row[w + x] = row[w - 2 - x];
        combine(texels + y * w, w, grid->smoothing, taps, row - reach, 1);
    }
    EACH(y, reach)
        COPY(texels - (1 + y) * w, texels + (1 + y) * w, w), COPY(texels + (h + y) * w, texels + (h - 2 - y) * w, w);
    combine(view, w * h, grid->smoothing, taps, texels - reach * w, w);
}

KERNEL(template_resampled) {
    const float *grey = INPUT(0, "f:yx");
    const Point *knots = INPUT(1, "D:kk");
    Grid grid = {.down = INPUT(2, "f:hk"), .across = INPUT(3, "f:kw"), .smoothing = INPUT(4, "f:t1")};
    grid.width = SIZE('w'), grid.height = SIZE('h'), grid.knots = SIZE('k'), grid.smoothing_taps = SIZE('t');
    REQUIRE(SIZE('x') >= 2 && SIZE('y') >= 2 && SIZE('x') * SIZE('y') <= INT32_MAX && grid.knots <= MOST_KNOTS);
    REQUIRE(grid.smoothing_taps % 2 && grid.smoothing_taps <= MOST_KNOTS && at_most(grid.width, grid.height) >= LANES);
    grid.work = SCRATCH(float, grid.width *(grid.height + 4 * MOST_KNOTS));
    float places[2 * MOST_KNOTS * MOST_KNOTS]; /* each row of knots as its xs, then its ys */
    EACH(i, grid.knots)
        EACH(j, grid.knots) {
            places[2 * i * grid.knots + j] = creal(knots[i * grid.knots + j]);
            places[(2 * i + 1) * grid.knots + j] = cimag(knots[i * grid.knots + j]);
        }
    resample(output(call, "f:hw"), &grid, grey, SIZE('x'), SIZE('y'), places);
}

/* Copies one patch out of a picture, less its mean, which it returns. */
INLINE float cut(float *restrict out, const Grid *grid, const float *picture, Index patch) {
    const Index side = grid->patch, count = side * side;
    picture += (grid->pad + patch / grid->columns * side) * grid->width + grid->pad + patch % grid->columns * side;
    EACH(y, side)
        for (Index next = 0; next < side; next += LANES) {
            const Index x = next + LANES < side ? next : side - LANES;
            *(Lanes *)(out + y * side + x) = *(const Lanes *)(picture + y * grid->width + x);
        }
    Lanes sums = {0};
    EACH(i, count / LANES) sums += ((const Lanes *)out)[i];
    EACH(i, count % LANES) sums[i] += out[count - 1 - i];
    float mean = 0;
    EACH(lane, LANES) mean += sums[lane];
    mean /= count;
    EACH(i, count) out[i] -= mean;
    return mean;
}

/* A central difference along the flat picture. It is wrong on the border, which no patch reaches. */
static void differentiate(float *restrict out, const float *picture, Index count, Index step, float scale) {
    for (Index i = step; i < count - step; i++) out[i] = (picture[i + step] - picture[i - step]) * scale;
}

KERNEL(template_basis) {
    const float *given = INPUT(0, "f:hw");
    const Grid grid = read_grid(call, 1);
    const Index w = grid.width, area = w * grid.height, texels = SIZE('x');
    float *images = SCRATCH(float, TERMS *area), *dx = images, *dy = images + area;
    const float *picture = COPY(images + 2 * area, given, area);
    differentiate(dx, picture, area, 1, -0.5f), differentiate(dy, picture, area, w, -0.5f);
    differentiate(images + 3 * area, dx, area, 1, 0.5f), differentiate(images + 4 * area, dy, area, w, 0.5f);
    differentiate(images + 5 * area, dx, area, w, 0.5f);
    float *basis = output(call, "f:c6x");
    double *grams = output(call, "d:c66"), *level = output(call, "d:c");
    EACH(patch, SIZE('c')) {
        float *own = basis + patch * TERMS * texels;
        double *products = grams + patch * TERMS * TERMS;
        EACH(i, TERMS) {
            const float mean = cut(own + i * texels, &grid, images + i * area, patch);
            if (i == 2) level[patch] = mean;
            EACH(j, i + 1)
                products[i * TERMS + j] = products[j * TERMS + i] = dot_floats(own + i * texels, own + j * texels, texels);
        }
    }
}

/* A patch's projections on its basis. Returns its energy. */
WIDE static double project(double *projections, const Grid *grid, const float *view, const float *basis, Index patch) {
    Index texels = grid->patch * grid->patch;
    cut(grid->work, grid, view, patch);
    EACH(i, TERMS) projections[i] = dot_floats(basis + (patch * TERMS + i) * texels, grid->work, texels);
    return dot_floats(grid->work, grid->work, texels);
}

KERNEL(template_shifts) {
    const float *view = INPUT(0, "f:hw");
    Grid grid = read_grid(call, 3);
    const float *basis = PART(1, 0, "f:c6x");
    const double *inverse = PART(1, 1, "d:c66"), *energy = PART(1, 2, "d:c"), *variance = PART(1, 4, "d:c2");
    const Point *normal = PART(1, 3, "D:c2"), texel = complex_number(call, ARGUMENT(2));
    const bool *textured = PART(1, 5, "?:c");
    const double most_unexplained = PART_NUMBER(4, 0), least_gain = PART_NUMBER(4, 1), per_sample = PART_NUMBER(4, 2);
    SIZE('e') = 2 * SIZE('c'), grid.work = SCRATCH(float, SIZE('x'));
    double *offset = output(call, "d:e"), *sigma = output(call, "d:e");
    EACH(patch, SIZE('c')) {
        double projections[TERMS], terms[TERMS], total = project(projections, &grid, view, basis, patch);
        multiply(terms, inverse + patch * TERMS * TERMS, projections, TERMS, TERMS, 1);
        const double unexplained = fabs(total - dot(terms, projections, TERMS)), gain = at_least(terms[2], 1e-6);
        const Point shift = point(terms[0] * creal(texel), terms[1] * cimag(texel)) / gain;
        const bool match =
            textured[patch] && unexplained < most_unexplained * gain * gain * energy[patch] && gain > least_gain;
        const double noise = match ? unexplained * per_sample / square(grid.patch * gain) + 1e-18 : INFINITY;
        for (Index i = 2 * patch; i < 2 * patch + 2; i++)
            offset[i] = inner(normal[i], shift), sigma[i] = sqrt(noise * variance[i]);
    }
}

WIDE static void add_picture(float *out, const float *padded, Index stride, float scale, Index width, Index height) {
    EACH(y, height) add_scaled(out + y * width, padded + y * stride, scale, width);
}

KERNEL(template_streak) {
    const float *picture = INPUT(0, "f:hw");
    const Point direction = complex_number(call, ARGUMENT(1));
    const double length = NUMBER(2);
    const Index w = SIZE('w'), h = SIZE('h'), wide = whole_number(call, fabs(creal(direction)) * length / 2 + 1);
    const Index high = whole_number(call, fabs(cimag(direction)) * length / 2 + 1), stride = w + 2 * wide;
    REQUIRE(wide < w && high < h);
    float *out = output(call, "f:hw"), *padded = SCRATCH(float, stride *(h + 2 * high)), total = 0;
    EACH(y, h + 2 * high) {
        float *row = COPY(padded + y * stride + wide, picture + reflect(y - high, h) * w, w);
        EACH(x, wide) row[-1 - x] = row[1 + x], row[w + x] = row[w - 2 - x];
    }
    EACH(y, 2 * high + 1)
        EACH(x, 2 * wide + 1) {
            Point offset = point(x - wide, y - high);
            float weight = at_least(1 - fabs(cross(direction, offset)), 0) *
                           clip(length / 2 + 0.5 - fabs(inner(direction, offset)), 0, 1);
            if (weight > 0) add_picture(out, padded + y * stride + x, stride, weight, w, h), total += weight;
        }
    EACH(i, w * h) out[i] /= total;
}
