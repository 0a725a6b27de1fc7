/* The one rule for whose feed, and whose control socket, a process believes. */
#pragma once

#include <pwd.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#define FEED_NO_OWNER ((uid_t)-1)
#define FEED_PASSWD_BYTES 4096
#define FEED_BAD_OWNER "DLEPGW_OWNER is not a user's name or number"
#define FEED_UNTRUSTED_LINK "%s is not trusted: it is a symbolic link"
#define FEED_UNTRUSTED_OWNER \
    "%s has an untrusted owner, user %u; if the gateway runs as that user, set DLEPGW_OWNER=%u"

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

/* Anybody can make a socket of a free name, so a client asks this before it sends anything. */
static inline bool feed_trusts_socket(int fd, const char *path, char *why, size_t size)
{
    struct ucred peer;
    struct stat file;
    uid_t named;

    if (!feed_named_owner(&named))
        snprintf(why, size, FEED_BAD_OWNER);
    else if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof(peer)}) != 0 ||
             lstat(path, &file) != 0)
        snprintf(why, size, "cannot examine %s: %m", path);
    else if (!S_ISSOCK(file.st_mode))
        snprintf(why, size, FEED_UNTRUSTED_LINK, path);
    else if (peer.uid != named && !feed_trusts(peer.uid, &file))
        snprintf(why, size, FEED_UNTRUSTED_OWNER, path, peer.uid, peer.uid);
    else
        return true;
    return false;
}
