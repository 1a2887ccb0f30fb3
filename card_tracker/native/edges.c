/* Mirrors features/edges.py. Profiles are filtered LANES at a time. */
#include "measure.h"
#define MODULE "features.edges"

Locator read_locator(Call *call) {
    Locator locator = {.density = CONSTANT(_DENSITY),
                       .noise = CONSTANT(_NOISE),
                       .darkest = CONSTANT(_DARKEST),
                       .clear = CONSTANT(_CLEAR),
                       .clutter_gain = CONSTANT(_CLUTTER_GAIN),
                       .noise_gain = CONSTANT(_NOISE_GAIN),
                       .channels = TABLE(CHANNELS, "f:33")};
    locator.taps = TABLE(TAPS, "f:t"), locator.tap_count = SIZE('t');
    locator.nearness = TABLE(_NEARNESS, "f:Z1"), locator.places = SIZE('Z');
    locator.slopes = TABLE(_SLOPES, "f:Zt");
    REQUIRE(SIZE('Z') == locator.places + 2 && locator.places > 0);
    locator.filters = TABLE(_FILTERS, "f:YZ"), locator.filter_count = SIZE('Y'), locator.span = SIZE('Z');
    REQUIRE(locator.places + locator.span - 1 == SIZE('t') && locator.filter_count >= 4);
    REQUIRE(SIZE('t') + 2 <= MOST_TAPS && locator.filter_count <= MOST_TAPS && locator.span > 0);
    return locator;
}

typedef struct {
    Lanes of[3];
} Colours;

INLINE void filter(Colours *out, const float *weights, const Batch *taps, Index count) {
    Lanes first = {0}, second = {0}, third = {0};
    EACH(tap, count) {
        first += weights[tap] * taps->of[0][tap], second += weights[tap] * taps->of[1][tap];
        third += weights[tap] * taps->of[2][tap];
    }
    *out = (Colours){{first, second, third}};
}

#define PRODUCT(a, b) ((a).of[0] * (b).of[0] + (a).of[1] * (b).of[1] + (a).of[2] * (b).of[2])

WIDE static void locate(Edge *edges, const Locator *locator, Batch *taps, Index count) {
    const Index length = locator->tap_count;
    Batch window;
    Colours part, level, contrast;
    Lanes strength[MOST_TAPS], leftover = {0}, along[MOST_TAPS];
    mix_channels(taps, locator->channels, length);
    const Lanes floor = locator->noise * locator->noise * (taps->of[0][length / 2] + locator->darkest);
    EACH(at, locator->places + 2)
        filter(&part, locator->slopes + at * length, taps, length), strength[at] = PRODUCT(part, part);

    typedef int32_t Masks __attribute__((vector_size(sizeof(Lanes))));
    Masks place = {0};
    Lanes best = {0};
    for (int at = 0; at < locator->places; at++) {
        const Lanes middle = strength[at + 1],
                    merit = locator->nearness[at] * middle / (middle + locator->clear * floor);
        const Masks wins = (middle >= strength[at]) & (middle >= strength[at + 2]) & (merit > best);
        best = (Lanes)(((Masks)merit & wins) | ((Masks)best & ~wins)), place = (at & wins) | (place & ~wins);
    }
    EACH(lane, LANES)
        EACH(c, 3)
            EACH(tap, locator->span) window.of[c][tap][lane] = taps->of[c][place[lane] + tap][lane];
    filter(&level, locator->filters, &window, locator->span);
    filter(&contrast, locator->filters + locator->span, &window, locator->span);
    for (Index i = 2; i < locator->filter_count; i++) {
        filter(&part, locator->filters + i * locator->span, &window, locator->span), along[i] = PRODUCT(part, contrast);
        if (i >= 4) leftover += along[i] * along[i];
    }
    EACH(c, 3) part.of[c] = taps->of[c][length - 1] - taps->of[c][0];

    const Lanes power = PRODUCT(contrast, contrast) + 1e-12f, shift = along[2] / power;
    const Lanes doubt = (locator->clutter_gain * leftover / power + locator->noise_gain * floor) / power;
    const Lanes variance = 1 + along[3] / power - shift * shift, lasting = PRODUCT(part, contrast) / power;
    EACH(lane, count) {
        Edge *edge = edges + lane;
        edge->offset = (place[lane] - locator->places / 2) / locator->density + shift[lane];
        edge->sigma = fabsf(shift[lane]) > 1 || best[lane] == 0 ? INFINITY : sqrtf(doubt[lane]);
        edge->variance = variance[lane], edge->lasting = lasting[lane];
        EACH(c, 3)
            edge->contrast[c] = contrast.of[c][lane], edge->inside[c] = level.of[c][lane] - edge->contrast[c] / 2;
    }
}

void locate_along(Edge *edges, const Locator *locator, const Window *window, Decoding decoding, const Point *feet,
                  const Point *strides, Index count) {
    for (Index first = 0; first < count; first += LANES) {
        const Index some = at_most(count - first, LANES);
        Batch taps;
        sample_profiles(&taps, window, decoding, feet + first, strides + first, some, locator->taps,
                        locator->tap_count);
        locate(edges + first, locator, &taps, some);
    }
}

void output_edges(Call *call, const Edge *edges) {
    const Index count = SIZE('n') * SIZE('m');
    double *offset = output(call, "d:nm");
    float *sigma = output(call, "f:nm"), *variance = output(call, "f:nm"), *inside = output(call, "f:nm3");
    float *contrast = output(call, "f:nm3"), *lasting = output(call, "f:nm");
    EACH(i, count) {
        offset[i] = edges[i].offset, sigma[i] = edges[i].sigma, variance[i] = edges[i].variance;
        COPY(inside + 3 * i, edges[i].inside, 3), COPY(contrast + 3 * i, edges[i].contrast, 3);
        lasting[i] = edges[i].lasting;
    }
    apply(call, GLOBAL(Edges), 6);
}
