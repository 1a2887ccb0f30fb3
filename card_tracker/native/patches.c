/* Mirrors features/lights/patches.py, one patch at a time. */
#include "measure.h"

enum { MOST_HALF = 64, CORE = 1, BODY = 2, RIM = 3 };

INLINE uint8_t brighter(uint8_t a, uint8_t b) { return a > b ? a : b; }

static int read_half(Call *call, const Image *image, double half) {
    REQUIRE(half >= 1 && half <= MOST_HALF && half == floor(half));
    REQUIRE(2 * half + 1 <= image->width && 2 * half + 1 <= image->height);
    return half;
}

/* Fills in the brightness of a square around a pixel, and returns its top left pixel. */
static Point read_patch(Call *call, uint8_t *patch, const Image *image, Point pixel, int half) {
    const int side = 2 * half + 1;
    REQUIRE(isfinite(creal(pixel)) && isfinite(cimag(pixel)));
    const int left = clip(creal(pixel) + (0.5 - half), 0, image->width - side);
    const int top = clip(cimag(pixel) + (0.5 - half), 0, image->height - side);
    EACH(y, side) {
        const uint8_t *row = image->pixels + (top + y) * image->stride + 3 * left;
        EACH(x, side) patch[y * side + x] = brighter(row[3 * x], brighter(row[3 * x + 1], row[3 * x + 2]));
    }
    return point(left, top);
}

/* The brightest byte in each of `width` blocks of 4x4 pixels. `merged` has room for a row and 16 bytes more. */
WIDE static void row_peaks(uint8_t *restrict out, uint8_t *restrict merged, uint8_t *restrict pairs, const uint8_t *row,
                           Index stride, Index width) {
    EACH(i, 12 * width)
        merged[i] = brighter(brighter(row[i], row[stride + i]), brighter(row[2 * stride + i], row[3 * stride + i]));
    EACH(i, 12 * width) pairs[i] = brighter(merged[i], brighter(merged[i + 4], merged[i + 8]));
    EACH(i, 12 * width) merged[i] = brighter(brighter(pairs[i], pairs[i + 1]), brighter(pairs[i + 2], pairs[i + 3]));
    EACH(x, width) out[x] = merged[12 * x];
}

KERNEL(patches_block_peaks) {
    const Image image = read_image(call, ARGUMENT(0));
    REQUIRE(NUMBER(1) == 4);
    const Index height = SIZE('h') = image.height / 4, width = SIZE('w') = image.width / 4;
    uint8_t *out = output(call, "B:hw");
    uint8_t *merged = SCRATCH(uint8_t, image.stride + 16), *pairs = SCRATCH(uint8_t, image.stride + 16);
    EACH(y, height) row_peaks(out + y * width, merged, pairs, image.pixels + 4 * y * image.stride, image.stride, width);
}

KERNEL(patches_brightest) {
    const Image image = read_image(call, ARGUMENT(0));
    const Point *pixels = INPUT(1, "D:n");
    const int half = read_half(call, &image, number(call, ARGUMENT(2)) + 1), side = 2 * half + 1;
    Point *out = output(call, "D:n");
    uint8_t *patch = SCRATCH(uint8_t, side * side);
    EACH(row, SIZE('n')) {
        const Point corner = read_patch(call, patch, &image, pixels[row], half);
        double best = -INFINITY;
        EACH(y, side - 2)
            EACH(x, side - 2) {
                int sum = 0;
                EACH(i, 3)
                    EACH(j, 3) sum += patch[(y + i) * side + x + j];
                const Point place = corner + point(x + 1, y + 1);
                const double score = sum / 9.0 - norm(place - pixels[row]);
                if (score > best) best = score, out[row] = place;
            }
    }
}

/* Marks the pixels above `level` that join the seed as CORE, and lists them. Returns their count. */
static int flood(uint8_t *parts, int *list, const uint8_t *values, int side, int seed, int level) {
    int count = 0;
    if (values[seed] > level) parts[list[count++] = seed] = CORE;
    for (int done = 0; done < count; done++)
        for (int y = list[done] / side - 1, bottom = y + 2; y <= bottom; y++)
            for (int x = list[done] % side - 1, right = x + 2; x <= right; x++)
                if (x >= 0 && x < side && y >= 0 && y < side && !parts[y * side + x] && values[y * side + x] > level)
                    parts[list[count++] = y * side + x] = CORE;
    return count;
}

/* Marks and lists the free neighbours of list[first:count]. Returns the new count. */
static int grow(uint8_t *parts, int *list, int side, int first, int count, uint8_t part) {
    for (int end = count; first < end; first++)
        for (int y = list[first] / side - 1, bottom = y + 2; y <= bottom; y++)
            for (int x = list[first] % side - 1, right = x + 2; x <= right; x++)
                if (x >= 0 && x < side && y >= 0 && y < side && !parts[y * side + x])
                    parts[list[count++] = y * side + x] = part;
    return count;
}

static int at_rank(const int *histogram, int rank) {
    int value = 0;
    for (int below = histogram[0]; below <= rank; below += histogram[value]) value++;
    return value;
}

KERNEL(patches_measure) {
    const Image image = read_image(call, ARGUMENT(0));
    const Point *seeds = INPUT(1, "D:n");
    const int half = read_half(call, &image, number(call, ARGUMENT(2))), side = 2 * half + 1, area = side * side;
    const double least = PART_NUMBER(3, 0), fill = PART_NUMBER(3, 1), white = PART_NUMBER(3, 2);
    const double skirt = PART_NUMBER(3, 3), growth = PART_NUMBER(3, 4);
    Point *pixels = output(call, "D:n");
    double *contrasts = output(call, "d:n"), *peaks = output(call, "d:n"), *spreads = output(call, "d:n");
    Point *stretches = output(call, "D:n");
    bool *large = output(call, "?:n");
    uint8_t *values = SCRATCH(uint8_t, area), *parts = SCRATCH(uint8_t, area);
    int *list = SCRATCH(int, area);
    EACH(row, SIZE('n')) {
        const Point corner = read_patch(call, values, &image, seeds[row], half), inner = seeds[row] - corner;
        REQUIRE(creal(inner) >= 0 && creal(inner) <= side - 1 && cimag(inner) >= 0 && cimag(inner) <= side - 1);
        const int seed = cimag(inner) * side + creal(inner), border = 4 * (side - 1);
        int edge[256] = {0};
        EACH(i, side - 1) {
            edge[values[i]]++, edge[values[area - 1 - i]]++;
            edge[values[(i + 1) * side]]++, edge[values[(i + 1) * side - 1]]++;
        }
        const int level = (values[seed] + at_rank(edge, border / 3)) / 2;
        memset(parts, 0, area);
        const int core = flood(parts, list, values, side, seed, level);
        int ring = 0, body = core;
        for (int step = 0; step < growth && step < side; step++) {
            const int grown = grow(parts, list, side, ring, body, BODY);
            ring = body, body = grown;
        }
        const int outer = grow(parts, list, side, ring, body, RIM);

        double peak = 0, highest = 0, sum = 0, mass = 0, x = 0, y = 0, xx = 0, yy = 0, xy = 0;
        bool overflows = false;
        EACH(i, core) {
            const int column = list[i] % side, line = list[i] / side;
            peak = at_least(peak, values[list[i]]);
            overflows |= column == 0 || line == 0 || column == side - 1 || line == side - 1;
        }
        for (int i = body; i < outer; i++) highest = at_least(highest, values[list[i]]), sum += values[list[i]];
        const double ground = at_most(highest, sum / at_least(outer - body, 1) + least), contrast = peak - ground;
        EACH(i, body) {
            const double weight = at_least(values[list[i]] - (ground + skirt * fabs(contrast)), 0);
            const double across = list[i] % side - half, down = list[i] / side - half;
            mass += weight, x += weight * across, y += weight * down;
            xx += weight * across * across, yy += weight * down * down, xy += weight * across * down;
        }
        mass += 1e-9, x /= mass, y /= mass, xx /= mass, yy /= mass, xy /= mass;
        pixels[row] = corner + point(half + x, half + y), peaks[row] = peak;
        spreads[row] = xx + yy - x * x - y * y + 1 / 6.0;
        stretches[row] = point(xx - yy - (x * x - y * y), 2 * (xy - x * y));
        contrasts[row] = overflows || contrast < least ? 0 : contrast;
        large[row] = (contrasts[row] == 0 && core > fill * side * side) ||
                     (overflows && at_rank(edge, border * 3 / 4) < level - least / 2) ||
                     (values[seed] < level + least / 2 && level > white);
    }
}
