/* Mirrors the parts of features/cards/measurement.py that run over every sample. */
#include "measure.h"
#define MODULE "features.cards.measurement"

KERNEL(measurement_shared_errors) {
    Object cards = ARGUMENT(1), fit = ARGUMENT(2);
    const double *steps = ARRAY(fit, "step", "d:ns"), *scale = ARRAY(fit, "scale", "d:n"),
                 *design = ARRAY(fit, "design", "d:nm8");
    const double *doubt = INPUT(3, "d:n88"), *bend = INPUT(4, "d:n"),
                 *on_side = ARRAY(ARGUMENT(0), "shape.on_side", "d:s4");
    const double *side_moves = ARRAY(ARGUMENT(0), "shape.side_moves", "d:88");
    const double smear_error = CONSTANT(_SMEAR_ERROR), side_error = CONSTANT(_SIDE_ERROR);
    const double hidden_error = CONSTANT(_HIDDEN_ERROR);
    const bool *agrees = ARRAY(fit, "agrees", "?:nm");
    float *shared = output(call, "f:nm8");
    EACH(row, SIZE('n')) {
        const double sharpness = NUMBER(item(call, cards, row), "sharpness");
        const double discord = square(CONSTANT(_DISCORD_ERROR)) * NUMBER(item(call, cards, row), "discord");
        double step[4], hidden[4] = {0}, moves[64], root[64] = {0};
        multiply(step, steps + row * SIZE('s'), on_side, 1, SIZE('s'), 4);
        EACH(i, SIZE('s'))
            EACH(j, 4) hidden[j] += hidden_error * on_side[4 * i + j] * !agrees[row * SIZE('m') + i];
        EACH(j, 8) {
            double smear = square(smear_error * at_least(step[j % 4] - sqrt(sharpness), 0));
            double unsure = (square(side_error) + square(hidden[j % 4])) * sharpness;
            double side = sqrt(unsure + smear + discord + square(bend[row] / 4)) / scale[row];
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
