/* The gateway's side: its settings, the turns of its threads, and a client of its control socket.
 */
#include <stdio.h>
#include <unistd.h>

#include "io/wire.h"
#include "modules/modules.h"
#include "table/read.h"
#include "world.h"

#define MAX_ROUNDS 10000
#define STALL_NS (200 * NS_PER_US)
#define BUSY_NS (2 * NS_PER_MS)
#define BUSY_TURN_NS (70 * NS_PER_US)
#define LATE_MS 50 /* the longest time-out of a request that is to be answered late */
#define FIRST_RATE 1200000
#define LINE_BYTES 256

const char *operator_feed_name(int process, char name[static IO_NAME_MAX])
{
    snprintf(name, IO_NAME_MAX, "simulation-%d", process);
    return name;
}

static bool set_number(struct settings *settings, const char *name, unsigned number,
                       const char *unit, struct error *error)
{
    char value[LINE_BYTES];

    snprintf(value, sizeof(value), "%u%s", number, unit);
    return settings_set(settings, name, value, error);
}

static bool set_all(const struct world *world, struct settings *settings, struct error *error)
{
    const struct plan *plan = &world->plan;
    char name[IO_NAME_MAX];
    const char *const texts[][2] = {
        {"gateway.name", operator_feed_name(getpid(), name)},
        {"hysteresis.enabled", world->hysteresis ? "on" : "off"},
        {"dampening.enabled", world->dampening ? "on" : "off"},
        {"dlep.discovery-interval", "2s"},
        {"dlep.extensions",
         "multi-hop,link-id,latency-range,pause,diffserv-credit,ethernet-credit"},
        {"dlep.private-extensions", PRIVATE_EXTENSION},
        {"dlep.reconnect-max", "2s"},
        {"access.hold-down", "5s"},
    };
    const struct {
        const char *name;
        unsigned number;
        const char *unit;
    } numbers[] = {
        {"workers.count", plan->workers, ""},
        {"dlep.heartbeat-interval", plan->heartbeat_ms, "ms"},
        {"dlep.init-timeout", 2 * plan->heartbeat_ms, "ms"},
        {"hysteresis.settle", SETTLE_MS, "ms"},
        {"hysteresis.rate", BAND_PERCENT, "%"},
        {"hysteresis.latency", BAND_PERCENT, "%"},
        {"hysteresis.quality", BAND_POINTS, ""},
        {"hysteresis.resources", BAND_POINTS, ""},
        {"dampening.penalty", PENALTY, ""},
        {"dampening.suppress", SUPPRESS, ""},
        {"dampening.reuse", REUSE, ""},
        {"dampening.half-life", HALF_LIFE_MS, "ms"},
        {"dampening.max-suppress", MAX_SUPPRESS_MS, "ms"},
        {"feed.ring-size", 1, ""},
        {"restart.hold", plan->hold_ms, "ms"},
        {"restart.quiet", plan->quiet_ms, "ms"},
        {"limits.flap-history", 16 * MAX_MODEMS * LINKS, ""},
        {"limits.modems", MAX_MODEM_SLOTS, ""},
        {"limits.destinations", MAX_MODEMS * LINKS, ""},
        {"limits.destinations-per-modem", plan->link_limit ?: LINKS, ""},
        {"limits.addresses-per-destination", FEED_MAX_ADDRESSES, ""},
    };
    struct io_interface_config *port = settings_add_port(settings, "g0", NULL, error);
    bool good = port && settings_add_addresses(port, "192.0.2.1/24,2001:db8::1/64", error);

    for (size_t i = 0; good && i < ARRAY_SIZE(texts); i++)
        good = settings_set(settings, texts[i][0], texts[i][1], error);
    for (size_t i = 0; good && i < ARRAY_SIZE(numbers); i++)
        good = set_number(settings, numbers[i].name, numbers[i].number, numbers[i].unit, error);
    for (unsigned i = 0; good && i < plan->modems; i++) {
        char text[IO_NAME_MAX];

        good = !world->modems[i].configured ||
               settings_add_modem(settings, modem_text(&world->modems[i], text), error);
    }
    return good && settings_check(settings, error);
}

static struct settings *load(void *context, struct error *error)
{
    struct world *world = context;
    struct settings *settings = settings_new(modules);

    world->ever_banded |= world->hysteresis;
    world->forgiven |= !world->dampening;
    if (settings ? set_all(world, settings, error) : error_set(error, "out of memory"))
        return settings;
    settings_free(settings);
    return NULL;
}

static struct io_system *open_io(const struct io_config *config, void *context, struct error *error)
{
    struct world *world = context;
    const struct wire_config wire = {rand_next(&world->rand), world->plan.rss, cable_from_gateway,
                                     world};

    return wire_open(config, &wire, error);
}

static void answered(void *context, const struct request *request)
{
    struct world *world = context;

    if (request->ticket == world->client.ticket)
        client_answered(&world->client, request);
}

/* The first try may run out of memory, and must then leave nothing behind. */
void operator_open(struct world *world)
{
    const struct gateway_setup setup = {
        .modules = modules,
        .load = load,
        .load_context = world,
        .key = {rand_next(&world->rand), rand_next(&world->rand)},
        .open_io = open_io,
        .io_context = world,
    };
    struct error error;

    platform_risk(world->plan.allocation_failures);
    world->gateway = gateway_open(&setup, world->now_ns, &error);
    platform_spare();
    if (!world->gateway && platform_failures() > 0)
        world->gateway = gateway_open(&setup, world->now_ns, &error);
    require(world->gateway, "the gateway cannot open: %s", error.text);
    world->gateway->answered = answered;
    world->gateway->answered_context = world;
    client_init(&world->client, world->gateway, 0);
    if (world->link_back_ns != NEVER)
        wire_set_link(world->gateway->io, 0, false);
    world->journal.is_closed = false;
}

/* However late the earlier ones are, an answer is that to its own request. */
static void judge_answer(struct world *world, const char *line)
{
    char rate[LINE_BYTES];

    world->feats->answers_late += strstr(line, "\"timeout\"") != NULL;
    if (!world->asked_rate || !strstr(line, "\"status\":0,"))
        return;
    sprintf(rate, "\"cdrr\":%u,", (unsigned)world->asked_rate);
    require(world->asked_rate % 2 == 0 && strstr(line, rate), "another request's answer: %s", line);
    world->feats->answers_compared++;
}

/* Returns how many rows came. Each request must get one closing line, and be understood. */
static uint64_t read_answers(struct world *world)
{
    struct client *client = &world->client;
    uint64_t rows = 0;

    while (client->output.length > 0 && !client->broken) {
        char *line = (char *)queue_data(&client->output);
        char *end = memchr(line, '\n', client->output.length);

        require(end, "half a line was answered");
        *end = '\0';
        if (strstr(line, "{\"ok\":") == line) {
            trace("answer: %s", line);
            require(world->plan.stranger || (world->asking && !strstr(line, "\"invalid\"")),
                    "a wrong answer: %s", line);
            judge_answer(world, line);
            world->asking = false;
            world->feats->requests_answered++;
        } else {
            rows++;
        }
        queue_consume(&client->output, end + 1 - line);
    }
    if (client->broken) {
        require(world->plan.stranger || platform_failures() > 0, "the control connection broke");
        client_free(client);
        client_init(client, world->gateway, ++world->clients);
        world->asking = false;
    }
    return rows;
}

static uint64_t digest_of(const struct table_addresses *addresses)
{
    return hash_words(&(struct hash_key){1, UINT64_MAX / 3}, addresses->count,
                      load_be64(addresses->items[0].bytes));
}

/* As a listing does: it takes a row, the workers run on, and only then is it quiescent. */
static void hold_row(struct world *world)
{
    const struct table *table = &world->gateway->tables[pick(world, world->plan.workers)]->table;
    struct held_row *held = &world->row;
    struct table_row row;

    require(!held->addresses || digest_of(held->addresses) == held->digest,
            "a row was reclaimed before its reader was quiescent");
    if (held->addresses && !chance(world, MILLE / 8))
        return;
    platform_reclaim();
    held->addresses = NULL;
    if (table_read(table, pick(world, table_read_end(table)), &row) && row.addresses) {
        *held = (struct held_row){row.addresses, digest_of(row.addresses)};
        world->feats->rows_held++;
    }
}

/* Each thread's turn, from any of them on. Returns when the next is due. */
static uint64_t run_round(struct world *world)
{
    struct gateway *gateway = world->gateway;
    unsigned threads = gateway->worker_count + 1, first = pick(world, threads);
    uint64_t next_ns = NEVER;
    bool busy = false;

    for (unsigned turn = 0; turn < threads; turn++) {
        unsigned thread = (first + turn) % threads;

        if (thread < gateway->worker_count) {
            busy |= worker_step(gateway->workers[thread], world->now_ns);
        } else {
            next_ns = gateway_step(gateway, world->now_ns);
            busy |= client_step(&world->client);
        }
    }
    for (unsigned i = 0; i < gateway->worker_count; i++)
        next_ns = min_u64(next_ns, worker_next_ns(gateway->workers[i]));
    return busy || !mailbox_is_empty(&gateway->inbox) ? world->now_ns : next_ns;
}

void operator_step(struct world *world)
{
    unsigned rounds = 0;

    world->port_stalled = false;
    world->at_rest = world->now_ns >= world->busy_until_ns;
    /* A frame that is handed to another worker shows only in that one's next turn. */
    for (unsigned idle = 0; idle < 1u + (world->plan.workers > 1);) {
        platform_risk(world->troubled ? world->plan.allocation_failures : 0);
        world->gateway_next_ns = run_round(world);
        platform_spare();
        world->rows_read += read_answers(world);
        idle = world->gateway_next_ns > world->now_ns ? idle + 1 : 0;
        require(++rounds < MAX_ROUNDS, "the gateway spins");
        if (!world->at_rest) {
            world->gateway_next_ns = world->now_ns + BUSY_TURN_NS;
            world->feats->busy_turns++;
            break;
        }
    }
    if (world->port_stalled)
        world->gateway_next_ns = min_u64(world->gateway_next_ns, world->now_ns + STALL_NS);
    hold_row(world);
}

void operator_get_busy(struct world *world)
{
    world->busy_until_ns = world->now_ns + pick(world, BUSY_NS);
}

static void ask(struct world *world, const char *line)
{
    trace("request: %s", line);
    require(queue_append(&world->client.input, line, strlen(line)) &&
                queue_append(&world->client.input, "\n", 1),
            "out of memory");
    world->asking = true;
    world->gateway_next_ns = world->now_ns;
}

void operator_request(struct world *world)
{
    enum {
        MODEM = 1,
        MAC = 2,
        ENDS = 4,
        CLEARS_PENALTIES = 8,
        RELOADS = 16,
        FORGETS = 32,
        SPENDS = 64,
        RATE = 128,
        WAITS = 256 /* for the modem's answer */
    };
    static const struct {
        const char *text;
        unsigned flags;
    } requests[] = {
        {"\"show\",\"what\":\"modems\"", 0},
        {"\"show\",\"what\":\"destinations\"", MODEM | MAC},
        {"\"link-request\"", MODEM | MAC | RATE | WAITS},
        {"\"link-request\"", MODEM | MAC | RATE | WAITS},
        {"\"link-request\",\"metrics\":{\"latency\":9},\"timeout_ms\":1", MODEM | MAC},
        {"\"link-request\",\"hop_control\":\"direct\"", MODEM | MAC},
        {"\"link-request\",\"hop_control\":\"suppress\"", MODEM | MAC},
        {"\"announce\",\"add\":[\"198.51.100.7\"]", MODEM | MAC | WAITS},
        {"\"down\"", MODEM | MAC | CLEARS_PENALTIES | WAITS},
        {"\"session-update\",\"add\":[\"2001:db8:1::/48\"]", MODEM | WAITS},
        {"\"session-update\",\"drop\":[\"2001:db8:1::/48\"]", MODEM | WAITS},
        {"\"credit\"", MODEM | SPENDS},
        {"\"end-session\"", MODEM | ENDS},
        {"\"add-modem\"", MODEM},
        {"\"remove-modem\"", MODEM | ENDS | FORGETS},
        {"\"clear-dampening\"", CLEARS_PENALTIES},
        {"\"clear-dampening\"", MODEM | MAC | CLEARS_PENALTIES},
        {"\"reload\"", RELOADS},
    };
    struct modem *modem = &world->modems[pick(world, world->plan.modems)];
    struct radio *radio = modem_session(modem);
    unsigned choice = pick(world, ARRAY_SIZE(requests)), flags = requests[choice].flags;
    const struct link_key key =
        extras_key(modem, pick(world, 1 + pick(world, world->plan.links_in_play)));
    char line[LINE_BYTES], name[IO_NAME_MAX];
    int length = sprintf(line, "{\"command\":%s", requests[choice].text);

    /* Only a modem that makes offers comes back once it is forgotten. */
    if (world->asking || world->journal.is_closed || (flags & FORGETS && modem->configured))
        return;
    if (flags & MODEM)
        length += sprintf(line + length, ",\"modem\":\"%s\"", modem_text(modem, name));
    if (flags & MAC)
        length += sprintf(line + length, ",\"mac\":\"%s\"", mac_text(key.mac, EUI48_LENGTH).text);
    if (flags & MAC && key.id_length > 0)
        length += sprintf(line + length, ",\"link_id\":\"%s\"",
                          strchr(link_key_text(&key).text, '/') + 1);
    if (flags & SPENDS)
        length += flow_print_report(modem, line + length);
    world->asked_rate = flags & RATE ? FIRST_RATE + ++world->rates_asked : 0;
    if (flags & RATE)
        length += sprintf(line + length, ",\"metrics\":{\"cdrr\":%u}", (unsigned)world->asked_rate);
    if (flags & WAITS && radio && chance(world, world->plan.denials)) {
        length += sprintf(line + length, ",\"timeout_ms\":%u", 1 + (unsigned)pick(world, LATE_MS));
        modem_stop_reading(radio, pick(world, 4 * NS_PER_MS * LATE_MS));
        modem->host->next_ns = world->now_ns;
    }
    sprintf(line + length, "}");
    if (flags & ENDS)
        modem_doom(modem);
    if (flags & RELOADS) {
        world->hysteresis = pick(world, 2);
        world->dampening = pick(world, 4);
        world->feats->reloads++;
    }
    world->forgiven |= flags & (CLEARS_PENALTIES | ENDS); /* the operator's end is no flap */
    ask(world, line);
}

void operator_check_listing(struct world *world, uint64_t links)
{
    require(!world->asking, "a request was never answered");
    ask(world, "{\"command\":\"show\",\"what\":\"destinations\",\"suppressed\":false}");
    world->rows_read = world->busy_until_ns = 0;
    operator_step(world);
    require(!world->asking && world->rows_read == links, "the table lists %u links, not %u",
            (unsigned)world->rows_read, (unsigned)links);
    require(world->gateway->tables[0]->shares[LINK_PROTOCOL_DLEP].quota->used == links,
            "%u links count against the limit, not %u",
            world->gateway->tables[0]->shares[LINK_PROTOCOL_DLEP].quota->used, (unsigned)links);
}

static void add_feat(void *context, const struct counter_info *info, uint64_t value,
                     UNUSED bool gauge)
{
    struct feats *feats = context;

#define X(field, help) feats->field += strcmp(info->name, #field) == 0 ? value : 0;
    if (value > 0) {
        FEATS(X)
    }
#undef X
}

void operator_close(struct world *world)
{
    gateway_counters(world->gateway, add_feat, world->feats);
    client_free(&world->client);
    world->gateway->answered = NULL;
    gateway_close(world->gateway);
    world->gateway = NULL;
    world->row.addresses = NULL;
    world->asking = false;
}
