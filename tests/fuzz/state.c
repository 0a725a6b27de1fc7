/*
 * Bytes as a state file, as they are and with the checksum mended. A gateway starts from either,
 * and the file that it leaves is one that the next can use.
 */
#include "fuzz.h"
#include "gateway/gateway.h"
#include "io/wire.h"
#include "modules/modules.h"

#define TURNS 20

static struct queue stored;

static bool read_stored(UNUSED struct state_store *store, UNUSED const char *path,
                        struct queue *file, UNUSED struct error *error)
{
    return queue_append(file, queue_data(&stored), stored.length);
}

static void write_stored(struct state_store *store, UNUSED const char *path, struct queue *file)
{
    queue_clear(&stored);
    stored = *file;
    *file = (struct queue){0};
    store->writes++;
}

static uint64_t wall_ns(void)
{
    return NS_PER_S;
}

static struct settings *load(UNUSED void *context, struct error *error)
{
    static const char *const assignments[][2] = {
        {"port.g0.address", "192.0.2.1/24"},
        {"restart.state-file", "/state"},
        {"workers.count", "2"},
        {"feed.ring-size", "1"},
        {"limits.modems", "8"},
        {"limits.destinations", "64"},
        {"limits.flap-history", "64"},
        {"draft14.enabled", "on"},
        {"draft14.max-modems", "8"},
        {"draft14.max-destinations", "64"},
        {"draft14.max-flap-history", "64"},
    };
    struct settings *settings = settings_new(modules);

    for (size_t i = 0; i < ARRAY_SIZE(assignments); i++)
        check(settings_set(settings, assignments[i][0], assignments[i][1], error));
    settings_set(settings, "stateless.enabled", "on", error); /* unless the build lacks it */
    return settings;
}

static bool discard(UNUSED void *context, UNUSED unsigned port, UNUSED const uint8_t *frame,
                    UNUSED size_t length)
{
    return true;
}

static struct io_system *open_wire(const struct io_config *config, UNUSED void *context,
                                   struct error *error)
{
    return wire_open(config, &(struct wire_config){.seed = 1, .transmit = discard}, error);
}

static void run_gateway(void)
{
    struct state_store store = {read_stored, write_stored, .wall_ns = wall_ns};
    const struct gateway_setup setup = {
        .modules = modules, .load = load, .store = &store, .key = {1, 2}, .open_io = open_wire};
    uint64_t now_ns = NS_PER_S;
    struct error error;
    struct gateway *gateway = gateway_open(&setup, now_ns, &error);

    check(gateway);
    for (int turn = 0; turn < TURNS; turn++, now_ns += 20 * NS_PER_MS) {
        gateway_step(gateway, now_ns);
        for (unsigned i = 0; i < gateway->worker_count; i++)
            worker_step(gateway->workers[i], now_ns);
    }
    gateway_close(gateway);
    check(store.writes > 0 && state_format_open(span_of_queue(&stored), &(struct span){0}, &error));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint8_t *copy = exact_copy((struct span){data, size});

    state_format_open((struct span){copy, size}, &(struct span){0}, &(struct error){0});
    free(copy);
    if (size <= sizeof(uint64_t))
        return 0;
    check(queue_append(&stored, data, size - sizeof(uint64_t)) && state_format_finish(&stored));
    urcu_qsbr_register_thread();
    run_gateway();
    urcu_qsbr_unregister_thread();
    queue_clear(&stored);
    return 0;
}
