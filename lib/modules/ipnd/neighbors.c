/* The IPND node's neighbours, into the table and so to the feed; and its part of worker 0's loop.
 */
#include "modules/ipnd/neighbors.h"

#include "base/alloc.h"
#include "model/neighbor.h"

#define FLAP_HISTORY_PER_NEIGHBOR 4
#define LOSSES_PER_TURN 64
#define PROBES_PER_TURN 8
#define PROBE_BURST 64
#define ATTACHMENT_MAX \
    (sizeof(struct neighbor_header) + IO_NAME_MAX + IPND_EID_TEXT_MAX + IPND_BEACON_MAX)

_Static_assert(ATTACHMENT_MAX <= FEED_MAX_ATTACHMENT_BYTES, "the feed takes any neighbour");

static const struct link_metrics no_metrics;

/* The table */

static struct span with_terminator(const char *text)
{
    return (struct span){(const uint8_t *)text, strlen(text) + 1};
}

static struct span pack(const struct neighbors *neighbors, const struct ipnd_neighbor *neighbor,
                        uint8_t bytes[static ATTACHMENT_MAX])
{
    struct writer out = writer_on(bytes, ATTACHMENT_MAX);
    const struct neighbor packed = {
        .address = neighbor->address,
        .period_s = neighbor->period_s,
        .flags = (neighbor->bidirectional ? NEIGHBOR_BIDIRECTIONAL : 0) |
                 (neighbor->has_period ? NEIGHBOR_HAS_PERIOD : 0),
        .interface = with_terminator(worker_port_name(neighbors->worker, neighbor->interface)),
        .eid = with_terminator(neighbor->eid),
        .services = neighbor->services,
    };

    neighbor_pack(&out, &packed);
    return span_of_writer(&out);
}

/* Its key, by which its flaps are remembered, is a hash of its EID and its address. */
static bool added(void *context, struct ipnd_neighbor *neighbor)
{
    struct neighbors *neighbors = context;
    struct links_modem *port = &neighbors->ports[neighbor->interface].modem;
    uint8_t attachment[ATTACHMENT_MAX];
    struct link_key key = {
        .mac = neighbor->eid_hash,
        .mac_length = EUI64_LENGTH,
        .id_length = IP6_LENGTH,
    };
    const struct table_entry entry = {
        .key = &key,
        .metrics = &no_metrics,
        .attachments = {[LINK_ATTACHMENT_NEIGHBOR] = pack(neighbors, neighbor, attachment)},
    };

    memcpy(key.id, neighbor->address.bytes, IP6_LENGTH);
    if (!address_counts_watch(neighbors->counts, neighbor->interface, &neighbor->address))
        return false;
    if (links_up(&neighbors->links, port, &entry)) {
        address_counts_unwatch(neighbors->counts, neighbor->interface, &neighbor->address);
        return false;
    }
    neighbor->slot = links_find(&neighbors->links, port, &key);
    return true;
}

static bool changed(void *context, struct ipnd_neighbor *neighbor, bool urgent)
{
    struct neighbors *neighbors = context;
    uint8_t attachment[ATTACHMENT_MAX];

    return links_attachment(&neighbors->links, neighbor->slot, LINK_ATTACHMENT_NEIGHBOR,
                            pack(neighbors, neighbor, attachment), urgent);
}

static const char *why_ended(const struct neighbors *neighbors,
                             const struct ipnd_neighbor *neighbor)
{
    if (!neighbors->ports[neighbor->interface].up)
        return "its port is down";
    /* A timer that has fired is no longer set. */
    return timer_is_set(&neighbor->expiry) ? "its link went down, or it has told its EID"
                                           : "its beacons stopped";
}

static void ended(void *context, struct ipnd_neighbor *neighbor)
{
    struct neighbors *neighbors = context;
    /* One that a reload has shut out, or that ends because we stop, did not flap. */
    const bool is_flap =
        !worker_is_stopping(neighbors->worker) &&
        !policy_denial(&neighbors->config->policies[neighbor->interface], &neighbor->address);

    links_down(&neighbors->links, &neighbors->ports[neighbor->interface].modem, neighbor->slot,
               is_flap, is_flap ? why_ended(neighbors, neighbor) : "its address is not allowed");
    address_counts_unwatch(neighbors->counts, neighbor->interface, &neighbor->address);
}

/* What is heard */

static bool is_allowed(const struct neighbors *neighbors, unsigned interface,
                       const struct ip_addr *address)
{
    return neighbors->ports[interface].up && ip_addr_is_unicast(address) &&
           !policy_denial(&neighbors->config->policies[interface], address);
}

static void received(void *context, unsigned interface, const struct io_datagram *datagram)
{
    struct neighbors *neighbors = context;

    if (is_allowed(neighbors, interface, &datagram->source.addr))
        ipnd_receive(&neighbors->node, interface, &datagram->source.addr, datagram->payload,
                     neighbors->links.now_ns);
    else
        counter_inc(&neighbors->counters.ipnd_denied);
}

static void end_the_unwanted(struct neighbors *neighbors)
{
    map_for_each(node, &neighbors->node.neighbors) {
        struct ipnd_neighbor *neighbor = container_of(node, struct ipnd_neighbor, by_address);

        if (!is_allowed(neighbors, neighbor->interface, &neighbor->address))
            ipnd_end(neighbor);
    }
}

static void port_changed(struct task *task, unsigned interface, bool up)
{
    struct neighbors *neighbors = container_of(task, struct neighbors, task);

    neighbors->ports[interface].up = up && !worker_is_stopping(neighbors->worker);
    if (neighbors->ports[interface].up)
        beacons_start(neighbors, interface);
    else
        end_the_unwanted(neighbors);
}

/* Ends all neighbours, and neither hears nor sends from then on. */
static void stop(struct task *task)
{
    struct neighbors *neighbors = container_of(task, struct neighbors, task);

    for (unsigned i = 0; i < neighbors->port_count; i++)
        neighbors->ports[i].up = false;
    end_the_unwanted(neighbors);
    links_commit(&neighbors->links, true);
}

static void end_at(struct neighbors *neighbors, const struct address_counts_news *lost)
{
    const struct ip_addr *address = &lost->address;
    struct ipnd_neighbor *next = ipnd_next_at(&neighbors->node, address, NULL);

    for (struct ipnd_neighbor *neighbor; (neighbor = next);) {
        next = ipnd_next_at(&neighbors->node, address, neighbor);
        if (!ip_addr_is_link_local6(address) || neighbor->interface == lost->interface) {
            counter_inc(&neighbors->counters.ipnd_lost_with_link);
            ipnd_end(neighbor);
        }
    }
}

const char *neighbors_take_data(struct neighbors *neighbors, const struct data_report *data)
{
    const struct ipnd_neighbor *known = ipnd_next_at(&neighbors->node, &data->address, NULL);
    int port = data->interface;

    if (data->direction == DATA_SENT) {
        beacons_data_sent(neighbors, port, &data->address);
        return NULL;
    }
    if (port < 0 && known)
        port = (int)known->interface;
    if (port < 0)
        port = neighbors->port_count == 1 ? 0 : beacons_find_port(neighbors, 0, &data->address);
    if (port < 0)
        return "it is on no port's link; name the interface";
    if (!is_allowed(neighbors, port, &data->address))
        return "it is no host's, its port is down, or access.allow or access.deny refuses it";
    if (span_equal(span_of_string(data->eid), neighbors->node.config.eid))
        return "that EID is ours";
    if (!ipnd_data_received(&neighbors->node, port, &data->address, span_of_string(data->eid),
                            data->direction == DATA_RECEIVED, neighbors->links.now_ns))
        return "ipnd.max-neighbors, ipnd.max-per-sender or ipnd.change-rate is reached";
    return NULL;
}

/* The task */

static void begin_turn(struct task *task, uint64_t now_ns)
{
    links_set_time(&container_of(task, struct neighbors, task)->links, now_ns);
}

static bool work(struct task *task, UNUSED bool dry)
{
    struct neighbors *neighbors = container_of(task, struct neighbors, task);
    struct address_counts *counts = neighbors->counts;
    struct address_counts_news news;
    unsigned losses = 0, probes = 0;

    for (; losses < LOSSES_PER_TURN && address_counts_has_lost(counts); losses++)
        if (address_counts_take_lost(counts, &news))
            end_at(neighbors, &news);
    for (; probes < PROBES_PER_TURN && address_counts_has_reported(counts) &&
           pace_take(&neighbors->probes, neighbors->links.now_ns);
         probes++)
        if (address_counts_take_reported(counts, &news))
            beacons_probe(neighbors, &news);

    bool worked = worker_serve_links(neighbors->worker, &neighbors->links);

    /* The lane is the worker's, which commits when it runs dry. This is for a Down. */
    links_commit(&neighbors->links, false);
    return worked || losses > 0 || probes > 0;
}

static uint64_t next_ns(struct task *task)
{
    struct neighbors *neighbors = container_of(task, struct neighbors, task);

    if (address_counts_has_lost(neighbors->counts))
        return neighbors->links.now_ns;
    return min_u64(links_next_ns(&neighbors->links), address_counts_has_reported(neighbors->counts)
                                                         ? pace_next_ns(&neighbors->probes)
                                                         : NEVER);
}

struct neighbors_config *neighbors_config_new(const struct settings *settings)
{
    struct neighbors_config *config =
        malloc(sizeof(*config) + settings->port_count * sizeof(*config->policies));

    if (!config)
        return NULL;
    for (unsigned i = 0; i < settings->port_count; i++)
        scopes_access(settings, (struct settings_place){.port = i}, &config->policies[i]);
    return config;
}

static void take_config(struct mail *mail)
{
    struct neighbors_config *config = container_of(mail, struct neighbors_config, mail);
    struct neighbors *neighbors = config->neighbors;

    free(neighbors->config);
    neighbors->config = config;
    end_the_unwanted(neighbors);
}

void neighbors_post_config(struct neighbors *neighbors, struct neighbors_config *config)
{
    config->neighbors = neighbors;
    mailbox_post(&neighbors->worker->inbox, &config->mail, take_config);
}

static bool open_node(struct neighbors *neighbors, const struct gateway *gateway,
                      struct error *error)
{
    static const struct ipnd_events events = {added, changed, ended};
    const struct ipnd_settings *settings = neighbors->settings;
    struct writer services = writer_on(neighbors->services, sizeof(neighbors->services));

    if (!ipnd_services_parse(settings->services, &services, error))
        return false;

    const struct ipnd_config config = {
        .eid = span_of_string(settings->eid),
        .services = span_of_writer(&services),
        .interval_ns = settings->interval_ns,
        .misses = settings->misses,
        .max_hold_ns = settings->max_hold_ns,
        .use_filter = settings->use_filter,
        .shape = settings->shape,
        .hash_id = settings->hash_id,
        .interfaces = neighbors->port_count,
        .max_neighbors = settings->max_neighbors,
        .max_per_sender = settings->max_per_sender,
        .changes_per_s = settings->changes_per_s,
        .bytes_per_s = settings->bytes_per_s,
        /* Sequence numbers show which addresses hash alike, so the tables' key is not used. */
        .key = {hash_bytes(&gateway->setup.key, "ipnd0", 5),
                hash_bytes(&gateway->setup.key, "ipnd1", 5)},
    };

    return ipnd_init(&neighbors->node, &config, &events, neighbors, &neighbors->worker->timers) ||
           error_set(error, "out of memory");
}

static bool open_ports(struct neighbors *neighbors, struct gateway *gateway, struct error *error)
{
    const uint32_t max_neighbors = neighbors->quota.limit;
    const struct links_setup links = {
        .protocol = LINK_PROTOCOL_IPND,
        .max_modems = neighbors->port_count,
        .max_destinations = max_neighbors,
        .max_flap_history = FLAP_HISTORY_PER_NEIGHBOR * max_neighbors,
        .tuning = &gateway_settings(gateway)->tuning,
        .key = gateway->setup.key,
        .feed = neighbors->worker->setup.lane,
        .quota = &neighbors->quota,
        .of_neighbors = true,
    };

    if (!links_init(&neighbors->links, &links, gateway->now_ns))
        return error_set(error, "no memory for the tables; lower ipnd.max-neighbors");
    gateway_add_journal(gateway, &neighbors->links);
    for (unsigned i = 0; i < neighbors->port_count; i++) {
        struct neighbors_port *port = &neighbors->ports[i];
        const struct table_identity identity = {.interface = i, .protocol = LINK_PROTOCOL_IPND};

        if (!links_open(&neighbors->links, &port->modem, &identity, "", &no_metrics,
                        TABLE_NO_FIELDS))
            return error_set(error, "out of memory");
        port->socket = io_socket_open(neighbors->worker->io, i, neighbors->settings->port, received,
                                      neighbors, error);
        if (!port->socket)
            return false;
        io_socket_skip_macs(port->socket);
    }
    return true;
}

struct neighbors *neighbors_open(struct gateway *gateway, struct address_counts *counts,
                                 struct error *error)
{
    static const struct task_ops ops = {
        .begin_turn = begin_turn,
        .work = work,
        .next_ns = next_ns,
        .port_changed = port_changed,
        .stop = stop,
    };
    struct worker *worker = gateway->workers[0];
    const struct settings *settings = gateway_settings(gateway);
    size_t size = sizeof(struct neighbors) + settings->port_count * sizeof(struct neighbors_port);
    struct neighbors *neighbors = alloc_lines(size);

    if (!neighbors) {
        error_format(error, "out of memory");
        return NULL;
    }
    neighbors->worker = worker;
    neighbors->counts = counts;
    neighbors->settings = ipnd_settings_of(settings);
    neighbors->quota.limit = ipnd_settings_of(settings)->max_neighbors;
    neighbors->probes = pace_of(ipnd_settings_of(settings)->probes_per_s, PROBE_BURST);
    neighbors->port_count = settings->port_count;
    neighbors->config = neighbors_config_new(settings);
    if ((neighbors->config || error_set(error, "out of memory")) &&
        open_node(neighbors, gateway, error) && open_ports(neighbors, gateway, error) &&
        beacons_open(neighbors, error)) {
        address_counts_set_wake(neighbors->counts, worker->inbox.wake, worker->inbox.context);
        gateway_keep_tuned(gateway, worker, &neighbors->links);
        worker_add_task(worker, &neighbors->task, &ops);
        state_keep_penalties(gateway, worker, &neighbors->links);
        return neighbors;
    }
    neighbors_close(neighbors);
    return NULL;
}

void neighbors_close(struct neighbors *neighbors)
{
    if (!neighbors)
        return;
    beacons_close(neighbors);
    ipnd_free(&neighbors->node);
    links_free(&neighbors->links);
    free(neighbors->config);
    free(neighbors);
}
