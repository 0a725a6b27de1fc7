/* Holding segments that arrive out of order. */
#include "net/tcp/reassembly.h"

#include <stdlib.h>

static uint32_t end_of(const struct piece *piece)
{
    return piece->seq + piece->length;
}

static struct piece *unlink_piece(struct reassembly *reassembly, size_t *held, struct piece **at)
{
    struct piece *piece = *at;

    *at = piece->next;
    reassembly->count--;
    *held -= sizeof(*piece) + piece->length;
    return piece;
}

bool reassembly_add(struct reassembly *reassembly, size_t *held, uint32_t seq, struct span bytes)
{
    uint32_t start = seq, end = seq + bytes.length;
    struct piece **at = &reassembly->first;

    for (; *at && !seq_after((*at)->seq, start); at = &(*at)->next)
        if (seq_after(end_of(*at), start))
            start = end_of(*at);
    for (struct piece *later = *at; later && seq_before(later->seq, end); later = later->next)
        if (!seq_before(end_of(later), end))
            end = later->seq;
    if (seq_before(start, end)) {
        size_t size = sizeof(struct piece) + (end - start);

        if (reassembly->count == REASSEMBLY_PIECES_MAX || *held + size > REASSEMBLY_BYTES_MAX)
            return false;

        struct piece *piece = malloc(size);

        if (!piece)
            return false;
        while (*at && seq_before((*at)->seq, end))
            free(unlink_piece(reassembly, held, at));
        *piece = (struct piece){.next = *at, .seq = start, .length = end - start};
        memcpy(piece->data, bytes.data + (start - seq), piece->length);
        *at = piece;
        reassembly->count++;
        *held += size;
    }
    reassembly->newest_seq = seq;
    return true;
}

struct piece *reassembly_take(struct reassembly *reassembly, size_t *held, uint32_t seq)
{
    if (!reassembly->first || seq_after(reassembly->first->seq, seq))
        return NULL;
    return unlink_piece(reassembly, held, &reassembly->first);
}

void reassembly_clear(struct reassembly *reassembly, size_t *held)
{
    while (reassembly->first)
        free(unlink_piece(reassembly, held, &reassembly->first));
}

unsigned reassembly_ranges(const struct reassembly *reassembly, struct seq_range *ranges,
                           unsigned max)
{
    unsigned count = 0;

    for (const struct piece *piece = reassembly->first; piece;) {
        struct seq_range run = {piece->seq, piece->seq};

        for (; piece && piece->seq == run.end; piece = piece->next)
            run.end = end_of(piece);
        if (reassembly->newest_seq - run.start < run.end - run.start) {
            count += count < max;
            memmove(ranges + 1, ranges, (count - 1) * sizeof(*ranges));
            ranges[0] = run;
        } else if (count < max) {
            ranges[count++] = run;
        }
    }
    return count;
}
