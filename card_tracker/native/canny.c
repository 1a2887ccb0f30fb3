/* Mirrors _edge_pixels in features/segments.py, and so OpenCV's spatialGradient and Canny, pixel for pixel. */
#include "search.h"
#define MODULE "features.segments"

enum { STEEPEST = 8 * 255, TAN_22 = 13573 /* tan(22.5 degrees) << 15 */, WEAK = 1, STRONG = 2 };

/* One row as three planes, each with a mirrored pixel at both ends. */
WIDE static void split_row(int16_t *restrict blue, int16_t *restrict green, int16_t *restrict red,
                           const uint8_t *restrict pixels, Index width) {
    EACH(x, width) blue[x] = pixels[3 * x], green[x] = pixels[3 * x + 1], red[x] = pixels[3 * x + 2];
    blue[-1] = blue[1], green[-1] = green[1], red[-1] = red[1];
    blue[width] = blue[width - 2], green[width] = green[width - 2], red[width] = red[width - 2];
}

WIDE static void take_stronger(int16_t *restrict dx, int16_t *restrict dy, int16_t *restrict strength,
                               const int16_t *above, const int16_t *level, const int16_t *below, Index width,
                               int16_t handicap) {
    EACH(x, width) {
        int16_t across = above[x + 1] - above[x - 1] + 2 * (level[x + 1] - level[x - 1]) + below[x + 1] - below[x - 1];
        int16_t down = below[x - 1] - above[x - 1] + 2 * (below[x] - above[x]) + below[x + 1] - above[x + 1];
        int16_t own = (int16_t)(across < 0 ? -across : across) + (int16_t)(down < 0 ? -down : down);
        own -= (own >> 2) & handicap;
        int16_t keep = own > strength[x] ? 0 : -1;
        dx[x] = (dx[x] & keep) | (across & ~keep), dy[x] = (dy[x] & keep) | (down & ~keep);
        strength[x] = (strength[x] & keep) | (own & ~keep);
    }
}

/* Fills dx and dy, which start at zero, and returns the noise. */
static int gradients(Call *call, int16_t *dx, int16_t *dy, const Window *image) {
    const Index w = image->width, h = image->height, plane = w + 2;
    const double every = CONSTANT(_PROBE_EVERY), smooth_share = CONSTANT(_SMOOTH_SHARE);
    REQUIRE(every >= 1 && every <= 64 && smooth_share < 1);
    int16_t *ring = SCRATCH(int16_t, 9 * plane) + 1, *strength = SCRATCH(int16_t, w);
    Index *histogram = SCRATCH(Index, STEEPEST + 1), probes = 0;
#define PLANE(y, channel) (ring + (3 * (reflect(y, h) % 3) + (channel)) * plane)
    for (Index y = -1; y < h; y++) {
        if (y + 1 < h)
            split_row(PLANE(y + 1, 0), PLANE(y + 1, 1), PLANE(y + 1, 2), image->pixels + (y + 1) * image->stride, w);
        if (y < 0) continue;
        memset(strength, 0, w * sizeof *strength);
        EACH(turn, 3) {
            Index c = (turn + 1) % 3; /* green, red, blue */
            take_stronger(dx + y * w, dy + y * w, strength, PLANE(y - 1, c), PLANE(y, c), PLANE(y + 1, c), w,
                          turn ? -1 : 0);
            if (!turn && y % (Index)every == 0)
                for (Index x = 0; x < w; x += (Index)every) histogram[strength[x]]++, probes++;
        }
    }
    int noise = 0;
    for (Index passed = histogram[0]; passed <= probes * smooth_share; passed += histogram[noise]) noise++;
    return noise;
}

WIDE static void square_row(int32_t *restrict out, const int16_t *dx, const int16_t *dy, Index width) {
    EACH(x, width) out[x] = dx[x] * dx[x] + dy[x] * dy[x];
}

WIDE static void thin_row(uint8_t *restrict marks, const int32_t *above, const int32_t *level, const int32_t *below,
                          const int16_t *dx, const int16_t *dy, Index width, int32_t low, int32_t high) {
    EACH(x, width) {
        int32_t own = level[x], across = abs(dx[x]), down = abs(dy[x]) << 15, rising = (dx[x] ^ dy[x]) < 0;
        int32_t flat = down<across * TAN_22, steep = down> across * (TAN_22 + (2 << 15));
        int32_t diagonal = (rising & (own > above[x + 1]) & (own > below[x - 1])) |
                           (!rising & (own > above[x - 1]) & (own > below[x + 1]));
        int32_t peak = (flat & (own > level[x - 1]) & (own >= level[x + 1])) |
                       (steep & (own > above[x]) & (own >= below[x])) | (~(flat | steep) & diagonal);
        marks[x] = (peak & (own > low)) + (peak & (own > high));
    }
}

/* The doubled angle in 256ths of a turn, through Abramowitz and Stegun's polynomial 4.4.49, good to 2e-8. */
WIDE static void doubled_angles(uint8_t *restrict angle, const float *dx, const float *dy, Index count) {
    static const double terms[] = {0.0028662257,  -0.0161657367, 0.0429096138,
                                   -0.0752896400, 0.1065626393,  -0.1420889944,
                                   0.1999355085,  -0.3333314528, 1};
    EACH(i, count) {
        double x = fabsf(dx[i]), y = fabsf(dy[i]), ratio = (x < y ? x : y) / ((x < y ? y : x) + 1e-30), sum = 0;
        for (int j = 0; j < 9; j++) sum = sum * ratio * ratio + terms[j];
        double turn = (x < y ? sum * ratio : PI / 2 - sum * ratio) * (256 / PI);
        angle[i] = (int)(256.5 + (dx[i] * dy[i] > 0 ? -turn : turn));
    }
}

KERNEL(segments_edge_pixels) {
    const Window image = read_image(call, ARGUMENT(0));
    const Index w = image.width, h = image.height, stride = w + 2;
    int16_t *dx = SCRATCH(int16_t, w *h), *dy = SCRATCH(int16_t, w *h);
    const double noise = gradients(call, dx, dy, &image);
    const double low = clip(CONSTANT(_OVER_NOISE) * noise, CONSTANT(_LEAST_GRADIENT), CONSTANT(_MOST_THRESHOLD));
    const double high = CONSTANT(_HYSTERESIS) * low;
    REQUIRE(low >= 0 && low <= high && high <= STEEPEST);

    uint8_t *marks = SCRATCH(uint8_t, stride *(h + 2)) + stride + 1; /* with a clear border */
    int32_t *ring = SCRATCH(int32_t, 4 * stride) + 1;
#define SQUARES(y) (ring + ((y) < 0 || (y) >= h ? 3 : (y) % 3) * stride)
    for (Index y = -1; y < h; y++) {
        if (y + 1 < h) square_row(SQUARES(y + 1), dx + (y + 1) * w, dy + (y + 1) * w, w);
        if (y >= 0)
            thin_row(marks + y * stride, SQUARES(y - 1), SQUARES(y), SQUARES(y + 1), dx + y * w, dy + y * w, w,
                     low * low, high * high);
    }

    /* A weak pixel becomes strong when it touches a strong one. Only weak ones need a visit, and they are the fewer. */
    const Index around[] = {-stride - 1, -stride, -stride + 1, -1, 1, stride - 1, stride, stride + 1};
    Pile waiting = {.each = sizeof(Index)};
    EACH_SET(start, marks, stride * h) {
        uint8_t near = 0;
        EACH(i, 8) near |= marks[start + around[i]];
        if (near & STRONG) marks[*(Index *)pile_on(call, &waiting) = start] = STRONG;
        while (waiting.count) {
            Index at = ((Index *)waiting.items)[--waiting.count];
            EACH(i, 8)
                if (marks[at + around[i]] == WEAK) marks[*(Index *)pile_on(call, &waiting) = at + around[i]] = STRONG;
        }
    }

    Index count = 0;
    EACH(i, stride * h) count += marks[i] >>= 1;
    SIZE('e') = count;
    int64_t *index = output(call, "q:e");
    float *across = SCRATCH(float, count), *down = SCRATCH(float, count);
    count = 0;
    EACH(y, h)
        EACH_SET(x, marks + y * stride, w)
            index[count] = y * w + x, across[count] = dx[y * w + x], down[count++] = dy[y * w + x];
    doubled_angles(output(call, "B:e"), across, down, count);
}
