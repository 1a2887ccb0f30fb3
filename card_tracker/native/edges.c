/* Mirrors features/edges.py. Profiles are filtered LANES at a time. */
#include "measure.h"
#define MODULE "features.edges"

Locator read_locator(Call *call) {
    Locator locator = {.density = CONSTANT(_DENSITY), .noise = CONSTANT(_NOISE), .darkest = CONSTANT(_DARKEST),
                       .clear = CONSTANT(_CLEAR), .clutter_gain = CONSTANT(_CLUTTER_GAIN),
                       .noise_gain = CONSTANT(_NOISE_GAIN), .channels = TABLE(CHANNELS, "f:33")};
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
    float of[3][LANES];
} Colours;

INLINE Colours filtered(const float *filter, const Colours *taps, Index count) {
    Colours sum = {{{0}}};
    EACH(tap, count) EACH(c, 3) EACH(lane, LANES) sum.of[c][lane] += filter[tap] * taps[tap].of[c][lane];
    return sum;
}

INLINE float product(const Colours *a, const Colours *b, Index lane) {
    return a->of[0][lane] * b->of[0][lane] + a->of[1][lane] * b->of[1][lane] + a->of[2][lane] * b->of[2][lane];
}

WIDE static void locate_lanes(Edge *edges, const Locator *locator, const float *profiles, Index count) {
    const Index length = locator->tap_count;
    Colours taps[MOST_TAPS], window[MOST_TAPS], parts[MOST_TAPS];
    float strength[MOST_TAPS][LANES], floor[LANES], best[LANES] = {0}, channels[9];
    int place[LANES] = {0};
    COPY(channels, locator->channels, 9);
    EACH(tap, length) {
        Colours bgr;
        EACH(lane, LANES) EACH(c, 3) bgr.of[c][lane] = profiles[3 * ((lane < count ? lane : 0) * length + tap) + c];
        EACH(c, 3) EACH(lane, LANES)
            taps[tap].of[c][lane] = bgr.of[0][lane] * channels[c] + bgr.of[1][lane] * channels[3 + c] +
                                    bgr.of[2][lane] * channels[6 + c];
    }
    EACH(lane, LANES) floor[lane] = locator->noise * locator->noise * (taps[length / 2].of[0][lane] + locator->darkest);
    EACH(at, locator->places + 2) {
        Colours slope = filtered(locator->slopes + at * length, taps, length);
        EACH(lane, LANES) strength[at][lane] = product(&slope, &slope, lane);
    }
    EACH(at, locator->places) EACH(lane, LANES) {
        float middle = strength[at + 1][lane];
        float merit = locator->nearness[at] * middle / (middle + locator->clear * floor[lane]);
        bool wins = (middle >= strength[at][lane]) & (middle >= strength[at + 2][lane]) & (merit > best[lane]);
        best[lane] = wins ? merit : best[lane], place[lane] = wins ? (int)at : place[lane];
    }
    EACH(lane, LANES) EACH(tap, locator->span) EACH(c, 3) window[tap].of[c][lane] = taps[place[lane] + tap].of[c][lane];
    EACH(i, locator->filter_count) parts[i] = filtered(locator->filters + i * locator->span, window, locator->span);

    const Colours *level = parts, *contrast = parts + 1;
    EACH(lane, count) {
        Edge *edge = edges + lane;
        float power = product(contrast, contrast, lane) + 1e-12f, shift = product(parts + 2, contrast, lane) / power;
        float leftover = 0;
        for (Index i = 4; i < locator->filter_count; i++) leftover += square(product(parts + i, contrast, lane));
        edge->offset = (place[lane] - locator->places / 2) / locator->density + shift;
        edge->sigma = sqrtf((locator->clutter_gain * leftover / power + locator->noise_gain * floor[lane]) / power);
        if (fabsf(shift) > 1 || best[lane] == 0) edge->sigma = INFINITY;
        edge->variance = 1 + product(parts + 3, contrast, lane) / power - shift * shift;
        edge->lasting = (product(taps + length - 1, contrast, lane) - product(taps, contrast, lane)) / power;
        EACH(c, 3) edge->contrast[c] = contrast->of[c][lane], edge->inside[c] = level->of[c][lane] - edge->contrast[c] / 2;
    }
}

void locate(Edge *edges, const Locator *locator, const float *profiles, Index count) {
    for (Index first = 0; first < count; first += LANES)
        locate_lanes(edges + first, locator, profiles + 3 * locator->tap_count * first, at_most(count - first, LANES));
}

KERNEL(edges_locate) {
    Locator locator = read_locator(call);
    const float *given = INPUT(0, "f:tnm3");
    Index count = SIZE('n') * SIZE('m'), length = locator.tap_count;
    float *profiles = SCRATCH(float, 3 * count * length);
    Edge *edges = SCRATCH(Edge, count);
    EACH(tap, length) EACH(i, count) COPY(profiles + 3 * (i * length + tap), given + 3 * (tap * count + i), 3);
    locate(edges, &locator, profiles, count);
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
