/* Mirrors the parts of features/cards/verdict.py that run over every sample. */
#include "measure.h"
#define MODULE "features.cards.verdict"

/* A border (s, 3) is None, then the first fit's single-precision colours, and later double. */
void read_border(Call *call, double *border, Object learned, const float *inside) {
    if (learned != Py_None && NUMBER(learned, "itemsize") == sizeof(double)) {
        COPY(border, input(call, learned, "d:s3"), 3 * SIZE('s'));
    } else {
        const float *floats = learned == Py_None ? inside : input(call, learned, "f:s3");
        EACH(i, 3 * SIZE('s')) border[i] = floats[i];
    }
}

KERNEL(verdict_tally) {
    Object cards = ARGUMENT(1), fit = ARGUMENT(2);
    const float *insides = ARRAY(fit, "inside", "f:ns3"), *outsides = ARRAY(fit, "outside", "f:ns");
    const bool *agrees = ARRAY(fit, "agrees", "?:nm"), *visible = ARRAY(fit, "visible", "?:nm");
    const double *on_side = ARRAY(ARGUMENT(0), "shape.on_side", "d:s4"), *weights = TABLE(COLOUR_WEIGHTS, "d:3");
    const double most_unlike = CONSTANT(_MOST_UNLIKE);
    const Index samples = SIZE('s'), m = SIZE('m');
    REQUIRE(samples <= m);
    bool *familiar = output(call, "?:ns");
    double *counts = output(call, "d:n5"), *own = SCRATCH(double, samples), *border = SCRATCH(double, 3 * samples);
    float *ratios = SCRATCH(float, samples);
    for (Index row = 0; row < SIZE('n'); row++, agrees += m, visible += m, familiar += samples, counts += 5) {
        const float *inside = insides + 3 * samples * row, *outside = outsides + samples * row;
        read_border(call, border, FIELD(item(call, cards, row), "border"), inside);
        Index count = 0;
        double ambient = 0, sides[4] = {0};
        EACH(i, samples) {
            ratios[count] = inside[3 * i] / at_least(border[3 * i], 1e-4);
            count += agrees[i] && !isnan(ratios[count]), own[i] = 0;
            EACH(c, 3) own[i] += square(border[3 * i + c]) * weights[c];
            ambient += at_least(own[i], square(outside[i])) / samples;
        }
        const double middle = count > 1 ? ranked(ratios, count, count / 2 - 1) : 1;
        const double gain = isfinite(middle) ? at_least(middle, 1e-3) : 1;
        EACH(i, samples) {
            double unlike = 0;
            EACH(c, 3) unlike += square(inside[3 * i + c] / gain - border[3 * i + c]) * weights[c];
            familiar[i] = unlike < most_unlike * (own[i] + ambient / 2);
            counts[0] += agrees[i] && familiar[i], counts[1] += visible[i];
            if ((agrees[i] && familiar[i]) || !visible[i])
                EACH(side, 4) sides[side] += on_side[4 * i + side];
        }
        for (Index i = samples; i < m; i += 2) counts[2] += agrees[i], counts[3] += visible[i];
        counts[4] = at_most(at_most(sides[0], sides[1]), at_most(sides[2], sides[3]));
    }
}
