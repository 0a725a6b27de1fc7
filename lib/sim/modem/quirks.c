/*
 * Plays a profile. The session underneath keeps to the RFC, so what it sends passes through here,
 * and is changed as the modem in question would have it.
 */
#include "dlep/codec/codec.h"
#include "sim/fleet.h"

#define ADDED_BYTES 256

bool sim_profile_apply(struct sim_config *config, const struct sim_profile *profile,
                       struct error *error)
{
    config->profile = profile;
    for (size_t i = 0; i < SIM_PROFILE_PRIVATES && profile->privates[i]; i++)
        if (!dlep_privates_add(&config->offer.privates, profile->privates[i], error))
            return error_prefix(error, "the profile %s", profile->name);
    return true;
}

static struct span session_items(const struct sim_modem *modem)
{
    const struct sim_profile *profile = modem->sim->config.profile;

    return !profile->private_metric.name || sim_private_metric_item(modem) ? profile->session_items
                                                                           : (struct span){0};
}

bool sim_quirks_begin_round(struct sim_modem *modem)
{
    struct dlep_message update = {
        .type = DLEP_SESSION_UPDATE,
        .metrics = modem->metrics,
        .more_items = session_items(modem),
    };
    struct dlep_fault fault;

    modem->updating = dlep_session_request(&modem->session, &update, 0, &fault);
    return modem->updating;
}

bool sim_quirks_can_read(const struct sim_modem *modem, const struct dlep_message *initialization)
{
    struct dlep_item first = {0}, second = {0};
    size_t cursor = 0;

    if (!sim_has_quirk(modem->sim, SIM_NEEDS_HEARTBEAT_FIRST))
        return true;
    dlep_next_item(initialization->items, &cursor, &first);
    dlep_next_item(initialization->items, &cursor, &second);
    return first.type == DLEP_ITEM_HEARTBEAT && second.type == DLEP_ITEM_PEER_TYPE;
}

/* Sends the message without the items of `dropped`, and with `added` at its end. */
static bool send_changed(struct sim_modem *modem, struct span message, uint64_t dropped,
                         struct span added)
{
    struct writer writer = writer_on(modem->sim->buffer, sizeof(modem->sim->buffer));
    const struct span items = span_after(message, DLEP_HEADER_LENGTH);
    struct dlep_item item;

    writer_claim(&writer, DLEP_HEADER_LENGTH);
    for (size_t cursor = 0; dlep_next_item(items, &cursor, &item);)
        if (item.type >= DLEP_ITEM_LIMIT || !(dropped & DLEP_ITEM_BIT(item.type)))
            dlep_encode_bytes(&writer, item.type, item.value);
    writer_bytes(&writer, added.data, added.length);
    return dlep_encode_finish(&writer, 0, load_be16(message.data)) &&
           stream_write(modem->stream, writer.data, writer.length);
}

static bool send_initialization_response(struct sim_modem *modem, struct span message)
{
    const struct span items = session_items(modem);
    uint8_t bytes[ADDED_BYTES];
    struct writer added = writer_on(bytes, sizeof(bytes));

    sim_flow_declare_listed(modem, &added);
    writer_bytes(&added, items.data, items.length);
    return send_changed(modem, message, 0, (struct span){bytes, added.length});
}

static uint64_t left_out_of_grant(const struct sim *sim)
{
    uint64_t items = 0;

    if (sim_has_quirk(sim, SIM_GRANTS_WITHOUT_STATUS))
        items |= DLEP_ITEM_BIT(DLEP_ITEM_STATUS);
    if (sim_has_quirk(sim, SIM_GRANTS_ONLY_WHAT_WAS_ASKED))
        items |= dlep_items_of(LINK_CORE_BITS & ~sim->asked);
    return items;
}

bool sim_quirks_send(struct sim_modem *modem, struct span message)
{
    const unsigned type = load_be16(message.data);

    if (type == DLEP_SESSION_INIT_RESPONSE)
        return send_initialization_response(modem, message);
    if (sim_has_quirk(modem->sim, SIM_IGNORES_REQUESTS) &&
        (type == DLEP_DESTINATION_ANNOUNCE_RESPONSE || type == DLEP_LINK_RESPONSE ||
         type == DLEP_DESTINATION_DOWN_RESPONSE))
        return true;
    if (type == DLEP_LINK_RESPONSE)
        return send_changed(modem, message, left_out_of_grant(modem->sim), (struct span){0});
    return stream_write(modem->stream, message.data, message.length);
}
