/* Mirrors features/snap.py. */
#include "measure.h"
#define MODULE "features.snap"

typedef struct {
    const float *taps, *channels, *votes;
    Index tap_count, along, lines;
    float faint;
} Ballot;

/* Adds the votes of up to LANES profiles. `first` counts profiles from the first side's first. */
WIDE static void vote(float *support, const Ballot *ballot, Batch *taps, Index first, Index count) {
    const Index places = ballot->tap_count - 4, lines = ballot->lines;
    Lanes power[MOST_TAPS];
    EACH(c, 3)
        EACH(tap, places + 2) taps->of[c][tap] = taps->of[c][tap + 2] - taps->of[c][tap];
    mix_channels(taps, ballot->channels, places + 2);
    EACH(tap, places + 2) {
        power[tap] = (Lanes){0};
        EACH(c, 3) power[tap] += taps->of[c][tap] * taps->of[c][tap];
    }
    EACH(lane, count) {
        float *restrict side = support + (first + lane) / ballot->along * lines;
        int peaks[MOST_TAPS], found = 0;
        EACH(at, places)
            peaks[found] = at,
            found += (power[at + 1][lane] >= power[at][lane]) & (power[at + 1][lane] > power[at + 2][lane]);
        EACH(i, found) {
            const float own = power[peaks[i] + 1][lane], weight = own / (own + ballot->faint * ballot->faint);
            const float *votes = ballot->votes + ((first + lane) % ballot->along * places + peaks[i]) * lines;
            EACH(line, lines) side[line] += weight * votes[line];
        }
    }
}

KERNEL(snap_line_support) {
    const Window image = read_image(call, ARGUMENT(0));
    const Lens lens = read_lens(call, ARGUMENT(1));
    const Point *corners = INPUT(2, "D:n4"), *outward = INPUT(3, "D:n4");
    const double *along = TABLE(_ALONG, "d:a");
    Ballot ballot = {.taps = TABLE(_TAPS, "f:t"),
                     .channels = TABLE(CHANNELS, "f:33"),
                     .votes = TABLE(_VOTES, "f:vl"),
                     .faint = CONSTANT(_FAINT)};
    ballot.tap_count = SIZE('t'), ballot.along = SIZE('a'), ballot.lines = SIZE('l');
    REQUIRE(SIZE('t') > 4 && SIZE('t') <= MOST_TAPS && SIZE('v') == SIZE('a') * (SIZE('t') - 4));
    float *support = output(call, "f:n4l");
    for (Index first = 0, total = 4 * SIZE('n') * ballot.along; first < total; first += LANES) {
        const Index count = at_most(total - first, LANES);
        Point feet[LANES], strides[LANES];
        Batch taps;
        EACH(i, count) {
            const Index side = (first + i) / ballot.along, next = side - side % 4 + (side + 1) % 4;
            const Point ray = corners[side] + (corners[next] - corners[side]) * along[(first + i) % ballot.along];
            feet[i] = to_pixel(&lens, ray), strides[i] = to_pixel(&lens, ray + outward[side]) - feet[i];
        }
        sample_profiles(&taps, &image, ENCODED, feet, strides, count, ballot.taps, ballot.tap_count);
        vote(support, &ballot, &taps, first, count);
    }
}

KERNEL(snap_choose_lines) {
    const float *support = INPUT(0, "f:n4l");
    const double *tolerance = INPUT(1, "d:n4"), *middle = TABLE(_MIDDLE, "d:l"), *slope = TABLE(_SLOPE, "d:l");
    const double stray_cost = CONSTANT(_STRAY_COST), gap = CONSTANT(_LEAST_GAP), far_cost = CONSTANT(_FAR_COST);
    const double skew_cost = CONSTANT(_SKEW_COST), least = CONSTANT(_LEAST_OUTER);
    const Index lines = SIZE('l');
    REQUIRE(lines > 0);
    int64_t *nears = output(call, "q:n4"), *outers = output(call, "q:n4");
    bool *has_outer = output(call, "?:n4");
    EACH(side, 4 * SIZE('n')) {
        const float *own = support + side * lines;
        double best = -INFINITY, cost = stray_cost / square(tolerance[side]);
        Index near = 0, outer = 0;
        EACH(i, lines) {
            double merit = own[i] - cost * (square(middle[i]) + square(slope[i]) / 4);
            if (merit > best) best = merit, near = i;
        }
        best = -INFINITY;
        EACH(i, lines) {
            double merit = (middle[i] >= middle[near] + gap) * own[i] - far_cost * middle[i] -
                           skew_cost * fabs(slope[i] - slope[near]);
            if (merit > best) best = merit, outer = i;
        }
        nears[side] = near, outers[side] = outer,
        has_outer[side] = middle[outer] >= middle[near] + gap && own[outer] > least;
    }
}
