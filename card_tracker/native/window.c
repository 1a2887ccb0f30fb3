/* Mirrors features/window.py, but decodes only the pixels that it reads. */
#include "measure.h"

enum { LONGEST_SIDE = 1 << 15 }; /* pixels; keeps every index within an int, and exact as a float */

Window read_image(Call *call, Object image) {
    const uint8_t *pixels = input(call, image, "B:YX3");
    REQUIRE(SIZE('X') >= 2 && SIZE('Y') >= 2 && SIZE('X') < LONGEST_SIDE && SIZE('Y') < LONGEST_SIDE);
    return (Window){pixels, 3 * SIZE('X'), SIZE('X'), SIZE('Y'), 0, NULL};
}

Window read_window(Call *call, Object window) {
    Window whole = read_image(call, FIELD(window, "image"));
    double left = NUMBER(window, "left"), right = NUMBER(window, "right");
    double top = NUMBER(window, "top"), bottom = NUMBER(window, "bottom");
    const float *light = ARRAY(window, "light", "f:Z");
    REQUIRE(SIZE('Z') == 256 && left >= 0 && left + 2 <= right && right <= whole.width);
    REQUIRE(top >= 0 && top + 2 <= bottom && bottom <= whole.height);
    const uint8_t *pixels = whole.pixels + (Index)top * whole.stride + 3 * (Index)left;
    return (Window){pixels, whole.stride, right - left, bottom - top, point(left, top), light};
}

void sample_profile(float *out, const Window *window, Point foot, Point stride, const float *taps, Index count) {
    const float *light = window->light, x = creal(foot), y = cimag(foot), dx = creal(stride), dy = cimag(stride);
    const float left = creal(window->origin), top = cimag(window->origin);
    EACH(tap, count) {
        Between across = between(x + dx * taps[tap] - left, window->width);
        Between down = between(y + dy * taps[tap] - top, window->height);
        const uint8_t *upper = window->pixels + down.first * window->stride + 3 * across.first;
        const uint8_t *lower = upper + window->stride;
        if (light) EACH(c, 3)
            out[3 * tap + c] = blend(blend(light[upper[c]], light[upper[c + 3]], across.share),
                                     blend(light[lower[c]], light[lower[c + 3]], across.share), down.share);
        else EACH(c, 3)
            out[3 * tap + c] = (int)(0.5f + blend(blend(upper[c], upper[c + 3], across.share),
                                                  blend(lower[c], lower[c + 3], across.share), down.share));
    }
}

KERNEL(window_shrunk) {
    Window window = read_window(call, ARGUMENT(0));
    const double level = number(call, ARGUMENT(1)), *luma = ARRAY(NULL, "features.edges._LUMA", "d:3");
    REQUIRE(level >= 0 && level < 15);
    Index shrink = 1 << (int)level, width = SIZE('w') = window.width / shrink;
    SIZE('h') = window.height / shrink;
    float *grey = output(call, "f:hw"), tables[3][256];
    EACH(c, 3) EACH(value, 256) tables[c][value] = window.light[value] * (float)(luma[c] / (shrink * shrink));
#define LUMINANCE(pixel) (tables[0][(pixel)[0]] + tables[1][(pixel)[1]] + tables[2][(pixel)[2]])
    EACH(y, SIZE('h') * shrink) {
        const uint8_t *pixel = window.pixels + y * window.stride;
        float *row = grey + y / shrink * width;
        if (shrink == 1) EACH(x, width) row[x] = LUMINANCE(pixel + 3 * x);
        else EACH(pair, shrink / 2) EACH(x, width) {
            const uint8_t *first = pixel + 3 * (x * shrink + 2 * pair);
            row[x] += LUMINANCE(first) + LUMINANCE(first + 3);
        }
    }
}
