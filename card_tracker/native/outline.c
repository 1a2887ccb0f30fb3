/* Mirrors features/planar/outline.py. */
#include "measure.h"

static double bleed(const double *inside, const double *contrast, const float *from_bgr, const double *to_bgr) {
    double change[3], grey = 0, sum = 0;
    EACH(c, 3) {
        double level = 0, step = 0;
        EACH(j, 3) level += inside[j] * to_bgr[3 * j + c], step += contrast[j] * to_bgr[3 * j + c];
        change[c] = sqrt(at_least(level + step, 0)) - sqrt(at_least(level, 0));
        grey += change[c] * from_bgr[3 * c];
    }
    EACH(c, 3)
        EACH(j, 3) sum += change[c] * (change[c] - grey) * from_bgr[3 * c + j] * contrast[j];
    return sum;
}

KERNEL(outline_residuals) {
    const double *found = PART(0, 0, "d:nm"), *sigma = PART(0, 1, "d:nm"), *width = PART(0, 2, "d:nm");
    const double *insides = PART(0, 3, "d:nm3"), *contrasts = PART(0, 4, "d:nm3");
    const double *step = INPUT(1, "d:nm"), *blur = INPUT(2, "d:nm"), *rim = INPUT(3, "d:nm"), *to_bgr = PART(4, 1, "d:33");
    const float *from_bgr = PART(4, 0, "f:33");
    const double shade = PART_NUMBER(5, 0), creep = PART_NUMBER(5, 1), usual_bleed = PART_NUMBER(5, 2);
    const double floor = PART_NUMBER(6, 0), tint_error = PART_NUMBER(6, 1), width_error = PART_NUMBER(6, 2);
    const double model_error = PART_NUMBER(6, 3);
    double *offset = output(call, "d:nm"), *variance = output(call, "d:nm"), *levers = output(call, "d:nm5");
    const Index m = SIZE('m');
    EACH(row, SIZE('n')) {
        double face[3] = {0}, total = 0, outside = 0;
        for (Index i = row * m; i < (row + 1) * m; i++) {
            const double brightness = at_least(insides[3 * i], 1e-4);
            EACH(c, 3) face[c] += brightness * insides[3 * i + c];
            total += brightness, outside += (insides[3 * i] + contrasts[3 * i]) / m;
        }
        EACH(c, 3) face[c] /= total;
        const double rim_light = sqrt(fabs(face[0] * at_least(face[0], outside)));
        for (Index i = row * m; i < (row + 1) * m; i++, levers += 5) {
            const double *inside = insides + 3 * i, *contrast = contrasts + 3 * i, rise = contrast[0];
            const double power = dot(contrast, contrast, 3) + 1e-9, grey = rise * rise / power;
            double rim_shift = (1 - shade) * rim[i];
            EACH(c, 3) {
                const double lever = contrast[c] * rim[i] / power;
                rim_shift += lever * (inside[c] - shade * face[c]), levers[c] = -lever * rim_light;
            }
            levers[3] = bleed(inside, contrast, from_bgr, to_bgr) / (power * sqrt(blur[i]));
            levers[4] = creep * sqrt(blur[i]) * grey * clip(rise / at_least(2 * inside[0] + rise, 1e-3), -1, 1);
            const double doubt = square(sigma[i]) + square(floor) + square(tint_error * (1 - grey)) +
                                 square(width_error * (width[i] - blur[i] / square(step[i])));
            offset[i] = found[i] * step[i] - rim_shift - usual_bleed * levers[3];
            variance[i] = square(step[i]) * doubt + square(model_error * rim_shift);
        }
    }
}
