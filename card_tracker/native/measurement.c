/* Mirrors the parts of features/cards/measurement.py that run over every sample. */
#include "measure.h"
#define MODULE "features.cards.measurement"

KERNEL(measurement_shared_errors) {
    Object cards = ARGUMENT(1), fit = ARGUMENT(2);
    const double *steps = ARRAY(fit, "step", "d:ns"), *scale = ARRAY(fit, "scale", "d:n"),
                 *design = ARRAY(fit, "design", "d:nm8");
    const double *doubt = INPUT(3, "d:n88"), *bend = ARRAY(ARGUMENT(4), "bend", "d:n"),
                 *on_side = ARRAY(ARGUMENT(0), "shape.on_side", "d:s4");
    const double *side_moves = ARRAY(ARGUMENT(0), "shape.side_moves", "d:88");
    const double smear_error = CONSTANT(_SMEAR_ERROR), side_error = CONSTANT(_SIDE_ERROR);
    const double hidden_error = CONSTANT(_HIDDEN_ERROR), rim_error = CONSTANT(_RIM_ERROR);
    SIZE('b') = BIAS_TERMS;
    const double *biases = ARRAY(fit, "bias", "d:nb"), *eyes = ARRAY(ARGUMENT(4), "eye", "d:n3");
    const double *lines = ARRAY(ARGUMENT(0), "shape.lines", "d:s3"), thickness = NUMBER(ARGUMENT(0), "shape.thickness");
    const bool *agrees = ARRAY(fit, "agrees", "?:nm");
    float *shared = output(call, "f:nm8");
    EACH(row, SIZE('n')) {
        const double sharpness = NUMBER(item(call, cards, row), "sharpness");
        const double discord = square(CONSTANT(_DISCORD_ERROR)) * NUMBER(item(call, cards, row), "discord");
        const double *bias = biases + row * BIAS_TERMS, *eye = eyes + 3 * row;
        const double whole = square(CONSTANT(_TONE_ERROR) * hypot(bias[BIAS_TERMS - 2], bias[BIAS_TERMS - 1])) +
                             square(CONSTANT(_BEND_ERROR) * bend[row]) + discord;
        const double rim_gain = rim_error * scale[row] * bias[8] * thickness / (fabs(eye[2]) + thickness);
        double step[4], hidden[4] = {0}, rim[4] = {0}, moves[64], root[64] = {0};
        multiply(step, steps + row * SIZE('s'), on_side, 1, SIZE('s'), 4);
        EACH(i, SIZE('s'))
            EACH(j, 4) {
                hidden[j] += hidden_error * on_side[4 * i + j] * !agrees[row * SIZE('m') + i];
                rim[j] += rim_gain * on_side[4 * i + j] * at_least(lines[3 * i + 2] + dot(eye, lines + 3 * i, 2), 0);
            }
        EACH(j, 8) {
            double smear = square(smear_error * at_least(step[j % 4] - sqrt(sharpness), 0));
            double unsure = (square(side_error) + square(hidden[j % 4])) * sharpness;
            double side = sqrt(unsure + smear + square(rim[j % 4]) + whole) / scale[row];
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
