/*
 * Linux keeps credentials for each thread. glibc changes the ids of all of them, which takes every
 * capability from those that did not ask to keep theirs: here, the log's and DPDK's own.
 */
#include "control/user.h"

#include <grp.h>
#include <libgen.h>
#include <limits.h>
#include <linux/capability.h>
#include <linux/securebits.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/text.h"
#include "feed/path.h"

#define CAPABILITIES_PER_WORD 32

static const struct passwd *find_user(const char *name)
{
    const struct passwd *user = getpwnam(name);
    uint64_t number;

    return !user && text_parse_u64(name, &number) && number == (uid_t)number ? getpwuid(number)
                                                                             : user;
}

static bool keep_only(uint64_t capabilities)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

    if (syscall(SYS_capget, &header, sets) != 0)
        return false;
    for (size_t i = 0; i < ARRAY_SIZE(sets); i++) {
        uint32_t kept = sets[i].permitted & capabilities >> i * CAPABILITIES_PER_WORD;

        sets[i] = (struct __user_cap_data_struct){.effective = kept, .permitted = kept};
    }
    return syscall(SYS_capset, &header, sets) == 0;
}

static bool change_to(const struct passwd *user, uint64_t capabilities)
{
    uid_t uid = user->pw_uid;
    gid_t gid = user->pw_gid;
    int at_parents_death = 0; /* a supervisor's wish, which a change of user would cancel */

    return prctl(PR_GET_PDEATHSIG, &at_parents_death) == 0 && initgroups(user->pw_name, gid) == 0 &&
           setresgid(gid, gid, gid) == 0 && prctl(PR_SET_KEEPCAPS, 1UL) == 0 &&
           setresuid(uid, uid, uid) == 0 && prctl(PR_SET_KEEPCAPS, 0UL) == 0 &&
           keep_only(capabilities) && prctl(PR_SET_PDEATHSIG, (unsigned long)at_parents_death) == 0;
}

static void check_folder(struct log *log, const struct settings *settings)
{
    char path[PATH_MAX];

    if (feed_path(settings->name, "feed", path, sizeof(path)) == 0 &&
        access(dirname(path), W_OK | X_OK) != 0)
        log_warning(log, "user %s cannot write %s, so our files will be left there", settings->user,
                    path);
}

bool user_check(const char *name, struct error *error)
{
    const struct passwd *user = name[0] ? find_user(name) : NULL;

    if (name[0] && !user)
        return error_set(error, "gateway.user: there is no user '%s'", name);
    return !user || user->pw_uid != 0 ||
           error_set(error, "gateway.user: %s is root; name another, or leave it empty", name);
}

bool user_become(struct gateway *gateway, struct server *server, struct error *error)
{
    const struct settings *settings = gateway_settings(gateway);
    const char *name = settings->user;

    if (!name[0])
        return true;
    if (!user_check(name, error))
        return false;

    const struct passwd *user = find_user(name);

    if (user->pw_uid == getuid() && user->pw_uid == geteuid())
        return true;
    if (geteuid() != 0)
        return error_set(error, "gateway.user: only root can become %s; start as either", name);
    if (prctl(PR_GET_SECUREBITS) & SECBIT_NO_SETUID_FIXUP)
        return error_set(error, "gateway.user: the secure bit no-setuid-fixup would keep root's "
                                "capabilities; start without it");
    if (!feed_give(gateway->feed, user->pw_uid, error) || !server_give(server, user->pw_uid, error))
        return error_prefix(error, "gateway.user");
    if (!change_to(user, io_system_capabilities(gateway->io)))
        return error_set(error, "gateway.user: cannot become %s: %m", name);
    check_folder(gateway->setup.log, settings);
    return true;
}
