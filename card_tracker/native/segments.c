/* Mirrors features/segments.py. Its edge pixels are found in canny.c. */
#include "search.h"
#define MODULE "features.segments"

typedef struct {
    int32_t earlier, later;
} Touch;

typedef struct { /* sums over a group's pixels */
    double size, angle, count, x, y, xx, yy, xy;
} Moments;

typedef struct {
    double rank, half;
    Point centre, oval;
} Segment;

/* Every pair of edge pixels that touch, found by a second cursor that runs one row behind. */
static Index touches_of(Touch *touches, const EdgeMap *edges, int32_t *xs, int32_t *ys) {
    Index count = 0, above = 0, y = 0, w = edges->width;
    EACH(i, edges->count) {
        const Index at = edges->index[i];
        while (at >= (y + 1) * w) y++;
        const Index x = xs[i] = at - y * w, first = at - w - (x > 0), last = at - w + (x < w - 1);
        ys[i] = y;
        if (i) touches[count] = (Touch){i - 1, i}, count += (x > 0) & (edges->index[i - 1] == at - 1);
        while (edges->index[above] < first) above++;
        for (Index j = above; j < above + 3 && j < i; j++)
            touches[count] = (Touch){j, i}, count += edges->index[j] <= last;
    }
    return count;
}

INLINE int32_t root_of(int32_t *parent, int32_t i) {
    while (parent[i] != i) i = parent[i] = parent[parent[i]];
    return i;
}

/* Labels each pixel, from `next` on, or with 0 if it is dropped. Returns the next free label. */
static int32_t group(Call *call, int32_t *label, const uint8_t *bin, Index pixels, const Touch *touches, Index count,
                     int32_t next) {
    int32_t *parent = SCRATCH(int32_t, pixels);
    uint8_t *dropped = SCRATCH(uint8_t, pixels);
    EACH(i, pixels) parent[i] = i;
    EACH(i, count) {
        Touch touch = touches[i];
        dropped[touch.earlier] |= bin[touch.earlier] < bin[touch.later];
        dropped[touch.later] |= bin[touch.later] < bin[touch.earlier];
    }
    EACH(i, count)
        if (!(dropped[touches[i].earlier] | dropped[touches[i].later])) {
            int32_t one = root_of(parent, touches[i].earlier), other = root_of(parent, touches[i].later);
            parent[one > other ? one : other] = one > other ? other : one;
        }
    EACH(i, pixels) { /* a parent comes before its children */
        bool fresh = (parent[i] == i) & !dropped[i];
        label[i] = fresh ? next : label[parent[i]], next += fresh;
    }
    return next;
}

static int longest_first(const void *first, const void *second) {
    const Segment *a = first, *b = second;
    double order = a->rank != b->rank                     ? b->rank - a->rank
                   : cimag(a->centre) != cimag(b->centre) ? cimag(a->centre - b->centre)
                                                          : creal(a->centre - b->centre);
    return (order > 0) - (order < 0);
}

KERNEL(segments_find_segments) {
    const EdgeMap edges = read_edge_map(call, ARGUMENT(0));
    const double bins = CONSTANT(_BINS), shortest = CONSTANT(_SHORTEST), most_turn = CONSTANT(_MOST_TURN);
    const double wobble = CONSTANT(_MOST_WOBBLE), bow = CONSTANT(_MOST_BOW), ranks = CONSTANT(_RANKS_PER_PIXEL);
    int shift = 1;
    while (shift < 8 && 256 >> shift != bins) shift++;
    REQUIRE(shift < 8);
    const Index n = edges.count;
    int32_t *xs = SCRATCH(int32_t, n), *ys = SCRATCH(int32_t, n), *labels = SCRATCH(int32_t, 2 * n), groups = 1;
    uint8_t *bin = SCRATCH(uint8_t, n), *within = SCRATCH(uint8_t, 2 * n);
    Touch *touches = SCRATCH(Touch, 4 * n + 1);
    const Index touching = touches_of(touches, &edges, xs, ys);
    EACH(turn, 2) {
        EACH(i, n) {
            uint8_t angle = edges.angle[i] + (turn << (shift - 1));
            bin[i] = angle >> shift, within[turn * n + i] = angle & ((1 << shift) - 1);
        }
        groups = group(call, labels + turn * n, bin, n, touches, touching, groups);
    }

    int32_t *sizes = SCRATCH(int32_t, groups), *votes = SCRATCH(int32_t, groups), *slot = votes, kept = 1;
    EACH(i, 2 * n) sizes[labels[i]]++;
    sizes[0] = 0;
    EACH(i, n) votes[sizes[labels[i]] >= sizes[labels[n + i]] ? labels[i] : labels[n + i]]++;
    EACH(i, groups) slot[i] = i && sizes[i] >= shortest && 2 * votes[i] > sizes[i] ? kept++ : 0;
    Moments *moments = SCRATCH(Moments, kept);
    int32_t *members = SCRATCH(int32_t, 2 * n + 1), member_count = 0;
    EACH(i, 2 * n) labels[i] = slot[labels[i]], members[member_count] = i, member_count += labels[i] != 0;
    EACH(i, member_count) moments[labels[members[i]]].size++, moments[labels[members[i]]].angle += within[members[i]];
    EACH(i, kept) moments[i].angle /= moments[i].size;
    EACH(member, member_count) {
        Index i = members[member];
        Moments *own = moments + labels[i];
        double x = xs[i < n ? i : i - n], y = ys[i < n ? i : i - n];
        if (fabs(within[i] - own->angle) < most_turn)
            own->count++, own->x += x, own->y += y, own->xx += x * x, own->yy += y * y, own->xy += x * y;
    }

    Segment *found = SCRATCH(Segment, kept);
    Index count = 0;
    for (const Moments *own = moments + 1; own < moments + kept; own++) {
        double size = at_least(own->count, 1), x = own->x / size, y = own->y / size;
        double xx = own->xx / size - x * x, yy = own->yy / size - y * y;
        Point oval = point((xx - yy) / 2, own->xy / size - x * y);
        double half = sqrt(3 * ((xx + yy) / 2 + norm(oval)));
        if ((xx + yy) / 2 - norm(oval) < square(wobble + bow * half) && 2 * half >= shortest - 1)
            found[count++] = (Segment){rint(half * ranks), half, point(x, y), oval};
    }
    qsort(found, count, sizeof *found, longest_first);
    SIZE('n') = confine(CONSTANT(_MOST_SEGMENTS), count);
    Point *centre = output(call, "D:n"), *direction = output(call, "D:n");
    double *half = output(call, "d:n");
    EACH(i, SIZE('n')) centre[i] = found[i].centre, direction[i] = half_turn(found[i].oval), half[i] = found[i].half;
    apply(call, GLOBAL(Segments), 3);
}

WIDE static void mark_near(uint8_t *restrict near, const float *x, const float *y, const float *reach, Index count,
                           float own_reach) {
    EACH(i, count) { /* the segment itself is just before the arrays */
        float across = x[i] - x[-1], down = y[i] - y[-1], both = own_reach + reach[i];
        near[i] = across * across + down * down < both * both;
    }
}

KERNEL(segments_neighbours) {
    const Segments segments = read_segments(call, ARGUMENT(0));
    const Index n = segments.count;
    float terms[3], *x = SCRATCH(float, n), *y = SCRATCH(float, n), *reach = SCRATCH(float, n);
    uint8_t *near = SCRATCH(uint8_t, n);
    Pile first = {.each = sizeof(int64_t)}, second = first;
    EACH(i, 3) terms[i] = PART(_REACH, i);
    EACH(i, n)
        x[i] = creal(segments.centre[i]), y[i] = cimag(segments.centre[i]),
        reach[i] = terms[1] * (float)segments.half[i];
    EACH(i, n) {
        mark_near(near, x + i + 1, y + i + 1, reach + i + 1, n - i - 1, terms[0] * (float)segments.half[i] + terms[2]);
        EACH_SET(j, near, n - i - 1)
            *(int64_t *)pile_on(call, &first) = i, *(int64_t *)pile_on(call, &second) = i + 1 + j;
    }
    output_pile(call, &first, "q:N"), output_pile(call, &second, "q:N");
}

KERNEL(segments_join) {
    const Segments segments = read_segments(call, ARGUMENT(0));
    const Index n = SIZE('n') = segments.count;
    const int64_t *first = read_indices(call, ARGUMENT(1), "q:p", n),
                  *second = read_indices(call, ARGUMENT(2), "q:p", n);
    const double bend = CONSTANT(_MOST_BEND), error = CONSTANT(_END_ERROR), drift = CONSTANT(_MOST_DRIFT);
    const double overlap = CONSTANT(_MOST_OVERLAP), *half = segments.half;
    const Point *centre = segments.centre, *direction = segments.direction;
    Index *parent = SCRATCH(Index, n), count = 0;
    EACH(i, n) parent[i] = i;
    EACH(pair, SIZE('p')) {
        const Index i = first[pair], j = second[pair];
        REQUIRE(i < j);
        double along = fabs(inner(direction[i], centre[j] - centre[i]));
        bool aligned = (fabs(cross(direction[i], direction[j])) < bend + error / half[j]) &
                       (fabs(cross(direction[i], centre[j] - centre[i])) < error + drift * along / half[i]) &
                       (along > half[i] + half[j] - overlap);
        if (aligned && parent[j] == j) parent[j] = i;
    }
    EACH(i, n) count += parent[i] == i;
    SIZE('l') = count, count = 0;
    Point *middle = output(call, "D:l"), *heading = output(call, "D:l");
    double *line_half = output(call, "d:l");
    apply(call, GLOBAL(Segments), 3);
    int64_t *line = output(call, "q:n");
    EACH(i, n) line[i] = parent[i] == i ? count++ : line[parent[i]];

    double *total = SCRATCH(double, count), *start = SCRATCH(double, count), *end = SCRATCH(double, count);
    EACH(i, n) middle[line[i]] += half[i] * centre[i], total[line[i]] += half[i];
    EACH(i, count) middle[i] /= total[i];
    EACH(i, n) {
        Point apart = centre[i] - middle[line[i]], arm = half[i] * direction[i];
        heading[line[i]] += half[i] * (apart * apart + arm * arm / 3);
    }
    EACH(i, count) heading[i] = half_turn(heading[i]);
    EACH(i, n) {
        double along = inner(heading[line[i]], centre[i] - middle[line[i]]);
        start[line[i]] = at_most(along - half[i], start[line[i]]),
        end[line[i]] = at_least(along + half[i], end[line[i]]);
    }
    EACH(i, count) middle[i] += heading[i] * (start[i] + end[i]) / 2, line_half[i] = (end[i] - start[i]) / 2;
}
