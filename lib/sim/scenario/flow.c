/* The commands pause, restart and grant. */
#include <inttypes.h>

#include "base/text.h"
#include "dlep/flow/flow.h"
#include "sim/fleet.h"

#define ITEM_BYTES 32 /* of a Pause or a Grant, at most */

static bool parse_grant(const char *word, struct sim_command *command, struct error *error)
{
    uint64_t fid;

    if (command->has_bytes)
        return error_set(error, "grant takes a FID and a number of bytes, not '%s' too", word);
    if (command->fid)
        return (command->has_bytes = text_parse_count(word, &command->value)) ||
               error_set(error, "expected bytes, such as 1500 or 64k, not '%s'", word);
    if (!text_parse_u64(word, &fid) || fid < SIM_DEFAULT_FID || fid > SIM_VOICE_FID)
        return error_set(error, "a modem's FIDs are %d and %d, not '%s'", SIM_DEFAULT_FID,
                         SIM_VOICE_FID, word);
    command->fid = fid;
    return true;
}

bool sim_flow_parse(const char *word, struct sim_command *command, struct error *error)
{
    uint64_t index;

    if (command->verb == SIM_DO_GRANT)
        return parse_grant(word, command, error);
    if (!text_parse_u64(word, &index) || index >= SIM_QUEUES)
        return error_set(error, "a modem's queues are 0 to %d, not '%s'", SIM_QUEUES - 1, word);
    command->queues |= 1u << index;
    return true;
}

void sim_flow_write(const struct sim_command *command, FILE *file)
{
    if (command->verb == SIM_DO_GRANT)
        fprintf(file, " %u %" PRIu64, command->fid, command->value);
    for (unsigned left = command->queues; left; left &= left - 1)
        fprintf(file, " %d", __builtin_ctz(left));
}

static void put_pause(const struct sim_command *command, struct writer *item)
{
    uint8_t indexes[SIM_QUEUES] = {DLEP_ALL_QUEUES};
    size_t count = 0;

    for (unsigned left = command->queues; left; left &= left - 1)
        indexes[count++] = __builtin_ctz(left);
    dlep_encode_pause(item, command->verb == SIM_DO_PAUSE, (struct span){indexes, count ?: 1});
}

/* RFC 8175 section 8: no other transaction may be open during a Session Update. */
static enum sim_outcome send_for_all(struct sim_modem *modem, struct span item, struct error *error)
{
    const struct dlep_message update = {.type = DLEP_SESSION_UPDATE, .more_items = item};
    struct dlep_fault fault;

    if (modem->open > 0 || modem->updating || modem->session.flow->awaits_response)
        return SIM_WAITING;
    if (!dlep_session_request(&modem->session, &update, 0, &fault)) {
        error_format(error, "%s", fault.text);
        return SIM_FAILED;
    }
    sim_modem_allow_reports(modem, false);
    return SIM_DONE;
}

static enum sim_outcome send_for_one(struct sim_modem *modem, const struct link_key *key,
                                     struct span item, struct error *error)
{
    const struct sim_destination destination = sim_find(modem, key);
    struct dlep_message update = {.type = DLEP_DESTINATION_UPDATE, .key = *key, .more_items = item};

    if (!destination.link || !destination.link->reachable ||
        sim_has_zero_hops(destination.stored)) {
        error_format(error, "%s is not up on modem %u", link_key_text(key).text, modem->number + 1);
        return SIM_FAILED;
    }
    if (destination.link->state == SIM_DECLINED)
        return SIM_DONE;
    if (destination.link->state != SIM_UP)
        return SIM_WAITING;
    sim_add_hops(destination, &update.metrics);
    update.potentially_direct = destination.stored && destination.stored->potentially_direct;
    modem->sim->stats.updates++;
    sim_modem_send(modem, &update);
    return SIM_DONE;
}

enum sim_outcome sim_flow_run(struct sim_modem *modem, const struct sim_command *command,
                              struct error *error)
{
    uint8_t bytes[ITEM_BYTES];
    struct writer item = writer_on(bytes, sizeof(bytes));

    if (command->verb == SIM_DO_GRANT) {
        dlep_encode_grant(&item, command->fid, command->value);
        return dlep_flow_grant(&modem->session, span_of_writer(&item)) ? SIM_DONE : SIM_WAITING;
    }
    put_pause(command, &item);
    return command->key.mac_length
               ? send_for_one(modem, &command->key, span_of_writer(&item), error)
               : send_for_all(modem, span_of_writer(&item), error);
}
