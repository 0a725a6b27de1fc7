/*
 * What the bucket should hold, and which keys it is owed. A key is owed once however often it
 * changes, so a slow broker costs neither memory nor a backlog. It does no I/O.
 */
#pragma once

#include "base/bytes.h"
#include "base/hash.h"
#include "base/list.h"
#include "base/map.h"

struct entry {
    struct map_node node;
    struct list owed;
    uint64_t modem_id; /* of the session that wrote it */
    char *value;       /* NULL for a key to delete */
    uint32_t length;
    bool in_bucket; /* as far as is known */
    char key[];
};

struct mirror {
    struct map entries;
    struct list owed; /* oldest first */
    uint64_t owed_count;
    struct hash_key key;
};

void mirror_init(struct mirror *mirror, struct hash_key key);
void mirror_free(struct mirror *mirror);

/* False without memory. */
bool mirror_put(struct mirror *mirror, const char *key, uint64_t modem_id, struct span value);

/* Unless a later session has taken the key. */
void mirror_drop(struct mirror *mirror, const char *key, uint64_t modem_id);

/* Takes the bucket to be empty, until mirror_found says otherwise. */
void mirror_forget_bucket(struct mirror *mirror);

/* The bucket has this value, or with NULL a deletion. False without memory. */
bool mirror_found(struct mirror *mirror, const char *key, const struct span *value);

/* The entry that has been owed longest, or NULL. mirror_sent settles it, and may free it. */
struct entry *mirror_next(const struct mirror *mirror);
void mirror_sent(struct mirror *mirror, struct entry *entry);
