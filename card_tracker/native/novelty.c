/* Mirrors the pixel work of features/novelty.py. */
#include "measure.h"
#define MODULE "features.novelty"

KERNEL(novelty_thumbnail) {
    const Window image = read_image(call, ARGUMENT(0));
    const double width = number(call, ARGUMENT(1)), height = number(call, ARGUMENT(2));
    REQUIRE(width >= 1 && width <= image.width && height >= 1 && height <= image.height);
    const Index w = SIZE('w') = width, h = SIZE('h') = height;
    uint8_t *out = output(call, "B:hw3");
    Index *columns = SCRATCH(Index, 2 * w);
    EACH(x, 2 * w) columns[x] = 3 * (Index)(x * (1 / (2.0 * w / image.width)));
    EACH(y, h) {
        const uint8_t *rows[2];
        EACH(i, 2) rows[i] = image.pixels + image.stride * (Index)((2 * y + i) * (1 / (2.0 * h / image.height)));
        EACH(x, w)
            EACH(c, 3) {
                const Index left = columns[2 * x] + c, right = columns[2 * x + 1] + c;
                *out++ = (rows[0][left] + rows[0][right] + rows[1][left] + rows[1][right] + 2) / 4;
            }
    }
}

INLINE uint8_t lesser(uint8_t a, uint8_t b) { return a < b ? a : b; }
INLINE uint8_t greater(uint8_t a, uint8_t b) { return a > b ? a : b; }

KERNEL(novelty_changed) {
    const uint8_t *new = INPUT(0, "B:hw3"), *given = INPUT(1, "B:hw3");
    const Index h = SIZE('h'), w = SIZE('w'), n = 3 * w;
    const float gain = number(call, ARGUMENT(2));
    const int change = confine(CONSTANT(_CHANGE), 255);
    REQUIRE(w > 0);
    uint8_t *novel = output(call, "B:hw"), *restrict old = SCRATCH(uint8_t, h *n),
            *restrict flags = SCRATCH(uint8_t, n);
    uint8_t *restrict low = SCRATCH(uint8_t, n + 6) + 3, *restrict high = SCRATCH(uint8_t, n + 6) + 3, scaled[256];
    EACH(value, 256) scaled[value] = rintf(confine(fabsf(value * gain), 255));
    EACH(i, h * n) old[i] = scaled[given[i]];
    memset(low - 3, 255, n + 6);
    EACH(y, h) {
        const uint8_t *level = old + y * n, *above = y ? level - n : level, *below = y + 1 < h ? level + n : level;
        EACH(i, n)
            low[i] = lesser(level[i], lesser(above[i], below[i])),
            high[i] = greater(level[i], greater(above[i], below[i]));
        EACH(i, n)
            flags[i] = (new[y * n + i] - greater(high[i], greater(high[i - 3], high[i + 3])) > change) |
                       (lesser(low[i], lesser(low[i - 3], low[i + 3])) - new[y * n + i] > change);
        EACH(x, w) novel[y * w + x] = 255 * (flags[3 * x] | flags[3 * x + 1] | flags[3 * x + 2]);
    }
}
