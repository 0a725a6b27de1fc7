/*
 * Two io_systems on one link, run by one thread: a gateway that connects, and a modem that
 * listens. The link is a wire on virtual time, or a veth between two namespaces of our own.
 */
#pragma once

#include "unit.h"

#include "io/io.h"
#include "probe.h"

#define RIG_MAX_WORKERS 4
#define RIG_STREAMS 64
#define RIG_PORT 854
#define RIG_SKIPPED 77 /* the exit status that tells meson so */
#define RIG_PATIENCE_NS (60 * NS_PER_S)

#define GATEWAY4 "192.0.2.1"
#define MODEM4 "192.0.2.10" /* the first of RIG_HOSTS */
#define MODEM6 "fe80::2"
#define RIG_HOSTS 20

struct side {
    struct io_interface_config interface;
    struct io_config config;
    struct io_system *system;
    int namespace; /* -1 on a wire */
    struct side_worker {
        struct io *io;
        struct timers timers;
        bool up;
    } workers[RIG_MAX_WORKERS];
    struct io_socket *socket; /* on RIG_PORT, in both of DLEP's groups */
    unsigned heard;
    struct io_datagram last; /* its payload is gone, but not its length */
};

struct rig {
    struct side gateway, modem;
    uint64_t now_ns;
    bool jammed; /* the wire takes no frame from the gateway */
    bool refusing;
    struct probe clients[RIG_STREAMS + 1];
    struct probe servers[RIG_STREAMS];
    unsigned accepted;
    struct ip_endpoint accepted_local, accepted_remote;
};

struct rig *rig_on_wire(unsigned workers, bool rss);
/* The modem uses kernel sockets. The gateway's `port` is on the Linux interface g0. */
struct rig *rig_on_veth(enum io_backend backend, const char *port, unsigned workers);
/* For cmocka, whose state is the rig: the first ends a group, and the second a test. */
int rig_close(void **state);
int rig_tidy(void **state);

/* Moves the process into a new network namespace, and a user namespace if it must. */
bool rig_unshare(void);
/* Runs a shell command in that side's namespace, and leaves the thread there. */
void rig_shell(const struct side *side, const char *command);
void rig_enter(const struct side *side);
void rig_make_veth(struct rig *rig);
void rig_set_link(struct rig *rig, bool up);
bool rig_is_up(const struct rig *rig);
/* Opens the loops again, as after a restart. */
void rig_reopen(struct rig *rig, struct side *side);

void rig_turn(struct rig *rig);
void rig_run_for(struct rig *rig, uint64_t duration_ns);

#define RIG_UNTIL(rig, condition)                                              \
    for (uint64_t limit_ns = (rig)->now_ns + RIG_PATIENCE_NS; !(condition);) { \
        if ((rig)->now_ns > limit_ns)                                          \
            fail_msg("it never came true that %s", #condition);                \
        rig_turn(rig);                                                         \
    }

struct ip_addr rig_addr(const char *text);
/* Starts client `number`, on the workers in turn. Its `stream` is NULL if it could not start. */
struct probe *rig_connect(struct rig *rig, unsigned number, const char *address, uint16_t port,
                          bool any_ttl);
/* Connects client 0 to server 0. */
void rig_pair(struct rig *rig, const char *address);
uint64_t rig_counter(struct io_system *system, const char *name);
