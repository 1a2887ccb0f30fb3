/* Scalars, plane points and small dense matrices. Matrices are row-major. */
#ifndef ALGEBRA_H
#define ALGEBRA_H
#include "call.h"

/* A second copy of a hot loop for AVX2, chosen at load time. It does the same operations in the same order. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif
#define INLINE static inline __attribute__((always_inline))
#define PI 3.14159265358979323846
#define COPY(to, from, count) memcpy(to, from, (count) * sizeof *(to))

enum { LANES = 8 }; /* partial sums in a long dot product, which a compiler may not introduce by itself */

INLINE double square(double x) { return x * x; }
/* These three keep a NaN in `x`, as NumPy does. */
INLINE double at_least(double x, double least) { return x < least ? least : x; }
INLINE double at_most(double x, double most) { return x > most ? most : x; }
INLINE double clip(double x, double least, double most) { return at_most(at_least(x, least), most); }
/* This one does not, so its result is safe to use as an index. */
INLINE float confine(float x, float most) {
    x = x > 0 ? x : 0;
    return x < most ? x : most;
}

INLINE Point point(double x, double y) {
    union {
        double parts[2];
        Point whole;
    } both = {{x, y}};
    return both.whole;
}
INLINE double inner(Point a, Point b) { return creal(a) * creal(b) + cimag(a) * cimag(b); }
INLINE double cross(Point a, Point b) { return creal(a) * cimag(b) - cimag(a) * creal(b); }
INLINE double norm(Point a) { return sqrt(inner(a, a)); }
INLINE Point half_turn(Point a) { return cexp(point(0, carg(a) / 2)); } /* the unit vector at half the angle */

INLINE void cross3(double *out, const double *a, const double *b) {
    EACH(i, 3) out[i] = a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3];
}

#define DEFINE_DOT(name, type)                                                \
    INLINE type name(const type *a, const type *b, Index count) {             \
        type lanes[LANES] = {0}, sum = 0;                                     \
        Index whole = count / LANES * LANES;                                  \
        for (Index i = 0; i < whole; i += LANES)                              \
            for (int j = 0; j < LANES; j++) lanes[j] += a[i + j] * b[i + j];  \
        for (Index i = whole; i < count; i++) sum += a[i] * b[i];             \
        if (whole) EACH(j, LANES) sum += lanes[j];                            \
        return sum;                                                           \
    }
DEFINE_DOT(dot, double)
DEFINE_DOT(dot_floats, float)

/* out (n, m) = a (n, k) @ b (k, m) */
INLINE void multiply(double *restrict out, const double *a, const double *b, Index n, Index k, Index m) {
    EACH(i, n * m) out[i] = 0;
    EACH(i, n) EACH(j, k) EACH(l, m) out[i * m + l] += a[i * k + j] * b[j * m + l];
}

/* out (m, n) from a (n, m) */
INLINE void transpose(double *restrict out, const double *a, Index n, Index m) {
    EACH(i, n) EACH(j, m) out[j * n + i] = a[i * m + j];
}

/* out (n, m) from the top left of a matrix whose rows are `stride` apart */
INLINE void block(double *restrict out, const double *a, Index stride, Index n, Index m) {
    EACH(i, n) EACH(j, m) out[i * m + j] = a[i * stride + j];
}

INLINE void identity(double *out, Index n) { EACH(i, n) EACH(j, n) out[i * n + j] = i == j; }

/* Overwrites b (n, m) with the solution, and a (n, n) with a triangular factor. Declines a singular matrix. */
void solve(Call *call, double *a, double *b, Index n, Index m);
/* out (k, k) = columns (k, m) @ weighted.T, which must be symmetric */
void gram(double *out, const double *columns, const double *weighted, Index k, Index m);
#endif
