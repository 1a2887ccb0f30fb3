/* Mirrors features/cards/alignment.py, one card at a time. */
#include "measure.h"
#define MODULE "features.cards.alignment"

enum { OFFSET = CARD_UNKNOWNS, LEVERS = 16, RIGID_ROWS = 2 }; /* columns as in the reference's rows */
enum { LEVER_COUNT = OFFSET - LEVERS };

typedef struct { /* what all the cards of a call share */
    Lens lens;
    Grid grid;
    Locator locator;
    Robust robust;
    Index samples, constraints, stride; /* `stride` also counts the rows of rigidity */
    const Point *points, *normals, *from_speeds, *knots, *cell_points, *cell_flow, *corner_flow;
    const double *design, *from_corners;
    double thickness;
    Point centre;
    double mean_blur, bend; /* of the card in hand */
    Point streak;
    double *columns, *variance, *slack, *margin, *across, *rim, *blur, *weight, *misses;
    Point *feet, *strides;
    Edge *edges;
    Shift *shifts;
} Pass;

typedef struct { /* a Fit's columns, at one row */
    double *homography, *moved;
    bool *widened;
    double *bias, *information;
    Point *point, *ray;
    double *line, *weight, *design;
    bool *agrees, *visible;
    float *inside, *outside;
    double *step, *excess, *speed, *scale;
    float *view;
    Point *smear;
} Fit;

static Pass read_pass(Call *call, Object aligner) {
    Object shape = FIELD(aligner, "_shape"), grid = FIELD(aligner, "_grid");
    Pass pass = {.lens = read_lens(call, FIELD(aligner, "_lens")),
                 .grid = read_grid(call, grid),
                 .locator = read_locator(call),
                 .thickness = NUMBER(shape, "thickness"),
                 .centre = complex_number(call, FIELD(aligner, "_centre"))};
    SIZE('e') = 2 * SIZE('c'), SIZE('j') = SIZE('k') * SIZE('k');
    pass.points = ARRAY(shape, "points", "D:s"), pass.normals = ARRAY(shape, "normals", "D:s");
    pass.design = ARRAY(shape, "design", "d:s8"), pass.from_corners = ARRAY(shape, "from_corners", "d:4s");
    pass.from_speeds = ARRAY(shape, "velocity_from_speeds", "D:s"), pass.knots = ARRAY(grid, "knots", "D:j");
    pass.corner_flow = ARRAY(shape, "corner_flow", "D:48");
    pass.cell_points = ARRAY(aligner, "_cell_points", "D:e"), pass.cell_flow = ARRAY(aligner, "_cell_flow", "D:e8");
    const Index samples = pass.samples = SIZE('s'), constraints = pass.constraints = SIZE('m') = samples + SIZE('e');
    const Index stride = pass.stride = constraints + RIGID_ROWS;
    pass.robust = read_robust(call, stride, CARD_UNKNOWNS);
    pass.columns = SCRATCH(double, (CARD_UNKNOWNS + 1) * stride);
    double **vectors[] = {&pass.variance, &pass.slack, &pass.margin, &pass.across,
                          &pass.rim,      &pass.blur,  &pass.weight, &pass.misses};
    EACH(i, sizeof vectors / sizeof *vectors) *vectors[i] = SCRATCH(double, stride);
    pass.feet = SCRATCH(Point, samples), pass.strides = SCRATCH(Point, samples);
    pass.edges = SCRATCH(Edge, samples), pass.shifts = SCRATCH(Shift, SIZE('e'));
    return pass;
}

static Fit new_fit(Call *call) {
    Fit fit;
    SIZE('b') = BIAS_TERMS, SIZE('u') = CARD_UNKNOWNS;
    fit.homography = output(call, "d:n33"), fit.moved = output(call, "d:n"), fit.widened = output(call, "?:n");
    fit.bias = output(call, "d:nb"), fit.information = output(call, "d:nuu"), fit.point = output(call, "D:nm");
    fit.ray = output(call, "D:nm"), fit.line = output(call, "d:nm3"), fit.weight = output(call, "d:nm");
    fit.design = output(call, "d:nm8"), fit.agrees = output(call, "?:nm"), fit.visible = output(call, "?:nm");
    fit.inside = output(call, "f:ns3"), fit.outside = output(call, "f:ns"), fit.step = output(call, "d:ns");
    fit.excess = output(call, "d:ns"), fit.speed = output(call, "d:ns"), fit.scale = output(call, "d:n");
    fit.view = output(call, "f:nhw"), fit.smear = output(call, "D:n");
    apply(call, GLOBAL(Fit), 20);
    return fit;
}

static void next_row(Fit *fit, const Pass *pass) {
    const Index m = pass->constraints, s = pass->samples;
    fit->homography += 9, fit->moved++, fit->widened++, fit->scale++, fit->smear++;
    fit->bias += BIAS_TERMS, fit->information += CARD_UNKNOWNS * CARD_UNKNOWNS;
    fit->point += m, fit->ray += m, fit->line += 3 * m, fit->weight += m, fit->design += 8 * m;
    fit->agrees += m, fit->visible += m, fit->inside += 3 * s, fit->outside += s;
    fit->step += s, fit->excess += s, fit->speed += s, fit->view += pass->grid.width * pass->grid.height;
}

/* Profiles across the outline, spaced by their expected blur and centred on the rim. Returns the mean spacing. */
static double lay_profiles(Call *call, Pass *pass, Fit *fit, Object card, const double *homography, const Point *rates,
                           const double *eye, double widen) {
    const double sharpness = NUMBER(card, "sharpness"), exposure = NUMBER(card, "exposure"), focal = pass->lens.focal;
    const double shade = CONSTANT(_RIM_SHADE), clearance = CONSTANT(_EDGE_CLEARANCE);
    const Index samples = pass->samples;
    double inverse[9], tap = 0, sharpest = INFINITY;
    Point on_card = 0;
    pass->mean_blur = 0;
    invert_homography(call, inverse, homography);
    EACH(i, samples) {
        ImageLine seen = image_line(homography, inverse, pass->points[i], pass->normals[i], focal);
        Point outward = point(seen.line[0], seen.line[1]) / focal, rate = 0;
        EACH(corner, 4) rate += rates[corner] * pass->from_corners[corner * samples + i];
        double speed = fit->speed[i] = inner(outward, rate) * focal;
        double overhang = at_least(inner(pass->normals[i], point(eye[0], eye[1]) - pass->points[i]), 0);
        double rim = pass->rim[i] = seen.across * overhang * (pass->thickness / (fabs(eye[2]) + pass->thickness));
        double blur = pass->blur[i] = sharpness + exposure * speed * speed / 12 + rim * rim / 6;
        double step = fit->step[i] = at_least(sqrt(blur), widen);
        Point foot = to_pixel(&pass->lens, seen.ray);
        Point stride = to_pixel(&pass->lens, seen.ray + outward * (step / focal)) - foot;
        pass->feet[i] = foot + stride * (shade * rim / step), pass->strides[i] = stride;
        fit->point[i] = pass->points[i], fit->ray[i] = seen.ray, COPY(fit->line + 3 * i, seen.line, 3);
        pass->across[i] = seen.across, pass->margin[i] = clearance * step, fit->visible[i] = true;
        *fit->scale += seen.across / samples, tap += step / samples, sharpest = at_most(blur, sharpest);
        pass->mean_blur += blur / samples, on_card += speed / seen.across * pass->from_speeds[i];
    }
    *fit->widened = widen * widen > CONSTANT(_WIDENED) * sharpest;
    pass->streak = on_card * (CONSTANT(_STREAK) * sqrt(exposure));
    *fit->smear = point(creal(pass->streak) / creal(pass->grid.texel), cimag(pass->streak) / cimag(pass->grid.texel));
    return tap;
}

static double bleed(const Edge *edge, const double *to_bgr, const float *channels) {
    double change[3], grey = 0, sum = 0;
    EACH(c, 3) {
        double inside = 0, contrast = 0;
        EACH(j, 3) inside += edge->inside[j] * to_bgr[3 * j + c], contrast += edge->contrast[j] * to_bgr[3 * j + c];
        change[c] = sqrt(at_least(inside + contrast, 0)) - sqrt(at_least(inside, 0));
        grey += change[c] * channels[3 * c];
    }
    EACH(c, 3) sum += change[c] * (change[c] - grey) * dot_floats(channels + 3 * c, edge->contrast, 3);
    return sum;
}

static void outline_rows(Call *call, Pass *pass, Fit *fit, Object card) {
    const double shade = CONSTANT(_RIM_SHADE), creep = CONSTANT(_CREEP), floor = CONSTANT(_EDGE_FLOOR);
    const double tint_error = CONSTANT(_TINT_ERROR), width_error = CONSTANT(_WIDTH_ERROR);
    const double rim_error = CONSTANT(_RIM_ERROR), smear_error = CONSTANT(_SMEAR_ERROR);
    const double sharpness = NUMBER(card, "sharpness"), exposure = NUMBER(card, "exposure");
    const double strange_error = CONSTANT(_STRANGE_ERROR), crowding_error = CONSTANT(_CROWDING_ERROR);
    const double usual_bleed = CONSTANT(_USUAL_BLEED), *to_bgr = TABLE(_TO_BGR, "d:33");
    const float *channels = pass->locator.channels;
    const bool *strange = ARRAY(card, "strange", "?:s");
    double face[3] = {0}, total = 0, outside = 0;
    EACH(i, pass->samples) {
        double brightness = at_least(pass->edges[i].inside[0], 1e-4);
        EACH(c, 3) face[c] += brightness * pass->edges[i].inside[c];
        total += brightness, outside += (pass->edges[i].inside[0] + pass->edges[i].contrast[0]) / pass->samples;
    }
    EACH(c, 3) face[c] /= total;
    const double rim_light = sqrt(fabs(face[0] * at_least(face[0], outside)));
    EACH(i, pass->samples) {
        const Edge *edge = pass->edges + i;
        const double rim = pass->rim[i], blur = pass->blur[i], step = fit->step[i], rise = edge->contrast[0];
        double power = dot_floats(edge->contrast, edge->contrast, 3) + 1e-9, rim_shift = rim, levers[LEVER_COUNT];
        EACH(c, 3) {
            double lever = edge->contrast[c] * rim / power;
            rim_shift += lever * (edge->inside[c] - shade * face[c]), levers[c] = -lever * rim_light;
        }
        double grey = rise * rise / power, *row = pass->columns + i;
        levers[3] = bleed(edge, to_bgr, channels) / (power * sqrt(blur));
        levers[4] = creep * sqrt(blur) * grey * clip(rise / at_least(2 * edge->inside[0] + rise, 1e-3), -1, 1);
        EACH(j, 8) row[j * pass->stride] = pass->design[8 * i + j] * pass->across[i];
        EACH(j, LEVER_COUNT) row[(LEVERS + j) * pass->stride] = levers[j];
        row[OFFSET * pass->stride] = edge->offset * step + shade * rim - rim_shift - usual_bleed * levers[3] -
                                     dot(levers, fit->bias + 8, LEVER_COUNT);
        double doubt = square(edge->sigma) + square(floor) + square(tint_error * (1 - grey)) +
                       square(width_error * (edge->variance - blur / (step * step)));
        pass->variance[i] = step * step * doubt + square(rim_error * (rim_shift - shade * rim)) +
                            square(smear_error) * (blur - sharpness);
        pass->slack[i] = square(crowding_error * at_most(fabs(edge->lasting - 1), 1) * fit->speed[i]) * exposure / 12 +
                         square(strange_error * step) * strange[i];
        COPY(fit->inside + 3 * i, edge->inside, 3), fit->outside[i] = edge->inside[0] + rise;
        fit->excess[i] = edge->variance * step * step - blur;
    }
}

static void print_rows(Call *call, Pass *pass, Fit *fit, Object card, Object window, Object view,
                       const double *homography) {
    const double floor = CONSTANT(_CELL_FLOOR), clearance = CONSTANT(_CELL_CLEARANCE) * creal(pass->grid.texel);
    const double smear_error = CONSTANT(_CELL_SMEAR_ERROR);
    double printed[9], inverse[9];
    Point *knots = SCRATCH(Point, SIZE('j'));
    nudged(printed, homography, fit->bias), invert_homography(call, inverse, printed);
    EACH(i, SIZE('j')) knots[i] = to_pixel(&pass->lens, warp(printed, pass->knots[i]));
    view_face(call, fit->view, &pass->grid, window, knots, *fit->scale);
    Object face = FIELD(card, "face");
    if (face != Py_None) compare_face(call, pass->shifts, &pass->grid, face, view, *fit->smear);
    EACH(cell, SIZE('e')) {
        const Index i = pass->samples + cell;
        const Shift shift = face != Py_None ? pass->shifts[cell] : (Shift){1, 0, INFINITY, false};
        ImageLine seen = image_line(printed, inverse, pass->cell_points[cell], shift.normal, pass->lens.focal);
        double *row = pass->columns + i;
        EACH(j, 8)
            row[j * pass->stride] = row[(8 + j) * pass->stride] =
                inner(shift.normal, pass->cell_flow[8 * cell + j]) * seen.across;
        row[OFFSET * pass->stride] = shift.offset * seen.across;
        pass->variance[i] = square(shift.sigma * seen.across) + square(floor) * pass->mean_blur;
        pass->slack[i] = square(smear_error * inner(shift.normal, pass->streak) * seen.across) / 12;
        pass->margin[i] = fabs(seen.across) * clearance;
        fit->ray[i] = seen.ray, fit->visible[i] = shift.textured, COPY(fit->line + 3 * i, seen.line, 3);
    }
}

static void hide(Call *call, Pass *pass, Fit *fit, Object covers, Index row) {
    EACH(i, pass->constraints) {
        Point apart = to_pixel(&pass->lens, fit->ray[i]) - pass->centre;
        fit->visible[i] &= fabs(creal(apart)) + pass->margin[i] < creal(pass->centre) &&
                           fabs(cimag(apart)) + pass->margin[i] < cimag(pass->centre);
    }
    EACH(index, length(call, covers)) {
        Object cover = item(call, covers, index);
        if (number(call, item(call, cover, 0)) != row) continue;
        const Point *quad = input(call, item(call, cover, 1), "D:4");
        Point headings[4];
        EACH(side, 4) headings[side] = (quad[(side + 1) % 4] - quad[side]) / norm(quad[(side + 1) % 4] - quad[side]);
        EACH(i, pass->constraints) {
            bool clear = false;
            EACH(side, 4)
                clear |= cross(headings[side], fit->ray[i] - quad[side]) * pass->lens.focal < -pass->margin[i];
            fit->visible[i] &= clear;
        }
    }
    EACH(i, pass->constraints) pass->variance[i] = fit->visible[i] ? pass->variance[i] + square(pass->bend) : INFINITY;
}

static void rigidity_rows(Call *call, Pass *pass, const double *homography, double scale, bool in_full, bool rigid) {
    double turned[9], g[9];
    transpose(turned, homography, 3, 3), multiply(g, turned, homography, 3, 3, 3);
    const double gain = 2 * scale / (g[0] + g[4]);
    EACH(i, 9) g[i] *= gain;
    const double xx = g[0], xy = g[1], xz = g[2], yy = g[4], yz = g[5], slant = xz * xz + yz * yz;
    const double rows[RIGID_ROWS][7] = {{xx, -xy, xy, -yy, xz, -yz, (yy - xx) / 2}, {xy, xx, yy, xy, yz, xz, -xy}};
    const double doubt = !in_full * pow(at_most(CONSTANT(_DISTANT) / scale, 1), 6);
    const double error = CONSTANT(_FOCAL_ERROR) + doubt;
    const double variance = square(CONSTANT(_SHAPE_ERROR)) * (scale * scale + slant) + square(error * slant / g[8]);
    EACH(i, RIGID_ROWS) {
        EACH(j, 7) pass->columns[(j < 6 ? 2 + j : OFFSET) * pass->stride + pass->constraints + i] = rows[i][j];
        pass->variance[pass->constraints + i] = rigid ? variance : INFINITY;
    }
}

static void solve_card(Call *call, Pass *pass, Fit *fit, const double *homography, const double *certainty,
                       double tap) {
    const double *damping = TABLE(_DAMPING, "d:8"), clear = square(CONSTANT(_CLEAR_EDGE) * tap) + square(pass->bend);
    double change[CARD_UNKNOWNS], flat[9], printed[9];
    EACH(i, BIAS_TERMS) COPY(fit->information + (8 + i) * CARD_UNKNOWNS + 8, certainty + i * BIAS_TERMS, BIAS_TERMS);
    EACH(i, 8) fit->information[i * (CARD_UNKNOWNS + 1)] = damping[i] * square(*fit->scale / tap);
    EACH(i, pass->constraints) fit->agrees[i] = pass->variance[i] < clear, pass->variance[i] += pass->slack[i];
    robust_fit(call, &pass->robust, pass->columns, pass->variance, tap, change, fit->information, pass->weight,
               pass->misses);
    EACH(i, BIAS_TERMS) fit->bias[i] += change[8 + i];
    identity(flat, 3), nudged(printed, flat, fit->bias), nudged(fit->homography, homography, change);
    EACH(i, pass->constraints) {
        const double *row = pass->columns + i;
        fit->line[3 * i + 2] -= row[OFFSET * pass->stride];
        EACH(j, LEVER_COUNT) fit->line[3 * i + 2] += row[(LEVERS + j) * pass->stride] * change[LEVERS + j];
        EACH(j, 8) fit->design[8 * i + j] = row[j * pass->stride];
        if (i >= pass->samples) fit->point[i] = warp(printed, pass->cell_points[i - pass->samples]);
        fit->weight[i] = pass->weight[i];
        fit->agrees[i] &= pass->misses[i] < square(pass->robust.outlier) * at_most(clear / pass->variance[i], 1);
    }
    EACH(corner, 4) {
        Point move = 0;
        EACH(j, 8) move += change[j] * pass->corner_flow[8 * corner + j];
        *fit->moved = at_least(norm(move) / at_least(tap / *fit->scale, creal(pass->grid.texel)), *fit->moved);
    }
}

KERNEL(alignment_boxes) {
    const Lens lens = read_lens(call, FIELD(ARGUMENT(0), "_lens"));
    const Point *corners = ARRAY(ARGUMENT(2), "corners", "D:n4"), *rates = ARRAY(ARGUMENT(2), "rates", "D:n4");
    const double *widen = INPUT(3, "d:n"), pixels = PART(_WINDOW_MARGIN, 0), blurs = PART(_WINDOW_MARGIN, 1);
    double *box = output(call, "d:n4");
    for (Index row = 0; row < SIZE('n'); row++, corners += 4, rates += 4, box += 4) {
        Object card = item(call, ARGUMENT(1), row);
        double speed = 0;
        EACH(i, 4) speed = at_least(norm(rates[i]) * lens.focal, speed), box[i] = i < 2 ? INFINITY : -INFINITY;
        const double blur = sqrt(NUMBER(card, "sharpness") + NUMBER(card, "exposure") * speed * speed / 12);
        const double margin = pixels + blurs * at_least(blur, widen[row]);
        EACH(i, 8) { /* each corner, and the middle of each side */
            const Point pixel = to_pixel(&lens, (corners[i / 2] + corners[(i + 1) / 2 % 4]) / 2);
            box[0] = at_most(creal(pixel) - margin, box[0]), box[2] = at_least(creal(pixel) + margin, box[2]);
            box[1] = at_most(cimag(pixel) - margin, box[1]), box[3] = at_least(cimag(pixel) + margin, box[3]);
        }
    }
}

KERNEL(alignment_align) {
    Object windows = ARGUMENT(1), cards = ARGUMENT(2), expected = ARGUMENT(3);
    Pass pass = read_pass(call, ARGUMENT(0));
    const Point *rates = ARRAY(expected, "rates", "D:n4");
    const double *eye = ARRAY(expected, "eye", "d:n3"), *homographies = INPUT(4, "d:n33"), *widen = INPUT(6, "d:n");
    const double *bend = ARRAY(expected, "bend", "d:n");
    REQUIRE(length(call, windows) == SIZE('n') && length(call, cards) == SIZE('n'));
    Fit fit = new_fit(call);
    Object result = pop(call), views = FIELD(result, "view");
    for (Index row = 0; row < SIZE('n'); row++, next_row(&fit, &pass)) {
        Object card = item(call, cards, row), window = item(call, windows, row);
        const Window box = read_window(call, window);
        const double *homography = homographies + 9 * row;
        double certainty[BIAS_TERMS * BIAS_TERMS];
        pass.bend = bend[row];
        recall(call, fit.bias, certainty, FIELD(card, "bias"));
        double tap = lay_profiles(call, &pass, &fit, card, homography, rates + 4 * row, eye + 3 * row, widen[row]);
        print_rows(call, &pass, &fit, card, window, item(call, views, row), homography);
        /* After the print, which has drawn the window into the cache. */
        locate_along(pass.edges, &pass.locator, &box, DECODED_BEFORE, pass.feet, pass.strides, pass.samples);
        outline_rows(call, &pass, &fit, card);
        hide(call, &pass, &fit, ARGUMENT(5), row);
        rigidity_rows(call, &pass, homography, *fit.scale, NUMBER(card, "is_rigid"), NUMBER(ARGUMENT(0), "_rigid"));
        solve_card(call, &pass, &fit, homography, certainty, tap);
    }
    push(call, result);
}
