/* Mirrors features/cards/face.py. */
#include "measure.h"
#define MODULE "features.cards.face"

enum { TERMS = 6, MOST_KNOTS = 8, LONGEST_VIEW = 4096 };

static Index whole_number(Call *call, double value) {
    REQUIRE(value >= 1 && value <= LONGEST_VIEW);
    return value;
}

Grid read_grid(Call *call, Object grid) {
    Grid out = {.columns = whole_number(call, NUMBER(grid, "columns")),
                .rows = whole_number(call, NUMBER(grid, "rows")),
                .cell = whole_number(call, CONSTANT(_CELL)),
                .pad = whole_number(call, CONSTANT(_PAD)),
                .texel = complex_number(call, FIELD(grid, "texel")),
                .most_unexplained = CONSTANT(_MOST_UNEXPLAINED),
                .texels_per_sample = CONSTANT(_TEXELS_PER_SAMPLE)};
    SIZE('w') = out.width = out.columns * out.cell + 2 * out.pad;
    SIZE('h') = out.height = out.rows * out.cell + 2 * out.pad;
    SIZE('c') = out.columns * out.rows, SIZE('x') = out.cell * out.cell;
    out.down = ARRAY(grid, "_down", "f:hk"), out.across = ARRAY(grid, "_across", "f:kw"), out.knots = SIZE('k');
    out.smoothing = TABLE(_SMOOTHING, "f:Z1"), out.smoothing_taps = SIZE('Z');
    REQUIRE(out.knots <= MOST_KNOTS && out.smoothing_taps <= at_most(out.pad, MOST_KNOTS) && out.cell >= LANES);
    out.work = SCRATCH(float, out.width *(out.height + 2 * MOST_KNOTS + out.pad + 4));
    return out;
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

void view_face(Call *call, float *view, const Grid *grid, Object window, const Point *knots, double pixels_per_unit) {
    push_number(call, pixels_per_unit * creal(grid->texel));
    apply(call, FIELD(window, "luminance"), 1);
    Object level = pop(call);
    const float *grey = input(call, item(call, level, 0), "f:YX");
    double shrink = number(call, item(call, level, 1));
    REQUIRE(SIZE('X') >= 2 && SIZE('Y') >= 2 && SIZE('X') * SIZE('Y') <= INT32_MAX);
    Point origin = point(NUMBER(window, "left"), NUMBER(window, "top")), half = point(0.5, 0.5);
    float places[2 * MOST_KNOTS * MOST_KNOTS]; /* each row of knots as its xs, then its ys */
    EACH(i, grid->knots)
        EACH(j, grid->knots) {
            Point place = (knots[i * grid->knots + j] - origin + half) / shrink - half;
            places[2 * i * grid->knots + j] = creal(place), places[(2 * i + 1) * grid->knots + j] = cimag(place);
        }
    resample(view, grid, grey, SIZE('X'), SIZE('Y'), places);
}

/* Copies one cell out of a picture, less its mean, which it returns. */
INLINE float cut(float *restrict out, const Grid *grid, const float *picture, Index cell) {
    const Index side = grid->cell, count = side * side;
    picture += (grid->pad + cell / grid->columns * side) * grid->width + grid->pad + cell % grid->columns * side;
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

/* A central difference along the flat picture. It is wrong on the border, which no cell reaches. */
static void differentiate(float *restrict out, const float *picture, Index count, Index step, float scale) {
    for (Index i = step; i < count - step; i++) out[i] = (picture[i + step] - picture[i - step]) * scale;
}

KERNEL(face_cells_of) {
    Grid grid = read_grid(call, ARGUMENT(0));
    const Index w = grid.width, area = w * grid.height, count = SIZE('c'), texels = SIZE('x');
    const double *ridge = TABLE(_RIDGE, "d:6"), slightest = CONSTANT(_SLIGHTEST_DIRECTION);
    float *images = SCRATCH(float, TERMS *area), *dx = images, *dy = images + area;
    const float *picture = COPY(images + 2 * area, INPUT(1, "f:hw"), area);
    differentiate(dx, picture, area, 1, -0.5f), differentiate(dy, picture, area, w, -0.5f);
    differentiate(images + 3 * area, dx, area, 1, 0.5f), differentiate(images + 4 * area, dy, area, w, 0.5f);
    differentiate(images + 5 * area, dx, area, w, 0.5f);

    float *basis = output(call, "f:c6x");
    double *energy = output(call, "d:c"), *inverses = output(call, "d:c66");
    Point *normal = output(call, "D:c2");
    double *variance = output(call, "d:c2"), *slope = SCRATCH(double, count), level = 0;
    bool *textured = output(call, "?:c");
    EACH(cell, count) {
        float *own = basis + cell * TERMS * texels;
        double products[TERMS][TERMS], *inverse = inverses + cell * TERMS * TERMS;
        EACH(i, TERMS) {
            float mean = cut(own + i * texels, &grid, images + i * area, cell);
            if (i == 2) level += mean / count;
            EACH(j, i + 1) products[i][j] = products[j][i] = dot_floats(own + i * texels, own + j * texels, texels);
        }
        energy[cell] = products[2][2], slope[cell] = products[0][0] + products[1][1];
        EACH(i, TERMS) products[i][i] += ridge[i] * energy[cell] + 1e-12;
        identity(inverse, TERMS);
        solve(call, (double *)products, inverse, TERMS, TERMS);
        double x = creal(grid.texel), y = cimag(grid.texel), xx = inverse[0] * x * x, yy = inverse[TERMS + 1] * y * y;
        Point oval = point((yy - xx) / 2, 0 - inverse[1] * x * y);
        double firm = (xx + yy) / 2 - norm(oval), loose = (xx + yy) / 2 + norm(oval);
        normal[2 * cell] = half_turn(oval), normal[2 * cell + 1] = I * normal[2 * cell];
        variance[2 * cell] = firm, variance[2 * cell + 1] = firm < slightest * loose ? INFINITY : loose;
    }
    double faintest = square(CONSTANT(_FAINTEST) * level * grid.cell);
    EACH(cell, count) textured[cell] = slope[cell] > faintest;
    apply(call, GLOBAL(_Cells), 6);
}

KERNEL(face_blended) {
    const Grid grid = read_grid(call, FIELD(ARGUMENT(0), "_grid"));
    const float *old = ARRAY(ARGUMENT(0), "picture", "f:hw"), *view = INPUT(1, "f:hw");
    const bool *matched = INPUT(2, "?:c"), *clear = INPUT(3, "?:c"),
               *textured = ARRAY(ARGUMENT(0), "_cells.textured", "?:c");
    const int64_t *old_doubts = ARRAY(ARGUMENT(0), "_doubts", "q:c");
    const bool sharper = number(call, ARGUMENT(4));
    const double blank = CONSTANT(_BLANK), shading = CONSTANT(_MOST_SHADING), patience = CONSTANT(_PATIENCE),
                 learning = CONSTANT(_LEARNING_RATE);
    const Index count = SIZE('c'), texels = SIZE('x'), w = grid.width;
    float *picture = output(call, "f:hw"), *level = SCRATCH(float, count), *ratio = SCRATCH(float, count),
          *spread = SCRATCH(float, count);
    float *rates = SCRATCH(float, grid.rows *w), old_mean = 0, new_mean = 0;
    int64_t *doubts = output(call, "q:c");
    EACH(cell, count) {
        level[cell] = cut(grid.work, &grid, old, cell);
        const float mean = cut(grid.work, &grid, view, cell);
        spread[cell] = sqrtf(dot_floats(grid.work, grid.work, texels) / texels);
        ratio[cell] = (mean * texels + 1e-6) / (level[cell] * texels + 1e-6);
        old_mean += level[cell] / count, new_mean += mean / count;
    }
    const float gain = ranked(COPY(SCRATCH(float, count), ratio, count), count, count / 2);
    EACH(cell, count) {
        const bool plain = !textured[cell] && spread[cell] < blank * new_mean;
        const bool same = (matched[cell] || plain) && fabs(ratio[cell] / gain - 1) * level[cell] < shading * old_mean;
        doubts[cell] = same || !clear[cell] ? 0 : old_doubts[cell] + 1;
        const float rate = doubts[cell] >= patience || (sharper && (same || clear[cell])) ? 1 : same ? learning : 0;
        /* Columns are filled from the left, and the outer ones cover the padding. */
        const Index column = cell % grid.columns;
        for (Index x = column ? grid.pad + column * grid.cell : 0; x < w; x++)
            rates[cell / grid.columns * w + x] = rate;
    }
    EACH(y, grid.height) {
        const float *rate = rates + (Index)clip((y - grid.pad) / grid.cell, 0, grid.rows - 1) * w;
        EACH(x, w) picture[y * w + x] = old[y * w + x] + rate[x] * (view[y * w + x] / gain - old[y * w + x]);
    }
}

/* A cell's projections on its basis. Returns its energy. */
WIDE static double project(double *projections, const Grid *grid, const float *view, const float *basis, Index cell) {
    Index texels = grid->cell * grid->cell;
    cut(grid->work, grid, view, cell);
    EACH(i, TERMS) projections[i] = dot_floats(basis + (cell * TERMS + i) * texels, grid->work, texels);
    return dot_floats(grid->work, grid->work, texels);
}

void compare_face(Call *call, Shift *shifts, const Grid *grid, Object face, Object view, Point smear) {
    const double least_gain = CONSTANT(_LEAST_GAIN);
    push(call, view), push_complex(call, smear);
    apply(call, FIELD(face, "_matched_to"), 2);
    Object pair = pop(call), cells = item(call, pair, 0);
    const float *picture = input(call, item(call, pair, 1), "f:hw"), *basis = ARRAY(cells, "basis", "f:c6x");
    const double *energy = ARRAY(cells, "energy", "d:c"), *inverse = ARRAY(cells, "inverse", "d:c66");
    const double *variance = ARRAY(cells, "variance", "d:c2");
    const Point *normal = ARRAY(cells, "normal", "D:c2");
    const bool *textured = ARRAY(cells, "textured", "?:c");
    EACH(cell, SIZE('c')) {
        double projections[TERMS], terms[TERMS], total = project(projections, grid, picture, basis, cell);
        multiply(terms, inverse + cell * TERMS * TERMS, projections, TERMS, TERMS, 1);
        double unexplained = fabs(total - dot(terms, projections, TERMS)), gain = at_least(terms[2], 1e-6);
        Point shift = point(terms[0] * creal(grid->texel), terms[1] * cimag(grid->texel)) / gain;
        bool match = textured[cell] && unexplained < grid->most_unexplained * gain * gain * energy[cell];
        match &= gain > least_gain;
        double noise = match ? unexplained * grid->texels_per_sample / square(grid->cell * gain) + 1e-18 : INFINITY;
        for (Index i = 2 * cell; i < 2 * cell + 2; i++)
            shifts[i] = (Shift){normal[i], inner(normal[i], shift), sqrt(noise * variance[i]), textured[cell]};
    }
}

WIDE static void add_picture(float *out, const float *padded, Index stride, float scale, Index width, Index height) {
    EACH(y, height) add_scaled(out + y * width, padded + y * stride, scale, width);
}

KERNEL(face_streak) {
    const float *picture = INPUT(0, "f:hw");
    const Point direction = complex_number(call, ARGUMENT(1));
    const double length = number(call, ARGUMENT(2));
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
