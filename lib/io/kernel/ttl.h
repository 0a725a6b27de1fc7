/*
 * RFC 8175 section 12.1 on kernel sockets: a segment with a TTL under 255 ends the session.
 *
 * IP_MINTTL keeps such segments out of a stream, but in silence. So each loop has a packet socket,
 * the watch, whose filter passes only SYN-ACKs and low-TTL segments from the ports that we connect
 * to. A segment ends its stream only if its sequence and acknowledgement numbers fit, which an
 * off-link forger cannot arrange. IP_MINTTL is set after the handshake, so that Linux itself
 * judges the RST of a closed port, which has a low TTL.
 *
 * Without CAP_NET_RAW there is no watch, and IP_MINTTL holds from the start. If the socket then
 * drops an answer to its SYN, the next one is let in to learn whether the port is closed or the
 * peer's TTL is low; that takes a second. Later low-TTL segments are dropped in silence.
 */
#pragma once

#include "io/kernel/kernel.h"

/* NULL without the privilege. */
struct ttl_watch *ttl_watch_open(struct kernel_loop *loop);
void ttl_watch_close(struct ttl_watch *watch);

/* Before and after connect(). False with errno set. */
bool ttl_guard_prepare(struct kernel_stream *stream, const struct ip_endpoint *remote);
bool ttl_guard_start(struct kernel_stream *stream);

/* After the handshake. False if it has ended the stream, or wants to be asked again. */
bool ttl_guard_admit(struct kernel_stream *stream);

void ttl_guard_stop(struct kernel_stream *stream);
