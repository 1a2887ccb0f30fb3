/* Mirrors features/quads.py. A node is a directed line: 2 * line + reversed. */
#include "search.h"
#define MODULE "features.quads"

enum { NODE_BITS = 15 };

typedef struct {
    Point centre, heading;
    double half;
} Side;

INLINE Side side_of(const Segments *lines, int64_t node) {
    return (Side){lines->centre[node / 2], lines->direction[node / 2] * (1 - 2 * (node & 1)), lines->half[node / 2]};
}

/* Sorts keys, and returns how many differ. Those are moved to the front. */
static Index distinct(Pile *keys) {
    int64_t *key = (int64_t *)keys->items;
    Index count = 0;
    if (keys->count) qsort(key, keys->count, sizeof *key, compare_integers);
    EACH(i, keys->count)
        if (!count || key[i] != key[count - 1]) key[count++] = key[i];
    return count;
}

KERNEL(quads_turns) {
    const Segments segments = read_segments(call, ARGUMENT(0)), lines = read_segments(call, ARGUMENT(3));
    const int64_t *first = read_indices(call, ARGUMENT(1), "q:p", SIZE('n') = segments.count);
    const int64_t *second = read_indices(call, ARGUMENT(2), "q:p", segments.count);
    const int64_t *line_of = read_indices(call, ARGUMENT(4), "q:n", lines.count), nodes = 2 * lines.count;
    double sharpest = CONSTANT(_SHARPEST), over[2], under[3];
    EACH(i, 2) over[i] = PART(_OVERSHOOT, i);
    EACH(i, 3) under[i] = PART(_SHORTFALL, i);
    Pile keys = {.each = sizeof(int64_t)};
    EACH(at, SIZE('p')) {
        const int64_t pair[] = {first[at], second[at]};
        const double sine = cross(segments.direction[pair[0]], segments.direction[pair[1]]);
        double along[2];
        bool meets = fabs(sine) > sharpest;
        EACH(i, 2) {
            along[i] =
                cross(segments.centre[pair[1]] - segments.centre[pair[0]], segments.direction[pair[1 - i]]) / sine;
            double half = segments.half[pair[i]], gap = fabs(along[i]) - half;
            meets &= (gap > -over[0] - over[1] * half) &
                     (gap < under[0] + at_most(under[1] * segments.half[pair[0]], under[2] * half));
        }
        if (!meets) continue;
        Point toward[2];
        int64_t arriving[2];
        EACH(i, 2) {
            toward[i] = segments.direction[pair[i]] * ((along[i] > 0) - (along[i] < 0));
            arriving[i] = 2 * line_of[pair[i]] + (inner(toward[i], lines.direction[line_of[pair[i]]]) < 0);
        }
        bool clockwise = cross(toward[0], -toward[1]) > 0;
        *(int64_t *)pile_on(call, &keys) = arriving[!clockwise] * nodes + (arriving[clockwise] ^ 1);
    }
    SIZE('t') = distinct(&keys);
    int64_t *source = output(call, "q:t"), *target = output(call, "q:t"), *key = (int64_t *)keys.items;
    EACH(i, SIZE('t')) source[i] = key[i] / nodes, target[i] = key[i] % nodes;
}

KERNEL(quads_extend) {
    const int64_t *chains = read_indices(call, ARGUMENT(0), "q:nk", 1 << NODE_BITS);
    const int64_t *source = read_indices(call, ARGUMENT(1), "q:t", 1 << NODE_BITS), *target = INPUT(2, "q:t");
    const Index k = SIZE('k'), turns = SIZE('t'), last = turns ? source[turns - 1] : -1;
    const double most = CONSTANT(_MOST_CHAINS);
    REQUIRE(k > 0);
    Index *start = SCRATCH(Index, last + 2), total = 0, used = 0;
    EACH(i, turns) REQUIRE(source[i] <= last), start[source[i] + 1]++;
    EACH(node, last + 1) start[node + 1] += start[node];
    for (; used < SIZE('n'); used++) {
        const int64_t end = chains[used * k + k - 1], count = end > last ? 0 : start[end + 1] - start[end];
        if (total + count > most) break;
        total += count;
    }
    SIZE('m') = total, SIZE('l') = k + 1;
    int64_t *out = output(call, "q:ml");
    EACH(row, used) {
        const int64_t *chain = chains + row * k, end = chain[k - 1];
        if (end <= last)
            for (Index turn = start[end]; turn < start[end + 1]; turn++) {
                EACH(i, k) *out++ = chain[i];
                *out++ = target[turn];
            }
    }
}

/* Which lines (x, y, dx, dy as four arrays) run across the open end of a chain. */
WIDE static void mark_across(uint8_t *restrict marks, const float *lines, Index count, Point end, Point span,
                             Point base, float reach, float taper) {
    const float x = creal(end), y = cimag(end), u = creal(span) / inner(span, span),
                v = cimag(span) / inner(span, span);
    const float base_x = creal(base), base_y = cimag(base);
    EACH(i, count) {
        float dx = lines[i] - x, dy = lines[count + i] - y;
        marks[i] = (fabsf(dx * u + dy * v - 0.5f) < 0.5f) & (fabsf(dy * u - dx * v) < reach) &
                   (fabsf(base_x * lines[3 * count + i] - base_y * lines[2 * count + i]) < taper);
    }
}

KERNEL(quads_fourth_sides) {
    const Segments lines = read_segments(call, ARGUMENT(0));
    const Index n = lines.count;
    const int64_t *three = read_indices(call, ARGUMENT(1), "q:c3", 2 * n);
    const double sharpest = CONSTANT(_SHARPEST), shortest = CONSTANT(_SHORTEST_SIDE), aspect = CONSTANT(_MOST_ASPECT);
    const double least_flank = CONSTANT(_LEAST_FLANK), taper = CONSTANT(_MOST_TAPER), seen = CONSTANT(_LEAST_SEEN);
    const double most = CONSTANT(_MOST_OPEN), whole = CONSTANT(_WHOLE_FLANK), range = CONSTANT(_FOURTH_RANGE);
    float *floats = SCRATCH(float, 4 * n);
    uint8_t *marks = SCRATCH(uint8_t, n);
    EACH(i, n) {
        floats[i] = creal(lines.centre[i]), floats[n + i] = cimag(lines.centre[i]);
        floats[2 * n + i] = creal(lines.direction[i]), floats[3 * n + i] = cimag(lines.direction[i]);
    }
    Pile chains = {.each = 4 * sizeof(int64_t)}, outlines = {.each = 4 * sizeof(Point)};
    for (const int64_t *chain = three; chain < three + 3 * SIZE('c') && outlines.count < most; chain += 3) {
        const Side base = side_of(&lines, chain[1]),
                   flanks[] = {side_of(&lines, chain[0] ^ 1), side_of(&lines, chain[2])};
        double along[2], depths[2];
        Point corners[2];
        EACH(i, 2) {
            along[i] = cross(flanks[i].centre - base.centre, flanks[i].heading) /
                       at_least(cross(base.heading, flanks[i].heading), sharpest / 4);
            corners[i] = base.centre + base.heading * along[i];
            depths[i] = inner(flanks[i].centre - corners[i], flanks[i].heading) + flanks[i].half;
        }
        const double width = along[1] - along[0], depth = at_least(depths[0], depths[1]);
        if (!(at_most(width, depth) > at_least(at_least(width, depth) / aspect, shortest) &&
              at_most(depths[0], depths[1]) > least_flank * depth &&
              fabs(cross(flanks[0].heading, flanks[1].heading)) < taper && 2 * base.half > seen * width &&
              2 * (flanks[0].half + flanks[1].half) > seen * (depths[0] + depths[1])))
            continue;
        Point *outline = COPY((Point *)pile_on(call, &outlines), corners, 2);
        EACH(i, 2) outline[3 - i] = corners[i] + flanks[i].heading * (depths[i] > whole * depth ? depths[i] : depth);
        const Point span = outline[2] - outline[3];
        mark_across(marks, floats, n, outline[3], span, base.heading, range * depth / norm(span), taper);
        EACH_SET(other, marks, n) {
            int64_t *closed = COPY((int64_t *)pile_on(call, &chains), chain, 3);
            closed[3] = 2 * other + (inner(lines.direction[other], base.heading) > 0);
        }
    }
    output_pile(call, &chains, "q:N4"), output_pile(call, &outlines, "D:N4");
}

KERNEL(quads_parallelograms) {
    const Segments lines = read_segments(call, ARGUMENT(0));
    const int64_t *turns = read_indices(call, ARGUMENT(1), "q:2t", 2 * lines.count);
    const double sharpest = CONSTANT(_SHARPEST), shortest = CONSTANT(_SHORTEST_SIDE), aspect = CONSTANT(_MOST_ASPECT);
    const double seen = CONSTANT(_LEAST_SEEN);
    Pile outlines = {.each = 4 * sizeof(Point)};
    EACH(turn, SIZE('t')) {
        const Side arms[] = {side_of(&lines, turns[turn] ^ 1), side_of(&lines, turns[SIZE('t') + turn])};
        const double sine = at_least(cross(arms[1].heading, arms[0].heading), sharpest / 4);
        const Point corner =
            arms[0].centre + arms[0].heading * cross(arms[1].heading, arms[1].centre - arms[0].centre) / sine;
        double length[2];
        bool good = true;
        EACH(i, 2) length[i] = inner(arms[i].centre - corner, arms[i].heading) + arms[i].half + 1;
        EACH(i, 2)
            good &= length[i] > at_least(length[1 - i] / aspect, shortest) && 2 * arms[i].half > seen * length[i];
        const Point back = arms[0].heading * length[0], onward = arms[1].heading * length[1];
        const Point outline[] = {corner + back, corner, corner + onward, corner + back + onward};
        if (good) COPY((Point *)pile_on(call, &outlines), outline, 4);
    }
    output_pile(call, &outlines, "D:N4");
}

typedef struct {
    double sharpest, shortest, spanned, support;
} Limits;

INLINE bool closes(Point *corners, const Segments *lines, const int64_t *chain, const Limits *limits) {
    Side sides[4];
    double start[4], end[4], sine[4], all_spanned = 0, perimeter = 0;
    bool good = true;
    EACH(i, 4) sides[i] = side_of(lines, chain[i]);
    EACH(i, 4) good &= (sine[i] = cross(sides[i].heading, sides[(i + 1) % 4].heading)) > limits->sharpest;
    if (!good) return false;
    EACH(i, 4) {
        const Point apart = sides[(i + 1) % 4].centre - sides[i].centre;
        end[i] = cross(apart, sides[(i + 1) % 4].heading) / sine[i];
        start[(i + 1) % 4] = cross(apart, sides[i].heading) / sine[i];
    }
    EACH(i, 4) {
        double spanned = at_most(end[i], sides[i].half) - at_least(start[i], -sides[i].half),
               length = end[i] - start[i];
        good &= (length > limits->shortest) & (spanned > limits->spanned * length);
        all_spanned += spanned, perimeter += length, corners[i] = sides[i].centre + sides[i].heading * end[i];
    }
    return good && all_spanned > limits->support * perimeter;
}

KERNEL(quads_close) {
    const Segments lines = read_segments(call, ARGUMENT(0));
    const int64_t *chains = read_indices(call, ARGUMENT(1), "q:c4", at_most(2 * lines.count, 1 << NODE_BITS));
    const Limits limits = {CONSTANT(_SHARPEST), CONSTANT(_SHORTEST_SIDE), CONSTANT(_LEAST_SPANNED),
                           CONSTANT(_LEAST_SUPPORT)};
    Pile keys = {.each = sizeof(int64_t)};
    for (const int64_t *chain = chains; chain < chains + 4 * SIZE('c'); chain += 4) {
        Point corners[4];
        if (!closes(corners, &lines, chain, &limits)) continue; /* first, since few do and sorting is dear */
        int64_t first = 0, *key = pile_on(call, &keys);
        *key = 0;
        EACH(i, 4) first = chain[i] < chain[first] ? i : first;
        EACH(i, 4) *key |= chain[(first + i) % 4] << (NODE_BITS * i);
    }
    SIZE('n') = distinct(&keys);
    Point *corners = output(call, "D:n4");
    EACH(row, SIZE('n')) {
        int64_t chain[4];
        EACH(i, 4) chain[i] = ((int64_t *)keys.items)[row] >> (NODE_BITS * i) & ((1 << NODE_BITS) - 1);
        closes(corners + 4 * row, &lines, chain, &limits);
    }
}

KERNEL(quads_directions) {
    const EdgeMap edges = read_edge_map(call, ARGUMENT(0));
    const Index w = SIZE('w') = edges.width, h = SIZE('h') = edges.height;
    uint8_t *restrict bits = output(call, "B:hw"), *restrict tall = SCRATCH(uint8_t, w + 2) + 1;
    uint8_t *restrict thin = SCRATCH(uint8_t, w *(h + 2));
    EACH(i, edges.count) thin[w + edges.index[i]] = 1 << (edges.angle[i] >> 5);
    EACH(y, h) {
        EACH(x, w) tall[x] = thin[y * w + x] | thin[(y + 1) * w + x] | thin[(y + 2) * w + x];
        EACH(x, w) bits[y * w + x] = tall[x - 1] | tall[x] | tall[x + 1];
    }
}

INLINE Index pixel_at(double position, Index count) {
    return position > 0 ? position < count ? position : count - 1 : 0;
}

KERNEL(quads_support) {
    const uint8_t *directions = INPUT(0, "B:hw");
    const Point *outlines = INPUT(1, "D:n4"), origin = complex_number(call, ARGUMENT(4)) - point(0.5, 0.5);
    const Lens lens = read_lens(call, ARGUMENT(2));
    const double scale = number(call, ARGUMENT(3)), *probes = TABLE(_PROBES, "d:p");
    const double to_rays = scale / lens.focal, shrink = 1 / scale, least = number(call, ARGUMENT(5));
    const Index w = SIZE('w'), h = SIZE('h'), count = SIZE('p');
    REQUIRE(w > 0 && h > 0);
    double *support = output(call, "d:n");
    EACH(row, SIZE('n')) {
        int seen = 0;
        for (int side = 0; side < 4 && (seen + (4 - side) * count) / (4.0 * count) >= least; side++) {
            const Point start = outlines[4 * row + side], run = outlines[4 * row + (side + 1) % 4] - start;
            const int nearest = confine(floor(carg(run) * (8 / PI) - 0.5) + 16, 24);
            const int wanted = 1 << nearest % 8 | 1 << (nearest + 1) % 8;
            EACH(i, count) {
                Point pixel = (to_pixel(&lens, (start + run * probes[i]) * to_rays) - origin) * shrink;
                seen += (directions[pixel_at(cimag(pixel), h) * w + pixel_at(creal(pixel), w)] & wanted) != 0;
            }
        }
        support[row] = seen / (4.0 * count) >= least ? seen / (4.0 * count) : 0;
    }
}
