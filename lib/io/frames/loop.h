/* A worker's loop over lib/net: what the files of this folder share. */
#pragma once

#include "io/frames/port.h"

/* One worker's side of a port. */
struct frame_lane {
    struct frame_port *port;
    bool has_queue;        /* otherwise worker 0 receives and sends for it */
    uint32_t link_changes; /* that the net has been told of */
    uint64_t mac_and_mtu;  /* the same */
    uint8_t lent;          /* the same */
    uint64_t drained_ns;   /* the port's, as the net was last told */
    unsigned next_relayed; /* the worker whose frames go first next time */
    unsigned staged_count;
    void *staged[FRAME_BURST]; /* to be sent */
};

struct frame_loop {
    struct io io;
    struct frame_system *system;
    struct frame_worker *shared;
    struct net *net;
    unsigned workers;
    uint64_t busy_ns;  /* when there last was input */
    uint64_t check_ns; /* when the ports are next checked */
    struct list sockets;
    struct frame_lane lanes[];
};

static inline struct frame_loop *frame_loop_of(const struct io *io)
{
    return container_of(io, struct frame_loop, io);
}

/* loop.c */
struct io *frame_loop_open(const struct io *common, struct error *error);
void frame_loop_close(struct io *io);
void frame_loop_enter(struct io *io);
void frame_loop_leave(struct io *io);
unsigned frame_loop_poll(struct io *io);
void frame_loop_flush(struct io *io);
void frame_loop_wait(struct io *io, uint64_t deadline_ns);
void frame_loop_wake(struct io *io);
bool frame_loop_lingering(const struct io *io);
/* Sends what the port has room for, and keeps the rest staged. */
void frame_lane_send(struct frame_loop *loop, struct frame_lane *lane);

/* handover.c */
bool handover_open(struct frame_port *port);
/* Sends or frees what is left in the rings. No worker may be running. */
void handover_close(struct frame_port *port);
/* Whether segments from `remote` to `local` belong to that worker, and arrive on its queue. */
bool handover_steers_to(const struct frame_port *port, unsigned worker,
                        const struct ip_endpoint *local, const struct ip_endpoint *remote);
/* The part of the port's room that the connections of that worker may fill. */
struct net_room handover_room(const struct frame_port *port, unsigned worker);
/* Worker 0 has emptied the port's only queue. */
void handover_note_drained(struct frame_port *port, uint64_t now_ns);
/* For a worker without a queue: whether it has caught up with the port anew. */
bool handover_drained(const struct frame_loop *loop, struct frame_lane *lane);
/* Passes on the received frames that are other workers', and returns how many are left. */
unsigned handover_sort(struct frame_loop *loop, struct frame_port *port, void **buffers,
                       struct net_frame *frames, unsigned count);
/* The port's `transmit`, for a worker without a queue. */
unsigned handover_transmit(struct frame_loop *loop, struct frame_port *port, void **buffers,
                           unsigned count);
/* Handles a burst from each ring that other workers fill for this one. */
unsigned handover_collect(struct frame_loop *loop);

/* tap.c */
void tap_received(struct io_tap *tap, unsigned queue, const struct net_frame *frames,
                  unsigned count);
/* In the place of the port's `transmit`. */
unsigned tap_transmit(struct io_tap *tap, unsigned queue, void **buffers, unsigned count);

/* sockets.c */
struct stream *frame_connect(struct io *io, const struct io_connect *connect, enum stream_end *why);
bool frame_listen(struct io *io, unsigned interface, uint16_t port, io_accept_fn *accept,
                  void *context, struct error *error);
struct io_socket *frame_socket_open(const struct io_socket *common, struct error *error);
bool frame_socket_join(struct io_socket *socket, const struct ip_addr *group, struct error *error);
bool frame_socket_send(struct io_socket *socket, const struct io_datagram *datagram);
void frame_sockets_free(struct frame_loop *loop);
