/*
 * The fleet as stateless radios, one interface each. There is no session and no answer: a radio is
 * "in session" while it has power, and a destination is up as soon as its radio has been told.
 */
#include <stdlib.h>

#include "rfc5444/rfc5444.h"
#include "sim/fleet.h"
#include "stateless/decode.h"
#include "stateless/radio.h"

#define FIRST_RADIO_ID UINT64_C(0x02aa00000001)
#define HOLD_INTERVALS 3
#define MIN_INTERVAL_MS 10
#define MAX_ADDRESSES 64 /* of a neighbour, which must fit one packet */
#define PEER_TYPE "dlepsim"

struct sim_radio {
    struct stateless_radio radio;
    struct sim_modem *modem;
    struct timer timer; /* for its start, or the end of its leaving */
};

struct sim_radios {
    struct stateless_host host;
    struct stateless_radio_config config;
    struct stateless_counters counters;
    struct stateless_decoder decoder;
    struct io_socket *socket;
    struct ip_endpoint group;
    struct sim_radio each[];
};

static struct sim_radio *radio_of(const struct sim_modem *modem)
{
    return &modem->sim->radios->each[modem->number];
}

static void restrict_metrics(struct link_metrics *metrics)
{
    struct link_metrics all = *metrics;

    all.rlqt = all.rlqr;
    *metrics = (struct link_metrics){0};
    for_each_bit(metric, STATELESS_METRIC_BITS)
        link_metric_set(metrics, metric, link_metric_get(&all, metric));
}

static bool check_command(const struct sim_command *command, struct error *error)
{
    if (command->verb == SIM_DO_SESSION_UPDATE ||
        (command->verb >= SIM_DO_PAUSE && command->verb <= SIM_DO_GRANT))
        return error_set(error, "a stateless radio has no session and no flow control");
    if (command->metrics.present & ~(STATELESS_METRIC_BITS & ~LINK_BIT(LINK_RLQT)) ||
        command->private_bytes > 0)
        return error_set(error, "a stateless radio has only mdrr, mdrt, cdrr, cdrt and rlqr");
    return command->key.id_length == 0 || command->key.id_length == EUI48_LENGTH ||
           error_set(error, "the link identifier is the neighbour's interface, of six bytes");
}

static void report(struct sim_destination destination)
{
    struct sim *sim = destination.modem->sim;
    struct stateless_radio *radio = &radio_of(destination.modem)->radio;
    const struct link_key key = sim_key_of(destination);
    const struct link_metrics metrics = sim_metrics(destination);
    struct link_address storage[SIM_MAX_ADDRESSES];
    const struct link_addresses addresses = sim_addresses(destination, storage);
    uint8_t bytes[STATELESS_VALUES_MAX];
    struct writer values = writer_on(bytes, sizeof(bytes));

    stateless_values_add_metrics(&values, &stateless_default_codes, &metrics);
    stateless_values_add_addresses(&values, &stateless_default_codes, &addresses);

    const struct stateless_entry entry = {
        .address = key.mac,
        .peer = key.id_length > 0 ? load_be(key.id, EUI48_LENGTH) : STATELESS_NO_ID,
        .up = radio->up && destination.link->state == SIM_UP,
        .values = span_of_writer(&values),
    };

    if (!stateless_radio_set_neighbor(radio, &entry, sim->now_ns))
        log_warning(sim->config.log, "%s is not reported: no memory, or too many addresses",
                    link_key_text(&key).text);
}

/* An interface that is down loses its neighbours, and finds them again when it is up. */
static void on_switched(struct stateless_radio *radio, UNUSED uint64_t now_ns)
{
    struct sim_modem *modem = container_of(radio, struct sim_radio, radio)->modem;

    for (uint32_t i = 0; i < modem->sim->config.destinations; i++)
        if (modem->links[i].state == SIM_UP)
            report(sim_generated(modem, i));
    list_for_each(node, &modem->stored) {
        struct sim_stored *stored = container_of(node, struct sim_stored, node);

        if (stored->link.state == SIM_UP)
            report(sim_of_stored(stored));
    }
}

static bool on_send(void *context, struct span packet)
{
    const struct sim_modem *modem = container_of(context, struct sim_radio, radio)->modem;
    const struct sim_radios *radios = modem->sim->radios;

    return io_socket_send(radios->socket, &(struct io_datagram){
                                              .source.addr = sim_modem_address(modem),
                                              .destination = radios->group,
                                              .payload = packet,
                                          });
}

static void obey(void *context, const struct stateless_order_header *heading,
                 const struct stateless_entry *entry)
{
    struct sim *sim = context;
    const uint64_t number = stateless_addressee(heading, entry) - FIRST_RADIO_ID;

    if (number < sim->config.modems && sim->modems[number].may_report) {
        sim->stats.requests++;
        stateless_radio_obey(&sim->radios->each[number].radio, heading, entry, sim->now_ns);
    }
}

static void on_datagram(void *context, UNUSED unsigned interface,
                        const struct io_datagram *datagram)
{
    struct sim *sim = context;

    stateless_decode(&sim->radios->decoder, datagram->payload, false, obey, sim);
}

static void power_on(struct sim_radio *own)
{
    struct sim *sim = own->modem->sim;
    uint8_t bytes[STATELESS_VALUE_HEADER + sizeof(PEER_TYPE)];
    struct writer values = writer_on(bytes, sizeof(bytes));

    stateless_values_add(&values, STATELESS_DESCRIPTION, 0, span_of_string(PEER_TYPE));
    if (!stateless_radio_describe(&own->radio, span_of_writer(&values), sim->now_ns)) {
        timer_set(sim->timers, &own->timer, sim->now_ns + NS_PER_S);
        return;
    }
    own->modem->metrics = sim->dlep.declared;
    own->modem->in_session = true;
    sim->connections++;
    sim->stats.sessions++;
    sim->stats.sessions_opened++;
    sim_modem_allow_reports(own->modem, true);
}

static void power_off(struct sim_radio *own)
{
    struct sim_modem *modem = own->modem;
    struct sim *sim = modem->sim;

    timer_set(sim->timers, &own->timer, sim->shutting_down ? NEVER : modem->offline_until_ns);
    if (!modem->in_session)
        return;
    stateless_radio_clear(&own->radio);
    modem->in_session = modem->leaving = false;
    sim->connections--;
    sim->stats.sessions--;
    sim->stats.sessions_ended++;
    sim_modem_allow_reports(modem, false);
    sim_announce_reset(modem);
}

static void on_timer(struct timer *timer, uint64_t now_ns)
{
    struct sim_radio *own = container_of(timer, struct sim_radio, timer);

    if (!own->modem->leaving)
        power_on(own);
    else if (stateless_radio_is_idle(&own->radio))
        power_off(own);
    else
        timer_set(own->modem->sim->timers, timer, now_ns + TIMER_TICK_NS);
}

static void stop(struct sim_modem *modem, bool gracefully)
{
    struct sim_radio *own = radio_of(modem);

    if (!gracefully || !modem->in_session) {
        power_off(own);
        return;
    }
    modem->leaving = true;
    sim_modem_allow_reports(modem, false);
    stateless_radio_leave(&own->radio, modem->sim->now_ns);
    timer_set(modem->sim->timers, &own->timer, modem->sim->now_ns);
}

static bool is_down(const struct sim_modem *modem)
{
    return !radio_of(modem)->radio.up;
}

static bool is_busy(const struct sim_modem *modem)
{
    return modem->leaving || !list_empty(&modem->work) ||
           !stateless_radio_is_idle(&radio_of(modem)->radio);
}

static bool open_socket(struct sim *sim, struct io *io, struct error *error)
{
    struct sim_radios *radios = sim->radios;
    const struct sim_config *config = &sim->config;

    radios->group.port = config->port;
    ip_addr_parse(ip_addr_is4(&config->first_address) ? RFC5444_GROUP4 : RFC5444_GROUP6,
                  &radios->group.addr);
    radios->socket = io_socket_open(io, config->interface, config->port, on_datagram, sim, error);
    return radios->socket && io_socket_join(radios->socket, &radios->group.addr, error);
}

static bool open_radios(struct sim *sim, struct io *io, struct error *error)
{
    const struct sim_config *config = &sim->config;
    const uint64_t interval_ns = config->heartbeat_ms * NS_PER_MS;

    if (config->heartbeat_ms < MIN_INTERVAL_MS || config->addresses > MAX_ADDRESSES)
        return error_set(error,
                         "a stateless radio's interval is %dms at least, and a neighbour has at "
                         "most %d addresses",
                         MIN_INTERVAL_MS, MAX_ADDRESSES);

    struct sim_radios *radios = calloc(1, sizeof(*radios) + config->modems * sizeof(*radios->each));

    if (!radios)
        return error_set(error, "out of memory for the fleet");
    sim->radios = radios;
    radios->host = (struct stateless_host){&stateless_default_codes,
                                           &radios->counters,
                                           sim->timers,
                                           {rand_next(&sim->rand), rand_next(&sim->rand)},
                                           {rand_next(&sim->rand)}};
    radios->config = (struct stateless_radio_config){
        &radios->host, {interval_ns, HOLD_INTERVALS * interval_ns}, true, on_send, on_switched};
    radios->decoder.codes = &stateless_default_codes;
    radios->decoder.counters = &radios->counters;
    for (uint32_t i = 0; i < config->modems; i++) {
        struct sim_radio *own = &radios->each[i];

        own->modem = &sim->modems[i];
        stateless_radio_init(&own->radio, &radios->config, FIRST_RADIO_ID + i);
        timer_init(&own->timer, on_timer);
        timer_set(sim->timers, &own->timer, sim->now_ns + i * NS_PER_S / config->offers_per_s);
    }
    return open_socket(sim, io, error);
}

static void close_radios(struct sim *sim)
{
    for (uint32_t i = 0; sim->radios && i < sim->config.modems; i++) {
        stateless_radio_clear(&sim->radios->each[i].radio);
        timer_cancel(&sim->radios->each[i].timer);
    }
    free(sim->radios);
    sim->radios = NULL;
}

const struct sim_protocol sim_stateless = {
    .default_port = RFC5444_PORT,
    .open = open_radios,
    .close = close_radios,
    .check_command = check_command,
    .restrict_metrics = restrict_metrics,
    .report = report,
    .stop = stop,
    .is_down = is_down,
    .is_busy = is_busy,
};
