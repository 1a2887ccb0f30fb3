/* Mirrors the parts of features/cards/learning.py that run over every sample. */
#include "measure.h"
#define MODULE "features.cards.learning"

static Index read_row(Call *call, Object row) {
    const double value = number(call, row);
    REQUIRE(value >= 0 && value < SIZE('n') && SIZE('s') <= SIZE('m'));
    return value;
}

KERNEL(learning_remembered) {
    Object card = ARGUMENT(1), fit = ARGUMENT(2), before = FIELD(card, "matching");
    const float *inside = ARRAY(fit, "inside", "f:ns3");
    const bool *agrees = ARRAY(fit, "agrees", "?:nm"), *familiar = INPUT(4, "?:s"),
               *near = ARRAY(ARGUMENT(0), "_near_cell", "?:sc");
    const Index row = read_row(call, ARGUMENT(3)), samples = SIZE('s'), cells = SIZE('c');
    const double rate = CONSTANT(_BORDER_RATE), slower = CONSTANT(_STRANGE_SLOWING),
                 *matched = PyFloat_Check(before) ? NULL : input(call, before, "d:c");
    REQUIRE(SIZE('m') == samples + 2 * cells);
    inside += 3 * samples * row, agrees += SIZE('m') * row;
    double *border = output(call, "d:s3");
    bool *strange = output(call, "?:s");
    double *matching = output(call, "d:c");
    Index *lost = SCRATCH(Index, cells), count = 0;
    read_border(call, border, FIELD(card, "border"), inside);
    EACH(cell, cells) {
        const double old = matched ? matched[cell] : number(call, before);
        if (old > 0.5 && !agrees[samples + 2 * cell]) lost[count++] = cell;
        matching[cell] = old + rate * (agrees[samples + 2 * cell] - old);
    }
    EACH(i, samples) {
        EACH(c, 3)
            border[3 * i + c] +=
                agrees[i] * (familiar[i] ? rate : rate / slower) * (inside[3 * i + c] - border[3 * i + c]);
        strange[i] = !familiar[i];
        if (count > 1)
            EACH(j, count) strange[i] |= near[i * cells + lost[j]];
    }
}

KERNEL(learning_blur_change) {
    Object card = ARGUMENT(0), fit = ARGUMENT(1);
    const double *excess = ARRAY(fit, "excess", "d:ns"), *speed = ARRAY(fit, "speed", "d:ns"),
                 *step = ARRAY(fit, "step", "d:ns");
    const double *weight = ARRAY(fit, "weight", "d:nm"), sharpness = NUMBER(card, "sharpness"),
                 exposure = NUMBER(card, "exposure");
    const bool *agrees = ARRAY(fit, "agrees", "?:nm");
    const Index row = read_row(call, ARGUMENT(2));
    const double most = CONSTANT(_MOST_EXCESS);
    double normal[4] = {0}, total = 1e-9, *change = output(call, "d:2");
    EACH(sample, SIZE('s')) {
        const Index i = row * SIZE('s') + sample, j = row * SIZE('m') + sample;
        const double variance = square(step[i]), share = weight[j] * agrees[j] * variance;
        const double terms[] = {sharpness / variance, exposure * square(speed[i]) / (12 * variance)};
        EACH(k, 4) normal[k] += share * terms[k / 2] * terms[k % 2];
        EACH(k, 2) change[k] += share * terms[k] * clip(excess[i] / variance, -most, most);
        total += share;
    }
    EACH(k, 2) normal[3 * k] += CONSTANT(_BLUR_DAMPING) * total;
    solve(call, normal, change, 2, 1);
}
