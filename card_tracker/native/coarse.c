/* Mirrors features/planar/coarse.py. */
#include "measure.h"

enum { AFFINE = 6, UNKNOWNS = AFFINE + 2 }; /* then gain and offset */

WIDE static void correlate(float *restrict sums, const float *scene, Index stride, Index span, const float *pattern,
                           Index width, Index height) {
    EACH(y, height)
        EACH(x, width)
            EACH(i, span) sums[i] += pattern[y * width + x] * scene[y * stride + x + i];
}

static float *centred(Call *call, const float *picture, Index count) {
    float *out = SCRATCH(float, count);
    double mean = 0;
    EACH(i, count) mean += picture[i];
    EACH(i, count) out[i] = picture[i] - mean / count;
    return out;
}

KERNEL(coarse_correlation) {
    const float *scene = INPUT(0, "f:yx"), *pattern = INPUT(1, "f:hw");
    const Index stride = SIZE('x'), w = SIZE('w'), h = SIZE('h');
    const Index columns = SIZE('c') = stride - w + 1, rows = SIZE('r') = SIZE('y') - h + 1;
    REQUIRE(w > 0 && h > 0 && columns > 0 && rows > 0);
    scene = centred(call, scene, SIZE('y') * stride), pattern = centred(call, pattern, h * w);
    double energy = dot_floats(pattern, pattern, h * w);
    REQUIRE(energy > 1e-3); /* what a blank pattern resembles is OpenCV's to say */
    float *scores = output(call, "f:rc"), *products = SCRATCH(float, columns);
    double *sums = SCRATCH(double, stride), *squares = SCRATCH(double, stride); /* down each column of a window */
    EACH(y, SIZE('y')) {
        EACH(x, stride) {
            double entering = scene[y * stride + x], leaving = y >= h ? scene[(y - h) * stride + x] : 0;
            sums[x] += entering - leaving, squares[x] += square(entering) - square(leaving);
        }
        Index top = y - h + 1;
        if (top < 0) continue;
        correlate(memset(products, 0, columns * sizeof *products), scene + top * stride, stride, columns, pattern, w,
                  h);
        double sum = 0, power = 0;
        EACH(x, stride) {
            sum += sums[x] - (x >= w ? sums[x - w] : 0), power += squares[x] - (x >= w ? squares[x - w] : 0);
            double spread = power - sum * sum / (h * w);
            if (x >= w - 1 && spread > 0.5)
                scores[top * columns + x - w + 1] = products[x - w + 1] / sqrt(spread * energy);
        }
    }
}

KERNEL(coarse_stretched) {
    const Image image = read_image(call, ARGUMENT(0));
    const Point *knots = INPUT(1, "D:kk");
    const double zoom = NUMBER(2), width = NUMBER(3), height = NUMBER(4), span = zoom * (SIZE('k') - 1);
    const double *luma = INPUT(5, "d:3");
    REQUIRE(zoom >= 2 && span < INT16_MAX && width >= 1 && 2 * width <= span && height >= 1 && 2 * height <= span);
    const Index k = SIZE('k'), w = SIZE('w') = width, h = SIZE('h') = height;
    const float blue = luma[0] / 4, green = luma[1] / 4, red = luma[2] / 4;
    float *out = output(call, "f:hw"), *xs = SCRATCH(float, 4 * w), *lines = SCRATCH(float, 4 * w * k);
    EACH(x, 2 * w)
        EACH(row, k) { /* each row of knots, as its samples' xs and then their ys */
            const double at = (x + 0.5) / zoom;
            const Point *left = knots + row * k + (Index)at, place = left[0] + (left[1] - left[0]) * (at - (Index)at);
            lines[4 * w * row + x] = creal(place), lines[4 * w * row + 2 * w + x] = cimag(place);
        }
    EACH(y, 2 * h) {
        const double at = (y + 0.5) / zoom;
        const float *above = lines + 4 * w * (Index)at, share = at - (Index)at;
        EACH(x, 4 * w) xs[x] = above[x] + (above[4 * w + x] - above[x]) * share;
        for (Index first = 0; first < 2 * w; first += BATCH) {
            const Index count = at_most(2 * w - first, BATCH);
            Batch batch;
            sample_colours(&batch, &image, xs + first, xs + 2 * w + first, count);
            float *grey = (float *)batch.of[0], *texels = out + y / 2 * w + first / 2;
            EACH(x, count)
                grey[x] = blue * grey[x] + green * ((float *)batch.of[1])[x] + red * ((float *)batch.of[2])[x];
            EACH(x, count / 2) texels[x] += grey[2 * x] + grey[2 * x + 1];
        }
    }
}

static void warp_grid(float *restrict xs, float *restrict ys, Index width, Index height, const double *affine) {
    float m[6];
    EACH(i, 6) m[i] = affine[i];
    EACH(y, height)
        for (int x = 0; x < width; x++)
            xs[y * width + x] = m[0] * x + m[1] * y + m[2], ys[y * width + x] = m[3] * x + m[4] * y + m[5];
}

WIDE static void normal_equations(double *normal, double *pull, const float *rows, const float *weight,
                                  float *restrict weighted, Index count) {
    EACH(i, UNKNOWNS) {
        EACH(at, count) weighted[at] = rows[i * count + at] * weight[at];
        EACH(j, i + 1)
            normal[i * UNKNOWNS + j] = normal[j * UNKNOWNS + i] = dot_floats(weighted, rows + j * count, count);
        pull[i] = dot_floats(weighted, rows + UNKNOWNS * count, count);
    }
}

KERNEL(coarse_refine) {
    const float *scene = INPUT(0, "f:yx"), *wanted = INPUT(3, "f:hw"), *trust = INPUT(5, "f:hw");
    const Index w = SIZE('w'), h = SIZE('h'), count = SIZE('n') = w * h;
    const float *moves = INPUT(4, "f:26n");
    const double *scene_from_units = INPUT(1, "d:33"), *units_from_texels = INPUT(2, "d:33");
    const double *damping = INPUT(7, "d:88"), steps = NUMBER(8), longest = NUMBER(9);
    REQUIRE(steps >= 0 && steps <= INT8_MAX);
    REQUIRE(SIZE('x') >= 2 && SIZE('y') >= 2 && SIZE('x') * SIZE('y') <= INT32_MAX);
    double *move = output(call, "d:33");
    COPY(move, INPUT(6, "d:33"), 9);
    float *rows = SCRATCH(float, (UNKNOWNS + 1) * count), *seen = rows + UNKNOWNS * count;
    float *weight = COPY(SCRATCH(float, count), trust, count), *work = SCRATCH(float, 2 * count), *ones = seen - count;
    COPY(rows + AFFINE * count, centred(call, wanted, count), count);
    EACH(y, h)
        EACH(x, w) {
            Index at = y * w + x;
            work[at] = (wanted[y * w + reflect(x + 1, w)] - wanted[y * w + reflect(x - 1, w)]) / 2;
            seen[at] = (wanted[reflect(y + 1, h) * w + x] - wanted[reflect(y - 1, h) * w + x]) / 2, ones[at] = 1;
        }
    EACH(i, AFFINE)
        EACH(at, count)
            rows[i * count + at] = work[at] * moves[i * count + at] + seen[at] * moves[(AFFINE + i) * count + at];

    EACH(step, steps) {
        double moved[9], scene_from_texels[9], normal[UNKNOWNS * UNKNOWNS], terms[UNKNOWNS], change[8] = {0};
        multiply(moved, scene_from_units, move, 3, 3, 3),
            multiply(scene_from_texels, moved, units_from_texels, 3, 3, 3);
        warp_grid(work, work + count, w, h, scene_from_texels);
        sample_greys(seen, scene, SIZE('x'), SIZE('y'), work, work + count, count);
        normal_equations(normal, terms, rows, weight, work, count);
        double stiffness = normal[0] + normal[UNKNOWNS + 1], largest = 0;
        EACH(i, UNKNOWNS * UNKNOWNS) normal[i] += damping[i] * stiffness + (i % (UNKNOWNS + 1) ? 0 : 1e-6);
        solve(call, normal, terms, UNKNOWNS, 1);
        if (terms[AFFINE] <= 0) break;
        EACH(i, AFFINE) change[i] = terms[i] / -terms[AFFINE], largest = at_least(largest, fabs(change[i]));
        EACH(i, AFFINE) change[i] *= at_most(longest / (largest + 1e-9), 1);
        retract(move, COPY(moved, move, 9), change);
        EACH(i, UNKNOWNS)
            EACH(at, count) seen[at] -= (float)terms[i] * rows[i * count + at];
        EACH(at, count) seen[at] *= seen[at];
        float strictness = dot_floats(weight, ones, count) / (2 * dot_floats(weight, seen, count) + 1e-6);
        EACH(at, count) weight[at] = trust[at] / (1 + seen[at] * strictness);
    }
}
