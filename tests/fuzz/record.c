/*
 * Linked into a copy of a test with --wrap, it saves what the test gives to a parser as a seed,
 * in $FUZZ_SEEDS/HARNESS. The wrappers get no context, hence the global.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <unistd.h>

#include "base/textfile.h"
#include "control/client.h"
#include "dlep/draft14/dialect.h"
#include "fuzz.h"
#include "gateway/settings.h"
#include "net/net.h"
#include "rfc5444/reader.h"
#include "settings/file.h"
#include "sim/scenario/command.h"

#define SEED_MAX (8 * KIB)
#define SEEDS_MAX 400 /* from one test program; some feed their parser millions */

#define WRAP(type, name, ...)        \
    type __real_##name(__VA_ARGS__); \
    type __wrap_##name(__VA_ARGS__); \
    type __wrap_##name(__VA_ARGS__)

static struct {
    unsigned seeds;
    uint8_t frames[SEED_MAX]; /* of one stack's life */
    size_t frames_length;
    uint64_t frame_ns, now_ns;
} record;

static void save(const char *harness, const void *data, size_t length)
{
    char path[PATH_MAX];

    if (record.seeds == SEEDS_MAX || length == 0 || length > SEED_MAX)
        return;
    check(getenv("FUZZ_SEEDS"));
    snprintf(path, sizeof(path), "%s/%s/%016" PRIx64, getenv("FUZZ_SEEDS"), harness,
             hash_bytes(&(struct hash_key){0}, data, length));

    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL, S_IRUSR | S_IWUSR);

    if (fd >= 0) {
        check(write(fd, data, length) == (ssize_t)length && close(fd) == 0);
        record.seeds++;
    }
}

static void put_step(struct writer *out, unsigned verb, const void *body, size_t length)
{
    writer_be(out, verb, 1);
    writer_be(out, length, sizeof(uint16_t));
    writer_bytes(out, body, length);
}

static void add_frame_step(enum frame_verb verb, const void *body, size_t length)
{
    struct writer out =
        writer_on(record.frames + record.frames_length, SEED_MAX - record.frames_length);

    put_step(&out, verb, body, length);
    record.frames_length += out.overflow ? 0 : out.length;
}

static void add_frame_number(enum frame_verb verb, uint64_t number)
{
    uint16_t body = htobe16(min_u64(number, UINT16_MAX));

    add_frame_step(verb, &body, sizeof(body));
}

WRAP(void, net_set_time, struct net *net, uint64_t now_ns)
{
    record.now_ns = now_ns;
    __real_net_set_time(net, now_ns);
}

WRAP(void, net_input, struct net *net, unsigned port, const struct net_frame *frames,
     unsigned count)
{
    if (record.frames_length > 0 && record.now_ns > record.frame_ns)
        add_frame_number(FRAME_WAIT, (record.now_ns - record.frame_ns) / NS_PER_MS);
    record.frame_ns = record.now_ns;
    for (unsigned i = 0; i < count; i++)
        add_frame_step(FRAME_MENDED, frames[i].data, frames[i].length);
    __real_net_input(net, port, frames, count);
}

/* Only the network's tests have it. */
struct rig;
void __real_rig_write(struct rig *rig, uint32_t seq, size_t length) __attribute__((weak));

WRAP(void, rig_write, struct rig *rig, uint32_t seq, size_t length)
{
    add_frame_number(FRAME_WRITE, length);
    __real_rig_write(rig, seq, length);
}

WRAP(void, net_destroy, struct net *net)
{
    save("frames", record.frames, record.frames_length);
    record.frames_length = 0;
    __real_net_destroy(net);
}

WRAP(enum rfc5444_fault, rfc5444_read_packet, struct span bytes, struct rfc5444_packet *packet)
{
    save("rfc5444", bytes.data, bytes.length);
    return __real_rfc5444_read_packet(bytes, packet);
}

static void save_draft14(enum dlep_role role, unsigned options, struct span body)
{
    uint8_t seed[SEED_MAX] = {options | (role == DLEP_MODEM ? DRAFT14_AS_MODEM : 0)};
    struct writer out = {seed, sizeof(seed), .length = 2};

    writer_bytes(&out, body.data, body.length);
    save("draft14", seed, out.length);
}

WRAP(void, dlep_dialect_receive, struct dlep_session *session, const uint8_t *data, size_t length,
     uint64_t now_ns)
{
    /* One test cuts a stream in every way, and its pieces would crowd out the rest. */
    if (length >= 3 && load_be16(data + 1) == length - 3)
        save_draft14(session->config->role,
                     session->state == DLEP_STATE_INITIALIZING ? 0 : DRAFT14_OPENED,
                     (struct span){data, length});
    __real_dlep_dialect_receive(session, data, length, now_ns);
}

WRAP(enum dlep_flaw, dlep_dialect_decode_signal, const struct dlep_dialect *dialect,
     struct span datagram, enum dlep_role receiver, unsigned tolerances,
     struct dlep_signal_space *space, struct dlep_signal *signal, struct dlep_fault *fault)
{
    save_draft14(receiver, 0, datagram);
    return __real_dlep_dialect_decode_signal(dialect, datagram, receiver, tolerances, space, signal,
                                             fault);
}

static void save_dlep(const uint8_t preamble[DLEP_PREAMBLE], enum dlep_verb verb, struct span body)
{
    uint8_t seed[SEED_MAX];
    struct writer out = writer_on(seed, sizeof(seed));

    writer_bytes(&out, preamble, DLEP_PREAMBLE);
    put_step(&out, verb, body.data, body.length);
    save("dlep", seed, out.length);
}

WRAP(void, dlep_session_receive, struct dlep_session *session, const uint8_t *data, size_t length,
     uint64_t now_ns)
{
    const struct dlep_offer *offer = session->terms.offer;
    uint8_t extensions = offer->extensions << 1 | (offer->privates.count ? DLEP_WITH_PRIVATES : 0);

    save_dlep((uint8_t[]){session->config->role | extensions, tolerance_bits(session->tolerances),
                          session->state},
              DLEP_DO_BYTES, (struct span){data, length});
    __real_dlep_session_receive(session, data, length, now_ns);
}

WRAP(bool, dlep_decode_signal, struct span datagram, enum dlep_role receiver, unsigned tolerances,
     struct dlep_signal *signal, struct dlep_fault *fault)
{
    save_dlep((uint8_t[]){receiver, tolerance_bits(tolerances), 0}, DLEP_DO_SIGNAL, datagram);
    return __real_dlep_decode_signal(datagram, receiver, tolerances, signal, fault);
}

WRAP(bool, client_step, struct client *client)
{
    if (client->input.length > 0)
        save("control", queue_data(&client->input), client->input.length);
    return __real_client_step(client);
}

WRAP(bool, settings_set, struct settings *settings, const char *name, const char *value,
     struct error *error)
{
    char line[SEED_MAX];

    save("settings", line, snprintf(line, sizeof(line), "%s=%s\n", name, value));
    return __real_settings_set(settings, name, value, error);
}

/* Also the whole file that such settings make. */
WRAP(void, settings_free, struct settings *settings)
{
    char text[SEED_MAX] = "";
    FILE *file = fmemopen(text, sizeof(text) - 1, "w");

    if (settings)
        settings_file_write(&settings->schema, settings, file);
    fclose(file);
    save("settings", text, strlen(text));
    __real_settings_free(settings);
}

WRAP(bool, sim_command_parse, char *line, const struct sim_config *config,
     struct sim_command *command, struct error *error)
{
    save("scenario", line, strlen(line));
    return __real_sim_command_parse(line, config, command, error);
}

WRAP(enum textfile_result, textfile_next, struct textfile *file, struct error *error)
{
    if (file->line == 0 && file->raw.length > 0) {
        save("settings", queue_data(&file->raw), file->raw.length);
        save("scenario", queue_data(&file->raw), file->raw.length);
    }
    return __real_textfile_next(file, error);
}
