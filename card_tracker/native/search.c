/* Reading segments and edges, and lists whose length is not known ahead. */
#include "search.h"

Segments read_segments(Call *call, Object segments) {
    Segments out = {.centre = ARRAY(segments, "centre", "D:Z")};
    SIZE('z') = out.count = SIZE('Z');
    out.direction = ARRAY(segments, "direction", "D:z"), out.half = ARRAY(segments, "half", "d:z");
    return out;
}

const int64_t *read_indices(Call *call, Object array, const char *layout, Index limit) {
    const int64_t *indices = input(call, array, layout);
    Index count = 1;
    for (const char *axis = layout + 2; *axis; axis++) count *= SIZE(*axis);
    EACH(i, count) REQUIRE(indices[i] >= 0 && indices[i] < limit);
    return indices;
}

EdgeMap read_edge_map(Call *call, Object edges) {
    Object shape = FIELD(edges, "shape");
    double height = number(call, item(call, shape, 0)), width = number(call, item(call, shape, 1));
    REQUIRE(width >= 1 && height >= 1 && width * height <= INT32_MAX / 2);
    EdgeMap out = {.width = width, .height = height, .angle = ARRAY(edges, "angle", "B:e")};
    out.index = read_indices(call, FIELD(edges, "index"), "q:e", out.width * out.height), out.count = SIZE('e');
    EACH(i, out.count - 1) REQUIRE(out.index[i] < out.index[i + 1]);
    return out;
}

void *pile_on(Call *call, Pile *pile) {
    if (pile->count == pile->capacity) {
        char *larger = scratch(call, pile->capacity = 2 * pile->capacity + 256, pile->each);
        if (pile->count) memcpy(larger, pile->items, pile->count * pile->each);
        pile->items = larger;
    }
    return pile->items + pile->each * pile->count++;
}

void output_pile(Call *call, const Pile *pile, const char *layout) {
    SIZE('N') = pile->count;
    void *out = output(call, layout);
    if (pile->count) memcpy(out, pile->items, pile->count * pile->each);
}

int compare_integers(const void *first, const void *second) {
    int64_t a = *(const int64_t *)first, b = *(const int64_t *)second;
    return (a > b) - (a < b);
}
