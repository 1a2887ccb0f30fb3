/* Mirrors estimation/filter.py, one object at a time. */
#include "geometry.h"

enum { STATE = 18, RATES = 12, AREA = STATE * STATE, MOST_MODELS = 16, MOST_SHARED = 16 };

typedef struct { /* one object's belief under each motion model */
    Index count;
    double mean[MOST_MODELS][STATE], covariance[MOST_MODELS][AREA], odds[MOST_MODELS];
} Models;

/* out = transition @ matrix.T, skipping the zeros that make up most of a transition */
INLINE void carry(double *out, const double *transition, const double *matrix) {
    double turned[AREA];
    transpose(turned, matrix, STATE, STATE);
    EACH(i, STATE)
        EACH(j, STATE)
            if (transition[i * STATE + j] != 0)
                EACH(l, STATE) out[i * STATE + l] += transition[i * STATE + j] * turned[j * STATE + l];
}

static void propagate(Models *models, const double *rates, const double *covariance, const double *odds,
                      const double *transitions, const double *noise, const double *noise_scale,
                      const double *switching) {
    multiply(models->odds, odds, switching, 1, models->count, models->count);
    EACH(model, models->count) {
        const double *transition = transitions + model * AREA;
        double half[AREA] = {0};
        EACH(i, STATE) models->mean[model][i] = dot(transition + i * STATE + 6, rates, RATES);
        carry(half, transition, covariance);
        EACH(i, STATE)
            EACH(j, STATE)
                models->covariance[model][i * STATE + j] = noise[model * AREA + i * STATE + j] * noise_scale[j];
        carry(models->covariance[model], transition, half);
    }
}

/* `size` is a constant wherever this is inlined, so that the loops unroll. */
INLINE void condition(Call *call, Models *models, const double *anchor, const double *information,
                      const double *gradient, Index size, double least_belief) {
    double evidence[MOST_MODELS], best = -INFINITY, total = 0;
    EACH(model, models->count) {
        double *mean = models->mean[model], *covariance = models->covariance[model];
        double coupling[STATE * RATES], turned[STATE * RATES], gain[STATE * RATES], pull[STATE * RATES], loss[AREA];
        double seen[RATES * RATES], growth[RATES * RATES], inverse[RATES * RATES], surprise[RATES], correction[STATE];
        block(coupling, covariance, STATE, STATE, size), block(seen, covariance, STATE, size, size);
        double centred[RATES];
        EACH(i, size) centred[i] = mean[i] - anchor[i];
        EACH(i, size) surprise[i] = gradient[i] - dot(information + i * size, centred, size);
        multiply(growth, information, seen, size, size, size);
        EACH(i, size) growth[i * (size + 1)] += 1;
        identity(inverse, size), solve(call, growth, inverse, size, size);
        multiply(gain, coupling, inverse, STATE, size, size), multiply(correction, gain, surprise, STATE, size, 1);
        double fit = 0, determinant = 1;
        EACH(i, size) fit += centred[i] * (gradient[i] + surprise[i]) + surprise[i] * correction[i];
        EACH(i, size) determinant *= fabs(growth[i * (size + 1)]);
        evidence[model] = (fit - log(determinant)) / 2, best = at_least(evidence[model], best);
        multiply(pull, gain, information, STATE, size, size), transpose(turned, coupling, STATE, size);
        multiply(loss, pull, turned, STATE, size, STATE);
        EACH(i, AREA) covariance[i] -= loss[i];
        EACH(i, STATE) mean[i] += correction[i] - (i < 6 ? anchor[i] : 0);
    }
    EACH(model, models->count) total += models->odds[model] *= exp(evidence[model] - best) + least_belief;
    EACH(model, models->count) models->odds[model] /= total;
}

static void merge(double *mean, double *covariance, const Models *models) {
    multiply(mean, models->odds, (const double *)models->mean, 1, models->count, STATE);
    double sum[AREA] = {0};
    EACH(model, models->count) {
        double spread[STATE], odds = models->odds[model];
        EACH(i, STATE) spread[i] = models->mean[model][i] - mean[i];
        EACH(i, STATE)
            EACH(j, STATE)
                sum[i * STATE + j] += odds * (models->covariance[model][i * STATE + j] + spread[i] * spread[j]);
    }
    EACH(i, STATE)
        EACH(j, STATE) covariance[i * STATE + j] = (sum[i * STATE + j] + sum[j * STATE + i]) / 2;
}

/* out (n, n) = the part of a normal matrix (total, total) that its unknowns `first` to `first + count` account for,
 * given their own prior information. */
static void explained(Call *call, double *out, const double *normal, Index total, Index n, Index first, Index count,
                      double prior) {
    double own[MOST_SHARED * MOST_SHARED], left[STATE * MOST_SHARED], right[STATE * MOST_SHARED];
    block(own, normal + first * (total + 1), total, count, count);
    block(left, normal + first, total, n, count), block(right, normal + first * total, total, count, n);
    EACH(i, count) own[i * (count + 1)] += prior;
    solve(call, own, right, count, n);
    multiply(out, left, right, n, count, n);
}

/* The change from the anchor that the prior and the constraints agree on. */
static void agree(Call *call, double *change, const double *offset, const double *prior, const double *information,
                  const double *gradient, Index size, double misfit) {
    double growth[RATES * RATES], surprise[RATES];
    multiply(growth, prior, information, size, size, size);
    EACH(i, size)
        growth[i * (size + 1)] += misfit, surprise[i] = gradient[i] - dot(information + i * size, offset, size);
    multiply(change, prior, surprise, size, size, 1);
    solve(call, growth, change, size, 1);
    EACH(i, size) change[i] += offset[i];
}

KERNEL(filter_update) {
    const double *old_pose = PART(0, 0, "d:n44"), *old_rates = PART(0, 1, "d:nr"), *old_covariance = PART(0, 2, "d:nss");
    const double *old_odds = PART(0, 3, "d:ng"), *old_misfit = PART(0, 4, "d:n");
    const double *transitions = PART(1, 0, "d:gss"), *noise = PART(1, 1, "d:gss"), *switching = PART(1, 2, "d:gg");
    const double *noise_scale = PART(1, 3, "d:ns");
    const double *points = PART(2, 0, "d:nm3"), *lines = PART(2, 1, "d:nm3"), *weights = PART(2, 2, "d:nm");
    const double *delays = PART(2, 3, "d:nm");
    const float *sources = PART(2, 4, "f:nmk");
    const Index count = SIZE('n'), m = SIZE('m'), k = SIZE('k'), rungs = SIZE('g');
    REQUIRE(SIZE('s') == STATE && SIZE('r') == RATES && rungs <= MOST_MODELS && k <= MOST_SHARED);
    const double iterations = PART_NUMBER(3, 0), linear = PART_NUMBER(3, 1), memory = PART_NUMBER(3, 2);
    const double fleeting = PART_NUMBER(3, 3), weak = PART_NUMBER(3, 4), least_belief = PART_NUMBER(3, 5);
    const double nearest = PART_NUMBER(3, 6);
    Index size = 6;
    EACH(i, count * m)
        if (delays[i] != 0) size = RATES;
    const Index n = size + 1, total = n + k; /* columns: the state's, the distance, then the shared errors */

    double *poses = output(call, "d:n44"), *rates = output(call, "d:nr"), *covariances = output(call, "d:nss");
    double *odds = output(call, "d:ng"), *misfits = output(call, "d:n");
    double *effects = output(call, "d:n6k"), *priors = output(call, "d:n66");
    double *line = SCRATCH(double, 3 * m), *columns = SCRATCH(double, total *m), *joint = SCRATCH(double, total *total);
    Models *models = SCRATCH(Models, 1);
    models->count = rungs;
    EACH(row, count) {
        propagate(models, old_rates + row * RATES, old_covariance + row * AREA, old_odds + row * rungs, transitions,
                  noise, noise_scale + row * STATE, switching);
        double spare = -6, prior_mean[STATE], anchor[STATE] = {0}, prior[RATES * RATES] = {0}, *pose = poses + 16 * row;
        EACH(j, m) {
            double weight = weights[row * m + j];
            spare += weight != 0;
            EACH(i, 3) line[3 * j + i] = lines[3 * (row * m + j) + i] * weight;
            EACH(i, k) columns[(n + i) * m + j] = sources[(row * m + j) * k + i] * weight;
        }
        multiply(prior_mean, models->odds, (const double *)models->mean, 1, rungs, STATE);
        EACH(model, rungs)
            EACH(i, size)
                EACH(j, size) prior[i * size + j] += models->odds[model] * models->covariance[model][i * STATE + j];
        perturb(pose, old_pose + 16 * row, COPY(anchor, prior_mean, size));

        Constraints constraints = {points + 3 * m * row, line, size > 6 ? delays + m * row : NULL, m, nearest};
        double normal[AREA], part[AREA], information[RATES * RATES], gradient[RATES], offset[RATES], change[RATES];
        const double range = fabs(pose[11]);
        for (int iteration = 1;; iteration++) {
            linearise(columns, &constraints, pose, anchor + 6);
            gram(joint, columns, columns, total, m);
            block(normal, joint, total, n, n), explained(call, part, joint, total, n, n, k, 1 / square(fleeting));
            EACH(i, n * n) normal[i] -= part[i];
            explained(call, part, normal, n, n, 0, 6, weak), block(information, part, n, size, size);
            EACH(i, size) gradient[i] = -part[i * n + size], offset[i] = prior_mean[i] - anchor[i];
            agree(call, change, offset, prior, information, gradient, size, old_misfit[row]);
            bool small = true;
            EACH(i, 6) small &= fabs(change[i]) < linear * (i < 3 ? range : 1);
            if (small || !(iteration < iterations)) break;
            EACH(i, size) anchor[i] += change[i];
            perturb(pose, pose, change);
        }

        double mean[STATE], whole[36], misfit = old_misfit[row], scatter = normal[n * n - 1] - part[n * n - 1];
        spare = at_least(spare, 0);
        misfit = misfits[row] = at_least(misfit + (scatter - spare * misfit) / at_least(spare, memory), 1);
        EACH(i, size * size) information[i] /= misfit;
        EACH(i, size) gradient[i] /= misfit;
        if (size > 6) condition(call, models, anchor, information, gradient, RATES, least_belief);
        else condition(call, models, anchor, information, gradient, 6, least_belief);
        merge(mean, covariances + row * AREA, models), perturb(pose, pose, mean);
        COPY(rates + row * RATES, mean + 6, RATES);
        COPY(odds + row * rungs, models->odds, rungs);
        block(whole, joint, total, 6, 6), block(effects + row * 6 * k, joint + n, total, 6, k);
        EACH(i, 6) whole[7 * i] += weak;
        solve(call, whole, effects + row * 6 * k, 6, k);
        block(priors + 36 * row, prior, size, 6, 6);
    }
}
