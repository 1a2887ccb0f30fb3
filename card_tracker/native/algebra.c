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
        for (Index later = i + 1; later < n; later++) EACH(j, m) b[i * m + j] -= a[i * n + later] * b[later * m + j];
        EACH(j, m) b[i * m + j] /= a[i * n + i];
    }
}

WIDE static void dot_all_pairs(double *out, const double *columns, const double *weighted, Index k, Index m) {
    EACH(i, k) EACH(j, i + 1) out[i * k + j] = out[j * k + i] = dot(columns + i * m, weighted + j * m, m);
}

void gram(double *out, const double *columns, const double *weighted, Index k, Index m) {
    dot_all_pairs(out, columns, weighted, k, m); /* only a static function's copies stay private to the extension */
}
