/* Finds a gateway by its name. */
#include "gateway/locate.h"

#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/clock.h"
#include "feed/trust.h"
#include "output/format.h"

#define MAX_NAMES_SHOWN 8

/* The names of the other gateways that have a control socket. */
static struct phrase other_names(const char *name)
{
    static const char sample[] = "x.sock";
    struct phrase names = {0};
    char pattern[PATH_MAX];
    glob_t found;

    if (dlepfeed_path("x", "sock", pattern, sizeof(pattern)) != 0)
        return names;

    size_t name_at = strlen(pattern) - strlen(sample);

    pattern[name_at] = '*';
    if (glob(pattern, 0, NULL, &found) != 0)
        return names;
    for (size_t i = 0; i < found.gl_pathc && i < MAX_NAMES_SHOWN; i++) {
        char *path = found.gl_pathv[i];

        *strrchr(path, '.') = '\0';
        if (strcmp(path + name_at, name) != 0)
            phrase_list(&names, path + name_at);
    }
    if (found.gl_pathc > MAX_NAMES_SHOWN)
        phrase_list(&names, "...");
    globfree(&found);
    return names;
}

/* False if the cause is none that both files share. */
static bool explain(const char *name, int cause, struct error *error)
{
    if (cause == EINVAL) {
        error_format(error, "--name %s: a name is 1 to 48 letters, digits, _ . or -", name);
    } else if (cause == EACCES) {
        error_format(error,
                     "no permission to use gateway %s; run as its user, or join the group "
                     "that its gateway.group names",
                     name);
    } else if (cause == ENOENT || cause == ECONNREFUSED) {
        struct phrase others = other_names(name);

        error_format(error, "no gateway named %s is running%s; %s%s", name,
                     cause == ENOENT ? "" : " (it died and left its files)",
                     others.text[0] ? "try --name with one of: " : "start dlepgw first",
                     others.text);
    } else {
        return false;
    }
    return true;
}

/* The descriptor, or a negated errno value. */
static int connect_to(const struct sockaddr_un *address, uint64_t patience_ms)
{
    struct timespec time = clock_timespec(patience_ms * NS_PER_MS);
    struct timeval patience = {time.tv_sec, time.tv_nsec / (long)NS_PER_US};
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -errno;
    if (setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)) == 0 &&
        setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience)) == 0 &&
        connect(fd, (const struct sockaddr *)address, sizeof(*address)) == 0)
        return fd;

    int cause = errno;

    close(fd);
    return -cause;
}

int locate_socket(const char *name, uint64_t patience_ms, struct error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int result = dlepfeed_path(name, "sock", address.sun_path, sizeof(address.sun_path));

    if (result == 0)
        result = connect_to(&address, patience_ms);
    if (result >= 0 &&
        feed_trusts_socket(result, address.sun_path, error->text, sizeof(error->text)))
        return result;
    if (result >= 0)
        close(result);
    else if (!explain(name, -result, error))
        error_format(error, "cannot reach gateway %s: %s", name, strerror(-result));
    return -1;
}

struct dlepfeed *locate_feed(const char *name, unsigned flags, struct error *error)
{
    struct dlepfeed_options options = {.size = sizeof(options), .flags = flags | DLEPFEED_LINK_IDS};
    struct dlepfeed_error cause;
    struct dlepfeed *feed = dlepfeed_open(name, &options, &cause);

    if (!feed && !explain(name, cause.code, error))
        error_format(error, "%s", cause.text);
    return feed;
}
