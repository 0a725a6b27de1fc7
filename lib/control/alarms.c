#include "control/alarms.h"

static const struct {
    const char *counter, *text;
} lines[] = {
    {"connects_deferred",
     "modems wait for their turn: limits.pending-connects is reached, or draft 14's"},
    {"flaps_forgotten",
     "penalties are forgotten early: limits.flap-history is too small, or draft 14's"},
    {"offers_over_limit",
     "offers are ignored: too many modems are known; raise limits.modems, or draft 14's"},
    {"signals_dropped", "discovery signals are dropped: too long, or too many at once"},
    {"stateless_entries_over_limit",
     "stateless reports are refused: a stateless.max-... is reached"},
    {"stateless_drop_rate", "stateless packets are dropped: stateless.max-work is reached"},
    {"ipnd_over_limit", "DTN neighbours are refused: ipnd.max-neighbors is reached"},
    {"ipnd_over_sender_limit", "DTN neighbours are refused: ipnd.max-per-sender is reached"},
    {"ipnd_unread", "IPND beacons are dropped: ipnd.byte-rate is reached"},
    {"ipnd_over_rate", "DTN neighbours' changes wait: ipnd.change-rate is reached"},
    {"ipnd_addresses_uncounted", "a DTN neighbour may outlast its link: too many addresses"},
    {"feed_full", "the feed cannot grow; make room in its file system"},
    {"worker_stalls", "a worker was kept from running; its modems get that much more time"},
    {"control_clients_dropped", "a control client was dropped: stuck, or one too many"},
    {"net_drop_reassembly", "TCP segments are dropped: too many are held out of order"},
    {"net_drop_rate", "echo requests go unanswered: they come too fast"},
    {"net_neighbours_evicted", "idle neighbours are forgotten: the cache is full"},
    {"net_datagrams_refused", "datagrams are not sent: no neighbour answers, or too many wait"},
    {"net_tcp_refused", "connections are not started: no room, or no free port"},
    {"net_no_memory", "the network stack is out of memory"},
    {"port_overruns", "frames are lost: a port's receive ring was full"},
    {"port_handover_drops", "frames are lost: a worker fell behind"},
    {"tcp_no_resources", "connections are not started: no memory, files or ports; see `ulimit -n`"},
    {"udp_overruns", "datagrams are lost: a socket's buffer was full; raise net.core.rmem_max"},
};

_Static_assert(ARRAY_SIZE(lines) <= ALARMS_MAX, "each line has its state");

struct check {
    struct alarms *alarms;
    struct log *log;
    uint64_t now_ns;
};

static void check_counter(void *context, const struct counter_info *info, uint64_t value,
                          UNUSED bool gauge)
{
    const struct check *check = context;

    for (size_t i = 0; value > 0 && i < ARRAY_SIZE(lines); i++) {
        if (strcmp(lines[i].counter, info->name) != 0 || value == check->alarms->seen[i].value)
            continue;
        if (check->now_ns >= check->alarms->seen[i].quiet_ns)
            log_warning(check->log, "%s (counter %s)", lines[i].text, info->name);
        check->alarms->seen[i].value = value;
        check->alarms->seen[i].quiet_ns = check->now_ns + ALARMS_QUIET_NS;
    }
}

uint64_t alarms_step(struct alarms *alarms, struct gateway *gateway, uint64_t now_ns)
{
    if (now_ns >= alarms->check_ns) {
        gateway_counters(gateway, check_counter,
                         &(struct check){alarms, gateway->setup.log, now_ns});
        alarms->check_ns = now_ns + ALARMS_CHECK_NS;
    }
    return alarms->check_ns;
}
