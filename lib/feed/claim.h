/* Taking a gateway's name, in a folder where anyone may create files. */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "base/error.h"

struct feed_claim {
    int fd;      /* the feed, locked for as long as it is open */
    int turn_fd; /* locked from feed_claim_begin to feed_claim_publish */
    int owner_file_fd;
    char path[PATH_MAX];
    char owner_file_path[PATH_MAX];
    char draft_path[PATH_MAX];
    char turn_path[PATH_MAX];
};

/* Makes an empty draft of the feed, unless a gateway of that name lives. */
bool feed_claim_begin(struct feed_claim *claim, const char *name, struct error *error);

/* Gives the finished draft its permissions and, in one step, its name. */
bool feed_claim_publish(struct feed_claim *claim, gid_t group, struct error *error);

/* Gives the published feed to that user. */
bool feed_claim_give(struct feed_claim *claim, uid_t user, struct error *error);

/* Removes and closes what there is. It follows every feed_claim_begin, even a failed one. */
void feed_claim_release(struct feed_claim *claim);
