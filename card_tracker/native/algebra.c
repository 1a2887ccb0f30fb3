/* The matrix operations that are too large to inline. */
#include "algebra.h"

INLINE void swap_rows(double *matrix, Index width, Index first, Index second) {
    EACH(j, width) {
        double kept = matrix[first * width + j];
        matrix[first * width + j] = matrix[second * width + j], matrix[second * width + j] = kept;
    }
}

void solve(Call *call, double *a, double *b, Index n, Index m) {
    EACH(column, n) {
        Index pivot = column;
        for (Index i = column + 1; i < n; i++)
            if (fabs(a[i * n + column]) > fabs(a[pivot * n + column])) pivot = i;
        REQUIRE(a[pivot * n + column] != 0);
        if (pivot != column) swap_rows(a, n, column, pivot), swap_rows(b, m, column, pivot);
        for (Index i = column + 1; i < n; i++) {
            double factor = a[i * n + column] / a[column * n + column];
            for (Index j = column + 1; j < n; j++) a[i * n + j] -= factor * a[column * n + j];
            EACH(j, m) b[i * m + j] -= factor * b[column * m + j];
        }
    }
    for (Index i = n - 1; i >= 0; i--) {
        for (Index later = i + 1; later < n; later++)
            EACH(j, m) b[i * m + j] -= a[i * n + later] * b[later * m + j];
        EACH(j, m) b[i * m + j] /= a[i * n + i];
    }
}

/* Four products at a time, which share their loads of one column. */
WIDE static void dot_all_pairs(double *out, const double *columns, const double *weighted, Index k, Index m) {
    enum { GROUP = 4, WIDTH = sizeof(HalfLanes) / sizeof(double) };
    EACH(i, k)
        for (Index first = 0; first <= i; first += GROUP) {
            const double *own = columns + i * m, *others[GROUP];
            HalfLanes sums[GROUP] = {{0}};
            EACH(j, GROUP) others[j] = weighted + (first + j < i ? first + j : i) * m;
            EACH(at, m / WIDTH)
                EACH(j, GROUP) sums[j] += ((const HalfLanes *)own)[at] * ((const HalfLanes *)others[j])[at];
            EACH(j, GROUP)
                if (first + j <= i) {
                    double sum = dot(own + m / WIDTH * WIDTH, others[j] + m / WIDTH * WIDTH, m % WIDTH);
                    EACH(lane, WIDTH) sum += sums[j][lane];
                    out[i * k + first + j] = out[(first + j) * k + i] = sum;
                }
        }
}

void gram(double *out, const double *columns, const double *weighted, Index k, Index m) {
    dot_all_pairs(out, columns, weighted, k, m); /* only a static function's copies stay private to the extension */
}
