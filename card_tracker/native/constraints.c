/* Mirrors geometry/constraints.py. */
#include "geometry.h"

void linearise(double *columns, const Constraints *constraints, const double *pose, const double *velocity) {
    Index m = constraints->count;
    const double *delay = constraints->delay;
    EACH(j, m) {
        double arm[3], seen[3], swing[3], row[6];
        rotate(arm, pose, constraints->point + 3 * j);
        EACH(i, 3) seen[i] = arm[i] + pose[4 * i + 3];
        if (delay) {
            cross3(swing, velocity + 3, arm);
            EACH(i, 3) seen[i] += delay[j] * (velocity[i] + swing[i]);
        }
        double nearness = 1 / at_least(seen[2], constraints->nearest);
        EACH(i, 3) row[i] = constraints->line[3 * j + i] * nearness;
        double distance = columns[(delay ? 12 : 6) * m + j] = dot(row, seen, 3);
        row[2] -= distance * nearness;
        cross3(row + 3, arm, row);
        EACH(i, 6) columns[i * m + j] = row[i];
        if (delay)
            EACH(i, 6) columns[(6 + i) * m + j] = row[i] * delay[j];
    }
}

KERNEL(constraints_linearise) {
    const double *poses = INPUT(0, "d:n44"), *points = INPUT(1, "d:nm3"), *lines = INPUT(2, "d:nm3");
    Object motion = optional(call, 3);
    const double *velocity = motion ? input(call, item(call, motion, 0), "d:n6") : NULL;
    const double *delay = motion ? input(call, item(call, motion, 1), "d:nm") : NULL, nearest = NUMBER(4);
    const Index m = SIZE('m'), k = SIZE('k') = motion ? 13 : 7;
    double *rows = output(call, "d:nmk"), *columns = SCRATCH(double, k *m);
    EACH(row, SIZE('n')) {
        const Constraints own = {points + 3 * m * row, lines + 3 * m * row, motion ? delay + m * row : NULL, m,
                                 nearest};
        linearise(columns, &own, poses + 16 * row, motion ? velocity + 6 * row : NULL);
        transpose(rows + row * m * k, columns, k, m);
    }
}
