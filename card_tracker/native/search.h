/* What segments.c and quads.c share. */
#ifndef SEARCH_H
#define SEARCH_H
#include "measure.h"

typedef struct {
    const Point *centre, *direction;
    const double *half;
    Index count;
} Segments;

typedef struct {
    const int64_t *index;
    const uint8_t *angle;
    Index count, width, height;
} EdgeMap;

Segments read_segments(Call *call, Object segments);
EdgeMap read_edge_map(Call *call, Object edges);
const int64_t *read_indices(Call *call, Object array, const char *layout, Index limit); /* all below `limit` */

typedef struct { /* a list that grows */
    char *items;
    Index count, capacity, each;
} Pile;

void *pile_on(Call *call, Pile *pile);                              /* room for one more */
void output_pile(Call *call, const Pile *pile, const char *layout); /* of the items' type, with N as their count */
int compare_integers(const void *first, const void *second);

/* Visits the set bytes of a mostly clear array. */
#define EACH_SET(index, flags, count) \
    for (Index index = next_set(flags, 0, count); index < (count); index = next_set(flags, index + 1, count))
INLINE Index next_set(const uint8_t *flags, Index from, Index count) {
    const uint8_t *found = memchr(flags + from, 1, count - from);
    return found ? found - flags : count;
}
#endif
