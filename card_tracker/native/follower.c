/* Mirrors the parts of features/cards/follower.py that run over every sample. */
#include "measure.h"
#define MODULE "features.cards.follower"

/* A border (s, 3) is None, then the first fit's single-precision colours, and later double. */
static void read_border(Call *call, double *border, Object learned, const float *inside) {
    if (learned != Py_None && NUMBER(learned, "itemsize") == sizeof(double)) {
        COPY(border, input(call, learned, "d:s3"), 3 * SIZE('s'));
    } else {
        const float *floats = learned == Py_None ? inside : input(call, learned, "f:s3");
        EACH(i, 3 * SIZE('s')) border[i] = floats[i];
    }
}

static Index read_row(Call *call, Object row) {
    const double value = number(call, row);
    REQUIRE(value >= 0 && value < SIZE('n') && SIZE('s') <= SIZE('m'));
    return value;
}

KERNEL(follower_remembered) {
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

KERNEL(follower_blur_change) {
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

KERNEL(follower_tally) {
    Object cards = ARGUMENT(1), fit = ARGUMENT(2);
    const float *insides = ARRAY(fit, "inside", "f:ns3"), *outsides = ARRAY(fit, "outside", "f:ns");
    const bool *agrees = ARRAY(fit, "agrees", "?:nm"), *visible = ARRAY(fit, "visible", "?:nm");
    const double *on_side = ARRAY(ARGUMENT(0), "shape.on_side", "d:s4"), *weights = TABLE(_COLOUR_WEIGHTS, "d:3");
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

KERNEL(follower_shared_errors) {
    Object cards = ARGUMENT(1), fit = ARGUMENT(2);
    const double *steps = ARRAY(fit, "step", "d:ns"), *scale = ARRAY(fit, "scale", "d:n"),
                 *design = ARRAY(fit, "design", "d:nm8");
    const double *doubt = INPUT(3, "d:n88"), *bend = INPUT(4, "d:n"),
                 *on_side = ARRAY(ARGUMENT(0), "shape.on_side", "d:s4");
    const double *side_moves = ARRAY(ARGUMENT(0), "shape.side_moves", "d:88");
    const double smear_error = CONSTANT(_SMEAR_ERROR), side_error = CONSTANT(_SIDE_ERROR);
    float *shared = output(call, "f:nm8");
    EACH(row, SIZE('n')) {
        const double sharpness = NUMBER(item(call, cards, row), "sharpness");
        const double discord = square(CONSTANT(_DISCORD_ERROR)) * NUMBER(item(call, cards, row), "discord");
        double step[4], moves[64], root[64] = {0};
        multiply(step, steps + row * SIZE('s'), on_side, 1, SIZE('s'), 4);
        EACH(j, 8) {
            double smear = square(smear_error * at_least(step[j % 4] - sqrt(sharpness), 0));
            double side = sqrt(square(side_error) * sharpness + smear + discord + square(bend[row] / 4)) / scale[row];
            EACH(i, 8) moves[8 * i + j] = side_moves[8 * i + j] * side;
        }
        EACH(i, 8)
            EACH(j, i + 1) { /* Cholesky */
                double rest = doubt[64 * row + 8 * i + j] + dot(moves + 8 * i, moves + 8 * j, 8) -
                              dot(root + 8 * i, root + 8 * j, j);
                REQUIRE(i != j || rest > 0);
                root[8 * i + j] = i == j ? sqrt(rest) : rest / root[9 * j];
            }
        EACH(constraint, SIZE('m')) {
            double own[8];
            multiply(own, design, root, 1, 8, 8), design += 8;
            EACH(j, 8) *shared++ = own[j];
        }
    }
}
