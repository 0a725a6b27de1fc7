#include "control/alarms.h"

#include "control/module.h"

static const struct alarm own[] = {
    {"flaps_forgotten",
     "penalties are forgotten early: limits.flap-history is too small, or a protocol's"},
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
    {0},
};

struct check {
    struct alarms *alarms;
    const struct gateway *gateway;
    uint64_t now_ns;
};

static void sound(const struct check *check, unsigned source, const struct alarm *lines,
                  const char *counter, uint64_t value)
{
    for (size_t i = 0; lines && lines[i].counter && i < ALARMS_MAX; i++) {
        struct alarm_state *seen = &check->alarms->seen[source][i];

        if (strcmp(lines[i].counter, counter) != 0 || value == seen->value)
            continue;
        if (check->now_ns >= seen->quiet_ns)
            log_warning(check->gateway->setup.log, "%s (counter %s)", lines[i].text, counter);
        *seen = (struct alarm_state){value, check->now_ns + ALARMS_QUIET_NS};
    }
}

static void check_counter(void *context, const struct counter_info *info, uint64_t value,
                          UNUSED bool gauge)
{
    const struct check *check = context;
    const struct gateway *gateway = check->gateway;

    if (value == 0)
        return;
    sound(check, MODULES_MAX, own, info->name, value);
    for (unsigned i = 0; i < gateway->module_count; i++)
        sound(check, i, gateway->modules[i].module->control->alarms, info->name, value);
}

uint64_t alarms_step(struct alarms *alarms, struct gateway *gateway, uint64_t now_ns)
{
    if (now_ns >= alarms->check_ns) {
        gateway_counters(gateway, check_counter, &(struct check){alarms, gateway, now_ns});
        alarms->check_ns = now_ns + ALARMS_CHECK_NS;
    }
    return alarms->check_ns;
}
