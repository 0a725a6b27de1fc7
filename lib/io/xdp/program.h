/*
 * Our XDP program on an interface.
 *
 * Many drivers reset the NIC when a first program comes or the last one goes, but not when one
 * replaces another. So ours outlives the process, passing everything, and the next start replaces
 * it. Only CAP_SYS_ADMIN may look into an attached program, so we know ours by its id, which we
 * leave on the interface as an alternative name.
 */
#pragma once

#include "io/netdev/addresses.h"

struct program;

enum program_mode {
    PROGRAM_NONE,
    PROGRAM_NATIVE,
    PROGRAM_GENERIC,
};

/* How an earlier gateway's program is attached. False if there is somebody else's. */
bool program_find(const struct netdev *netdev, enum program_mode *mode, struct error *error);

struct program *program_load(unsigned socket_count, struct error *error);
void program_close(struct program *program);

bool program_set_socket(struct program *program, unsigned number, int fd, struct error *error);
/* If Linux refuses, the program passes our frames on, and the packet socket gets them. */
void program_set_rule(struct program *program, const struct rule *rule, int index,
                      unsigned workers);

/* Zero or an errno. Only with `replace` does it displace a program. */
int program_attach(struct program *program, const struct netdev *netdev, enum program_mode mode,
                   bool replace);
/* Takes an earlier gateway's program, or this one's, off the interface. */
void program_detach(const struct netdev *netdev, enum program_mode mode);
