/* Mirrors features/robust.py. */
#include "measure.h"

typedef struct {
    Index count, unknowns, rounds;
    const double *slacks;
    double outlier, tolerance, slack_share, *weighted, *residual, *normal;
} Robust;

/* `columns` is (unknowns + 1, count), and `information` holds the prior on entry. */
WIDE static void reweigh(Call *call, const Robust *robust, const double *columns, const double *variance, double tap,
                         double *change, double *information, double *restrict weight, double *restrict misses) {
    const Index m = robust->count, k = robust->unknowns;
    const double *measured = columns + k * m, cutoff = 2 * square(robust->outlier);
    double *restrict residual = robust->residual, *restrict weighted = robust->weighted;
    double *normal = robust->normal, *prior = COPY(normal + k * k, information, k * k), allowed = 0;
    COPY(residual, measured, m);
    EACH(round, robust->rounds) {
        double slack = robust->slacks[round], added = square(slack * tap) * robust->slack_share;
        allowed = square(at_least(slack, robust->tolerance) * tap);
        EACH(j, m)
            weight[j] =
                1 / ((variance[j] + added) * square(1 + square(residual[j]) / ((variance[j] + allowed) * cutoff)));
        EACH(i, k)
            EACH(j, m) weighted[i * m + j] = columns[i * m + j] * weight[j];
        gram(normal, columns, weighted, k, m);
        EACH(i, k * k) information[i] = normal[i] += prior[i];
        EACH(i, k) change[i] = long_dot(weighted + i * m, measured, m);
        solve(call, normal, change, k, 1);
        COPY(residual, measured, m);
        EACH(i, k)
            EACH(j, m) residual[j] -= columns[i * m + j] * change[i];
    }
    EACH(j, m) {
        misses[j] = square(residual[j]) / (variance[j] + allowed);
        weight[j] = misses[j] < cutoff ? weight[j] : 0;
    }
}

KERNEL(robust_robust_fit) {
    const double *rows = INPUT(0, "d:nmj"), *variance = INPUT(1, "d:nm"), *prior = INPUT(2, "d:nkk");
    const double *blur = INPUT(3, "d:n"), *slacks = INPUT(4, "d:r");
    const Index m = SIZE('m'), k = SIZE('k');
    REQUIRE(SIZE('j') == k + 1 && SIZE('r') > 0);
    Robust robust = {m, k, SIZE('r'), slacks, NUMBER(5), NUMBER(6), NUMBER(7), NULL, NULL, NULL};
    robust.weighted = SCRATCH(double, m *k), robust.residual = SCRATCH(double, m);
    robust.normal = SCRATCH(double, 2 * k * k);
    double *change = output(call, "d:nk"), *information = COPY((double *)output(call, "d:nkk"), prior, SIZE('n') * k * k);
    double *weight = output(call, "d:nm"), *misses = output(call, "d:nm"), *columns = SCRATCH(double, (k + 1) * m);
    EACH(row, SIZE('n')) {
        transpose(columns, rows + row * m * (k + 1), m, k + 1);
        reweigh(call, &robust, columns, variance + row * m, blur[row], change + row * k, information + row * k * k,
                weight + row * m, misses + row * m);
    }
}
