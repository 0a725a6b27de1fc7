/*
 * A modem's side of pause and credit. Every modem has the same queues and windows, and one
 * classification for all of its destinations. It carries no traffic, so it goes by what the router
 * says is left.
 */
#include <inttypes.h>

#include "base/text.h"
#include "dlep/extensions/flow.h"
#include "sim/fleet.h"

#define TID 1
#define DEFAULT_FID 1
#define VOICE_FID 2
#define EXPEDITED_DSCP 46
#define ASSURED_DSCPS (1 << 10 | 1 << 12 | 1 << 14)
#define VOICE_PCP 5
#define PORTION_BYTES (64 * KIB) /* at the start, and for each request */
#define WINDOW_BYTES MIB
#define ITEM_BYTES 32 /* of a Pause or a Grant, at most */

static const struct flow_queue queues[] = {
    {.index = 0, .size_bytes = WINDOW_BYTES},
    {.index = 1, .size_bytes = PORTION_BYTES, .dscps = UINT64_C(1) << EXPEDITED_DSCP},
    {.index = 2, .size_bytes = WINDOW_BYTES, .dscps = ASSURED_DSCPS},
};

void sim_flow_declare(struct dlep_session *session, struct writer *items)
{
    bool has_diffserv = dlep_terms_have(&session->terms, DLEP_DIFFSERV_CREDIT);
    /* An Ethernet wildcard would take precedence over every DSCP. */
    const struct flow_match matches[] = {
        {.tid = TID,
         .fid = DEFAULT_FID,
         .kind = has_diffserv ? FLOW_MATCH_DIFFSERV : FLOW_MATCH_ETHERNET},
        {.tid = TID, .fid = VOICE_FID, .kind = FLOW_MATCH_ETHERNET, .pcps = 1 << VOICE_PCP},
        {.tid = TID,
         .fid = VOICE_FID,
         .kind = FLOW_MATCH_DIFFSERV,
         .dscps = UINT64_C(1) << EXPEDITED_DSCP},
    };
    struct flow_match usable[ARRAY_SIZE(matches)];
    size_t count = 0;

    if (dlep_terms_have(&session->terms, DLEP_PAUSE))
        dlep_encode_queues(items, queues, ARRAY_SIZE(queues));
    if (!dlep_terms_use_credit(&session->terms))
        return;
    for (size_t i = 0; i < ARRAY_SIZE(matches); i++)
        if (matches[i].kind == FLOW_MATCH_DIFFSERV
                ? has_diffserv
                : dlep_terms_have(&session->terms, DLEP_ETHERNET_CREDIT))
            usable[count++] = matches[i];
    dlep_encode_classification(items, usable, count);
    for (unsigned fid = DEFAULT_FID; fid <= VOICE_FID; fid++)
        dlep_encode_window(items, fid, PORTION_BYTES, WINDOW_BYTES);
}

/* RFC 8651 section 3.1 goes by the modem's own list, whatever the router's has. */
void sim_flow_declare_listed(const struct sim_modem *modem, struct writer *items)
{
    const struct dlep_terms *terms = &modem->session.terms;

    if (terms->offer->extensions & ~terms->extensions & DLEP_EXTENSION_BIT(DLEP_PAUSE))
        dlep_encode_queues(items, queues, ARRAY_SIZE(queues));
}

/* RFC 9893 section 2.2.2 wants a Grant even if the request named no window of ours. */
void sim_flow_requested(struct dlep_session *session, const struct dlep_message *request,
                        struct writer *grants)
{
    container_of(session, struct sim_modem, session)->sim->stats.requests++;
    for (unsigned fid = DEFAULT_FID; fid <= VOICE_FID; fid++) {
        uint64_t left = 0;

        dlep_credit_status(request, fid, &left);
        if (dlep_credit_is_requested(request, fid))
            dlep_encode_grant(grants, fid,
                              min_u64(PORTION_BYTES, WINDOW_BYTES - min_u64(left, WINDOW_BYTES)));
    }
    if (grants->length == 0)
        dlep_encode_grant(grants, DEFAULT_FID, 0);
}

void sim_flow_associate(const struct sim_modem *modem, struct dlep_message *message)
{
    message->has_tid = dlep_terms_use_credit(&modem->session.terms);
    message->tid = TID;
}

/* Commands */

static bool parse_grant(const char *word, struct sim_command *command, struct error *error)
{
    uint64_t fid;

    if (command->has_bytes)
        return error_set(error, "grant takes a FID and a number of bytes, not '%s' too", word);
    if (command->fid)
        return (command->has_bytes = text_parse_count(word, &command->value)) ||
               error_set(error, "expected bytes, such as 1500 or 64k, not '%s'", word);
    if (!text_parse_u64(word, &fid) || fid < DEFAULT_FID || fid > VOICE_FID)
        return error_set(error, "a modem's FIDs are %d and %d, not '%s'", DEFAULT_FID, VOICE_FID,
                         word);
    command->fid = fid;
    return true;
}

bool sim_flow_parse(const char *word, struct sim_command *command, struct error *error)
{
    uint64_t index;

    if (command->verb == SIM_DO_GRANT)
        return parse_grant(word, command, error);
    if (!text_parse_u64(word, &index) || index >= ARRAY_SIZE(queues))
        return error_set(error, "a modem's queues are 0 to %zu, not '%s'", ARRAY_SIZE(queues) - 1,
                         word);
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

static void put_order(const struct sim_command *command, struct writer *item)
{
    uint8_t indexes[ARRAY_SIZE(queues)] = {DLEP_ALL_QUEUES};
    size_t count = 0;

    for (unsigned left = command->queues; left; left &= left - 1)
        indexes[count++] = __builtin_ctz(left);
    dlep_encode_pause(item, command->verb == SIM_DO_PAUSE, (struct span){indexes, count ?: 1});
}

/* RFC 8175 section 8: no other transaction may be open during a Session Update. */
static enum sim_outcome order_all(struct sim_modem *modem, struct span item, struct error *error)
{
    const struct dlep_message update = {.type = DLEP_SESSION_UPDATE, .more_items = item};
    struct dlep_fault fault;

    if (modem->open > 0 || modem->updating || modem->session.flow->awaits_response)
        return SIM_WAITING;
    if (!dlep_session_request(&modem->session, &update, 0, &fault)) {
        error_format(error, "%s", fault.text);
        return SIM_FAILED;
    }
    sim_modem_set_talking(modem, false);
    return SIM_DONE;
}

static enum sim_outcome order_one(struct sim_modem *modem, const struct link_key *key,
                                  struct span item, struct error *error)
{
    const struct sim_destination destination = sim_find(modem, key);
    struct dlep_message update = {.type = DLEP_DESTINATION_UPDATE, .key = *key, .more_items = item};

    if (!destination.link || !destination.link->reachable || sim_is_cut_off(destination.named)) {
        error_format(error, "%s is not up on modem %u", link_key_text(key).text, modem->number + 1);
        return SIM_FAILED;
    }
    if (destination.link->state == SIM_DECLINED)
        return SIM_DONE;
    if (destination.link->state != SIM_UP)
        return SIM_WAITING;
    sim_add_hops(destination, &update.metrics);
    update.potentially_direct = destination.named && destination.named->potentially_direct;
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
    put_order(command, &item);
    return command->key.mac_length ? order_one(modem, &command->key, span_of_writer(&item), error)
                                   : order_all(modem, span_of_writer(&item), error);
}
