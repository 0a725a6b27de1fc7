/*
 * Workers share nothing on the update path. Two of them take turns on a wire with a queue for each,
 * and all of the process's memory is compared around each turn to see which cache lines it wrote.
 */
#include "modules/modules.h"
#include "unit.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "gateway/gateway.h"
#include "io/wire.h"
#include "sim/sim.h"

#define WORKERS 2
#define MAX_LINES (8 * MIB)
#define MAX_FRAMES 4096
#define FRAME_BYTES 1600

struct line {
    uintptr_t address;
    uint64_t digest;
};

struct lines {
    size_t count;
    struct line items[MAX_LINES];
};

/* The test's own memory, which is left out of the comparison. */
static struct scratch {
    struct lines before, after, written[WORKERS];
    bool watching;
    size_t frame_count, heap_used;
    struct {
        size_t length;
        uint8_t bytes[FRAME_BYTES];
    } frames[MAX_FRAMES];
    uint8_t heap[MAX_FRAMES * FRAME_BYTES] CACHE_ALIGNED;
    char maps[256 * KIB];
} scratch CACHE_ALIGNED;

struct rig {
    struct gateway *gateway;
    struct io_system *fleet_system;
    struct io *fleet_io;
    struct sim *sim;
    struct timers timers;
    uint64_t now_ns;
};

/* The wire takes its frames from malloc, where a port has a pool for each worker. */
void *__real_malloc(size_t bytes);
void __real_free(void *block);
void *__wrap_malloc(size_t bytes);
void __wrap_free(void *block);

void *__wrap_malloc(size_t bytes)
{
    if (!scratch.watching)
        return __real_malloc(bytes);
    scratch.heap_used += bytes + -bytes % CACHE_LINE;
    assert_true(scratch.heap_used <= sizeof(scratch.heap));
    return scratch.heap + scratch.heap_used - bytes - -bytes % CACHE_LINE;
}

void __wrap_free(void *block)
{
    if (!scratch.watching && (uintptr_t)block - (uintptr_t)scratch.heap >= sizeof(scratch.heap))
        __real_free(block);
}

static void add_page(struct lines *lines, const uint64_t *page, size_t page_bytes)
{
    const size_t words = CACHE_LINE / sizeof(*page);

    for (const uint64_t *line = page; line < page + page_bytes / sizeof(*page); line += words) {
        uint64_t digest = 0;

        if ((uintptr_t)line - (uintptr_t)&scratch < sizeof(scratch))
            continue;
        for (size_t i = 0; i < words; i++)
            digest = hash_fold(digest ^ line[i], UINT64_C(0x9e3779b97f4a7c15));
        if (digest && lines->count < MAX_LINES)
            lines->items[lines->count++] = (struct line){(uintptr_t)line, digest};
    }
}

/* Every line of writable memory that is not zero, by address, but for the stack. */
static void take_snapshot(struct lines *lines)
{
    const size_t page = sysconf(_SC_PAGESIZE);
    int fd = open("/proc/self/maps", O_RDONLY);
    size_t length = 0;

    for (ssize_t got; (got = read(fd, scratch.maps + length, sizeof(scratch.maps) - length)) > 0;)
        length += got;
    close(fd);
    scratch.maps[length] = '\0';
    lines->count = 0;
    for (char *rest = scratch.maps, *row; *(row = strsep(&rest, "\n"));) {
        uintptr_t at = strtoul(row, &row, 16), end = strtoul(row + 1, &row, 16);
        unsigned char resident[4096];

        for (; row[2] == 'w' && !strstr(row, "[stack]") && at < end;
             at += sizeof(resident) * page) {
            size_t pages = min_u64(sizeof(resident), (end - at) / page);

            assert_int_equal(mincore((void *)at, pages * page, resident), 0);
            for (size_t i = 0; i < pages; i++)
                if (resident[i] & 1)
                    add_page(lines, (const uint64_t *)(at + i * page), page);
        }
    }
    assert_in_range(lines->count, 1, MAX_LINES - 1);
}

static int by_address(const void *left, const void *right)
{
    const struct line *a = left, *b = right;

    return (a->address > b->address) - (a->address < b->address);
}

static const struct line *find_line(const struct lines *lines, const struct line *line)
{
    return bsearch(line, lines->items, lines->count, sizeof(*line), by_address);
}

static void add_differences(struct lines *to, const struct lines *from, const struct lines *other)
{
    for (size_t i = 0; i < from->count; i++) {
        const struct line *match = find_line(other, &from->items[i]);

        if (!match || match->digest != from->items[i].digest)
            to->items[to->count++] = from->items[i];
    }
}

static bool to_fleet(UNUSED void *rig, UNUSED unsigned port, const uint8_t *frame, size_t length)
{
    if (scratch.frame_count == MAX_FRAMES)
        return false;
    scratch.frames[scratch.frame_count].length = length;
    memcpy(scratch.frames[scratch.frame_count++].bytes, frame, length);
    return true;
}

static bool to_gateway(void *rig, unsigned port, const uint8_t *frame, size_t length)
{
    return wire_deliver(((struct rig *)rig)->gateway->io, port, frame, length);
}

/* With `written`, it adds the lines that each worker changed. */
static void turn(struct rig *rig, uint64_t step_ns, struct lines *written)
{
    rig->now_ns += step_ns;
    sim_step(rig->sim, rig->now_ns);
    for (size_t i = 0; i < scratch.frame_count; i++)
        wire_deliver(rig->fleet_system, 0, scratch.frames[i].bytes, scratch.frames[i].length);
    scratch.frame_count = 0;
    while (io_poll(rig->fleet_io, rig->now_ns) > 0)
        continue;
    timers_run(&rig->timers, rig->now_ns);
    io_flush(rig->fleet_io);
    gateway_step(rig->gateway, rig->now_ns);
    for (unsigned i = 0; i < WORKERS; i++) {
        if (written)
            take_snapshot(&scratch.before);
        scratch.watching = written;
        while (worker_step(rig->gateway->workers[i], rig->now_ns))
            continue;
        scratch.watching = false;
        if (written) {
            take_snapshot(&scratch.after);
            add_differences(&written[i], &scratch.before, &scratch.after);
            add_differences(&written[i], &scratch.after, &scratch.before);
        }
    }
}

/* Under this load, the one line that both workers write; or zero. */
static uintptr_t shared_line(struct rig *rig, const struct sim_load *load)
{
    struct lines *written = scratch.written;
    uintptr_t shared = 0;

    sim_set_load(rig->sim, load, true);
    for (int i = 0; i < 50; i++) /* until all that is set up at its first use is there */
        turn(rig, NS_PER_MS, NULL);
    written[0].count = written[1].count = 0;
    for (int i = 0; i < 4; i++)
        turn(rig, 3 * NS_PER_MS, written);
    assert_true(written[0].count > 100 && written[1].count > 100);
    qsort(written[1].items, written[1].count, sizeof(struct line), by_address);
    for (size_t i = 0; i < written[0].count; i++) {
        if (find_line(&written[1], &written[0].items[i])) {
            assert_true(shared == 0 || shared == written[0].items[i].address);
            shared = written[0].items[i].address;
        }
    }
    return shared;
}

static struct settings *load_settings(UNUSED void *context, struct error *error)
{
    struct settings *settings = settings_new(modules);

    snprintf(settings->name, sizeof(settings->name), "test-sharing-%d", getpid());
    settings->workers = WORKERS;
    settings->ring_mib = 1;
    settings->max_modems = 32;
    settings->max_destinations = 4000;
    settings->max_flap_history = 1000;
    assert_true(settings_set(settings, "port.wire.address", "192.0.2.1/24", error));
    return settings;
}

static struct io_system *open_wire(const struct io_config *config, void *rig, struct error *error)
{
    return wire_open(config, &(struct wire_config){1, true, to_fleet, rig}, error);
}

static void ignore_interface(UNUSED void *context, UNUSED unsigned interface, UNUSED bool up)
{
}

TEST(updates_write_no_line_that_another_worker_writes)
{
    static struct rig rig = {.now_ns = NS_PER_S};
    static const struct io_events events = {ignore_interface};
    struct sim_config fleet = sim_defaults();
    struct io_interface_config port = {"wire", "wire", .address_count = 1, .host_count = 16};
    const struct io_config io = {.name = "fleet",
                                 .workers = 1,
                                 .interfaces = &port,
                                 .interface_count = 1,
                                 .max_streams = 32};
    struct error error;

    assert_true(ip_prefix_parse("192.0.2.10/24", &port.addresses[0]));
    fleet.first_address = port.addresses[0].addr;
    fleet.modems = port.host_count;
    fleet.destinations = 100;
    timers_init(&rig.timers, rig.now_ns);
    rig.fleet_system = wire_open(&io, &(struct wire_config){2, false, to_gateway, &rig}, &error);
    rig.fleet_io = io_open(rig.fleet_system, 0, &rig.timers, &events, NULL, &error);
    rig.sim = sim_open(&fleet, rig.fleet_io, &rig.timers, rig.now_ns, &error);
    rig.gateway = gateway_open(&(struct gateway_setup){.modules = modules,
                                                       .load = load_settings,
                                                       .key = {UINT64_MAX / 3, UINT64_MAX / 7},
                                                       .open_io = open_wire,
                                                       .io_context = &rig},
                               rig.now_ns, &error);
    assert_non_null(rig.gateway);
    for (int i = 0; i < 20000 && !sim_ready(rig.sim); i++)
        turn(&rig, NS_PER_MS, NULL);
    assert_true(sim_ready(rig.sim));

    const struct sim_load updates = {.updates_per_s = 500000, .per_write = 24, .crossing_bp = 625};
    const struct sim_load flaps = {
        .flaps_per_s = 20000, .flappers_bp = SIM_WHOLE_BP, .flap_ns = 5 * NS_PER_MS};

    assert_int_equal(shared_line(&rig, &updates), 0);
    /* Ups and Downs do share one word, which shows that the comparison would find a second. */
    assert_int_equal(shared_line(&rig, &flaps),
                     (uintptr_t)rig.gateway->tables[0]->shares[LINK_PROTOCOL_DLEP].quota);
    gateway_close(rig.gateway);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(updates_write_no_line_that_another_worker_writes),
    };

    urcu_qsbr_register_thread();

    int failed = cmocka_run_group_tests(tests, NULL, NULL);

    urcu_qsbr_unregister_thread();
    return failed;
}
