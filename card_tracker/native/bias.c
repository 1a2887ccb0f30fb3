/* Mirrors features/cards/bias.py. */
#include "measure.h"
#define MODULE "features.cards.bias"

enum { AREA = BIAS_TERMS * BIAS_TERMS };

static const double *read_prior(Call *call, Object bias) {
    SIZE('b') = BIAS_TERMS, SIZE('u') = CARD_UNKNOWNS;
    return ARRAY(bias, "prior", "d:b");
}

void recall(Call *call, double *estimate, double *information, Object bias) {
    const double *prior = read_prior(call, bias), *evidence = ARRAY(bias, "evidence", "d:bb");
    double repeats = NUMBER(bias, "repeats"), factor[AREA];
    COPY(information, evidence, AREA);
    EACH(i, BIAS_TERMS) information[i * (BIAS_TERMS + 1)] += repeats / prior[i];
    solve(call, COPY(factor, information, AREA), COPY(estimate, ARRAY(bias, "pull", "d:b"), BIAS_TERMS), BIAS_TERMS, 1);
}

KERNEL(bias_revise) {
    SIZE('b') = BIAS_TERMS, SIZE('u') = CARD_UNKNOWNS;
    const double *least = TABLE(_PRIOR, "d:b"), *tail = TABLE(_TAIL, "d:bb");
    const double *estimate = INPUT(1, "d:nb"), *joints = INPUT(2, "d:nuu");
    const double *travel = INPUT(3, "d:n"), forgetting = CONSTANT(_FORGETTING), fresh = CONSTANT(_NEW_BACKGROUND);
    const double least_repeats = CONSTANT(_LEAST_REPEATS);
    REQUIRE(length(call, ARGUMENT(0)) == SIZE('n'));
    Object revised = new_list(call);
    double *covariances = output(call, "d:n88");
    EACH(row, SIZE('n')) {
        const double *joint = joints + row * CARD_UNKNOWNS * CARD_UNKNOWNS, *lower = joint + 8 * CARD_UNKNOWNS;
        double own[64], leverage[8 * BIAS_TERMS], coupling[BIAS_TERMS * 8], information[AREA], lost[AREA];
        double repeats = NUMBER(item(call, ARGUMENT(0), row), "repeats");
        block(own, joint, CARD_UNKNOWNS, 8, 8), block(leverage, joint + 8, CARD_UNKNOWNS, 8, BIAS_TERMS);
        solve(call, own, leverage, 8, BIAS_TERMS);
        block(coupling, lower, CARD_UNKNOWNS, BIAS_TERMS, 8),
            multiply(lost, coupling, leverage, BIAS_TERMS, 8, BIAS_TERMS);
        block(information, lower + 8, CARD_UNKNOWNS, BIAS_TERMS, BIAS_TERMS);
        double *evidence = output(call, "d:bb"), *pull = output(call, "d:b"), *wider = output(call, "d:b");
        const double *prior = read_prior(call, item(call, ARGUMENT(0), row));
        EACH(i, AREA) information[i] -= lost[i], evidence[i] = (1 - forgetting) * information[i];
        EACH(i, BIAS_TERMS) {
            evidence[i * (BIAS_TERMS + 1)] -= (1 - forgetting) * repeats / prior[i], wider[i] = least[i];
            EACH(j, BIAS_TERMS) wider[i] += tail[i * BIAS_TERMS + j] * square(estimate[row * BIAS_TERMS + j]);
        }
        EACH(i, BIAS_TERMS)
            pull[i] = (1 - forgetting) * dot(information + i * BIAS_TERMS, estimate + row * BIAS_TERMS, BIAS_TERMS);
        transpose(coupling, leverage, 8, BIAS_TERMS), solve(call, information, coupling, BIAS_TERMS, 8);
        multiply(covariances + 64 * row, leverage, coupling, 8, BIAS_TERMS, 8);
        EACH(i, 64) covariances[64 * row + i] *= repeats;
        push_number(call, repeats + 1 - repeats * at_most(travel[row] / fresh + forgetting, 1 / least_repeats));
        apply(call, GLOBAL(Bias), 4), append(call, revised);
    }
}
