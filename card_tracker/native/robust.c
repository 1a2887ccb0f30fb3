/* Mirrors features/robust.py. */
#include "measure.h"
#define MODULE "features.robust"

Robust read_robust(Call *call, Index count, Index unknowns) {
    const double *slacks = TABLE(_SLACKS, "d:Z");
    return (Robust){count,
                    unknowns,
                    SIZE('Z'),
                    slacks,
                    CONSTANT(OUTLIER),
                    CONSTANT(_TOLERANCE),
                    CONSTANT(_SLACK_SHARE),
                    SCRATCH(double, unknowns *count),
                    SCRATCH(double, count),
                    SCRATCH(double, 2 * unknowns * unknowns)};
}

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

void robust_fit(Call *call, const Robust *robust, const double *columns, const double *variance, double tap,
                double *change, double *information, double *weight, double *misses) {
    reweigh(call, robust, columns, variance, tap, change, information, weight, misses);
}
