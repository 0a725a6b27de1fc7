/* Version 4 beacons (section 2.6), and the text form of the services that we advertise. */
#pragma once

#include "base/error.h"
#include "ipnd/tlv.h"

/* The draft leaves these open. */
#define IPND_PORT 4551
#define IPND_GROUP4 "224.0.0.142"
#define IPND_GROUP6 "ff02::142"

#define IPND_EID_MAX 1024
#define IPND_OWN_SERVICES_MAX 512 /* bytes: with any EID and filter of ours, under every MTU */

/* What is empty is absent. */
struct ipnd_beacon {
    uint16_t sequence;
    struct span eid;
    struct span services; /* as on the wire, but for the filter's two */
    struct span hash_ids, filter;
    bool has_period;
    uint64_t period_s;
};

/* `beacon` points into `datagram` and into `services` afterwards. */
enum ipnd_fault ipnd_decode(struct span datagram, struct ipnd_beacon *beacon,
                            uint8_t services[static IPND_BEACON_MAX]);

/* `beacon->services` must be well formed. */
void ipnd_encode(struct writer *out, const struct ipnd_beacon *beacon);

/*
 * Appends the services of a list with commas or spaces between: tcp:HOST:PORT, udp:HOST:PORT,
 * dccp:HOST:PORT:CODE, or a private one as TAG:HEX. HOST is a name, IPV4 or [IPV6].
 */
bool ipnd_services_parse(const char *text, struct writer *out, struct error *error);
