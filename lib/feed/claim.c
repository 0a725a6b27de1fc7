/*
 * Gateways that start together take turns by a lock file, which exists only meanwhile. The old
 * feed cannot serve for that: any reader could hold a lock on it, and keep every gateway out.
 *
 * The winner builds dlepgw.NAME.draft and renames it over any dead gateway's feed. Its lock on the
 * feed then keeps a second gateway out, and tells readers that it lives.
 */
#include "feed/claim.h"

#include <sys/stat.h>
#include <unistd.h>

#include "feed/path.h"

#define PRIVATE_MODE 0600
#define FEED_MODE 0640
#define TURN_ATTEMPTS 8
#define OPEN_SAFELY (O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY)

static bool lock_file(int fd)
{
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};

    return fcntl(fd, F_OFD_SETLK, &lock) == 0;
}

static bool is_named(int fd, const char *path)
{
    struct stat opened, named;

    return fstat(fd, &opened) == 0 && lstat(path, &named) == 0 && opened.st_dev == named.st_dev &&
           opened.st_ino == named.st_ino;
}

static bool take_turn(struct feed_claim *claim, const char *name, struct error *error)
{
    for (unsigned attempt = 0; attempt < TURN_ATTEMPTS; attempt++) {
        int fd = open(claim->turn_path, O_RDWR | O_CREAT | OPEN_SAFELY, PRIVATE_MODE);

        if (fd < 0)
            return error_set(error,
                             "cannot create %s: %m; remove it, or set DLEPGW_DIR to a "
                             "folder that this user can write",
                             claim->turn_path);

        bool locked = lock_file(fd);

        /* The last holder removes the file, perhaps between our open and our lock. */
        if (locked && is_named(fd, claim->turn_path)) {
            claim->turn_fd = fd;
            return true;
        }
        close(fd);
        if (!locked)
            break;
    }
    return error_set(error,
                     "another gateway named %s is starting (it holds %s); choose another "
                     "--name",
                     name, claim->turn_path);
}

static void end_turn(struct feed_claim *claim)
{
    unlink(claim->turn_path);
    close(claim->turn_fd);
    claim->turn_fd = -1;
}

static bool check_vacant(const char *path, const char *name, struct error *error)
{
    int fd = open(path, O_RDONLY | OPEN_SAFELY);

    if (fd < 0 && (errno == ENOENT || errno == ELOOP || errno == ENXIO))
        return true; /* nothing, a symbolic link or a socket */
    if (fd < 0)
        return error_set(error, "cannot open %s: %m; remove it, or choose another --name", path);

    bool held = feed_file_is_held(fd);

    close(fd);
    if (held)
        return error_set(error,
                         "another gateway named %s is running (it holds %s); stop it, or "
                         "choose another --name",
                         name, path);
    return true;
}

bool feed_claim_begin(struct feed_claim *claim, const char *name, struct error *error)
{
    claim->fd = claim->turn_fd = claim->owner_file_fd = -1;
    if (!name || !feed_name_valid(name))
        return error_set(error, "a gateway's name must be " FEED_NAME_RULE);
    if (feed_path(name, "feed", claim->path, sizeof(claim->path)) ||
        feed_path(name, "feed" FEED_OWNER_FILE_SUFFIX, claim->owner_file_path,
                  sizeof(claim->owner_file_path)) ||
        feed_path(name, "draft", claim->draft_path, sizeof(claim->draft_path)) ||
        feed_path(name, "lock", claim->turn_path, sizeof(claim->turn_path)))
        return error_set(error, "DLEPGW_DIR is too long");
    if (!take_turn(claim, name, error) || !check_vacant(claim->path, name, error))
        return false;
    unlink(claim->owner_file_path);
    unlink(claim->draft_path);
    claim->fd = open(claim->draft_path, O_RDWR | O_CREAT | O_EXCL | OPEN_SAFELY, PRIVATE_MODE);
    if (claim->fd < 0 || !lock_file(claim->fd))
        return error_set(error, "cannot create %s: %m", claim->draft_path);
    return true;
}

bool feed_claim_publish(struct feed_claim *claim, gid_t group, struct error *error)
{
    if (fchown(claim->fd, (uid_t)-1, group) != 0)
        return error_set(error,
                         "cannot give the feed to group %u: %m; the gateway's user must be "
                         "a member",
                         group);
    if (fchmod(claim->fd, FEED_MODE) != 0 || rename(claim->draft_path, claim->path) != 0)
        return error_set(error, "cannot create %s: %m; remove it, or choose another --name",
                         claim->path);
    end_turn(claim);
    return true;
}

bool feed_claim_give(struct feed_claim *claim, uid_t user, struct error *error)
{
    claim->owner_file_fd =
        open(claim->owner_file_path, O_RDONLY | O_CREAT | O_EXCL | OPEN_SAFELY, 0);
    if (claim->owner_file_fd < 0 || fchown(claim->owner_file_fd, user, getegid()) != 0)
        return error_set(error, "cannot create %s for user %u: %m", claim->owner_file_path, user);
    if (fchown(claim->fd, user, (gid_t)-1) != 0)
        return error_set(error, "cannot give %s to user %u: %m", claim->path, user);
    return true;
}

void feed_claim_release(struct feed_claim *claim)
{
    if (claim->fd >= 0) {
        const char *path = claim->turn_fd >= 0 ? claim->draft_path : claim->path;

        /* If someone removed our feed, the name may be another gateway's by now. */
        if (is_named(claim->fd, path))
            unlink(path);
        close(claim->fd);
    }
    if (claim->owner_file_fd >= 0) {
        if (is_named(claim->owner_file_fd, claim->owner_file_path))
            unlink(claim->owner_file_path);
        close(claim->owner_file_fd);
    }
    if (claim->turn_fd >= 0)
        end_turn(claim);
}
