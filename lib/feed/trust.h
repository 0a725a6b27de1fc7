/* The one rule for whose feed, and whose control socket, a process believes. */
#pragma once

#include <pwd.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define FEED_NO_OWNER ((uid_t)-1)
#define FEED_PASSWD_BYTES 4096

/* $DLEPGW_OWNER is a user's number or name. False if it is set, and neither. */
static inline bool feed_named_owner(uid_t *owner)
{
    const char *text = secure_getenv("DLEPGW_OWNER");
    struct passwd entry, *found = NULL;
    char strings[FEED_PASSWD_BYTES], *end;

    *owner = FEED_NO_OWNER;
    if (!text || !*text)
        return true;

    unsigned long long number = strtoull(text, &end, 10);

    if (!*end && number < FEED_NO_OWNER)
        *owner = number;
    else if (getpwnam_r(text, &entry, strings, sizeof(strings), &found) == 0 && found)
        *owner = found->pw_uid;
    return *owner != FEED_NO_OWNER;
}

/* `proof` counts if it is that user's: only root and a group's members can give a file to it. */
static inline bool feed_trusts(uid_t user, const struct stat *proof)
{
    return user == 0 || user == geteuid() ||
           (proof->st_uid == user && (proof->st_gid == getegid() || group_member(proof->st_gid)));
}
