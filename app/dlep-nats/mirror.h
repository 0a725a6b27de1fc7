/*
 * What the bucket should hold, and how far it does. A key waits once however often it changes, so
 * a slow server costs neither memory nor a backlog. It does no I/O.
 */
#pragma once

#include "base/bytes.h"
#include "base/hash.h"
#include "base/list.h"
#include "base/map.h"

enum place {
    PLACE_SENT,    /* its value is on the way; it is in no list */
    PLACE_WAITING, /* to be written, the longest wait first */
    PLACE_REFUSED, /* to be tried again, in turn */
    PLACE_STORED,  /* the bucket has its value; the lowest sequence number first */
    PLACE_COUNT,
};

struct entry {
    struct map_node node;
    struct list link;
    uint64_t modem_id; /* of the session that wrote it */
    union {
        uint64_t since_ns; /* while it waits */
        uint64_t sequence; /* while it is stored */
    };
    char *value; /* NULL for a key to delete */
    uint32_t length;
    uint32_t unanswered; /* writes; it is not freed while there are any */
    uint8_t place;
    bool in_bucket;   /* as far as is known */
    bool was_refused; /* and has not been stored since, wherever it is now */
    char key[];
};

struct mirror {
    struct map entries;
    struct list places[PLACE_COUNT];
    uint64_t stored_count, refused_count;
    uint64_t now_ns; /* the caller keeps it current */
    struct hash_key key;
};

void mirror_init(struct mirror *mirror, struct hash_key key);
void mirror_free(struct mirror *mirror);

/* Keys that the bucket is not known to have right. */
static inline uint64_t mirror_owed(const struct mirror *mirror)
{
    return mirror->entries.count - mirror->stored_count;
}

/* The first entry in that place, or NULL. */
struct entry *mirror_first(const struct mirror *mirror, enum place place);

/* From the feed */

/* False without memory. */
bool mirror_put(struct mirror *mirror, const char *key, uint64_t modem_id, struct span value);

/* Unless a later session has taken the key. */
void mirror_drop(struct mirror *mirror, const char *key, uint64_t modem_id);

/* From the bucket */

/* Takes the bucket to be empty and no write to be unanswered, until mirror_found says more. */
void mirror_forget_bucket(struct mirror *mirror);

/* The bucket has this value, or with NULL a deletion. False without memory. */
bool mirror_found(struct mirror *mirror, struct span key, const struct span *value,
                  uint64_t sequence);

/* Each mirror_sent is followed, in the same order, by one of the other two, which may free it. */
void mirror_sent(struct mirror *mirror, struct entry *entry);
void mirror_stored(struct mirror *mirror, struct entry *entry, bool deleted, uint64_t sequence);
void mirror_refused(struct mirror *mirror, struct entry *entry);

/* Lets up to `count` refused keys wait again. */
void mirror_retry(struct mirror *mirror, unsigned count);

/* Lets the keys that were stored before that sequence number wait again. Returns how many. */
uint64_t mirror_renew(struct mirror *mirror, uint64_t sequence);
