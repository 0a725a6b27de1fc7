/* The modems of the registry in `show modems` and `show status`. */
#include "control/listing.h"
#include "modules/dlep/module.h"

static void add_extensions(struct json_object *row, const struct table_identity *identity)
{
    struct json_object *numbers = json_object_new_array_ext(1),
                       *names = json_object_new_array_ext(1);

    for (size_t i = 0; numbers && names && i < identity->extension_count; i++) {
        const char *name = identity->protocol == LINK_PROTOCOL_DRAFT14
                               ? "credit-windowing" /* its only one */
                               : dlep_extension_name(identity->extensions[i]);
        char number[sizeof("65535")];

        snprintf(number, sizeof(number), "%u", identity->extensions[i]);
        json_object_array_add(numbers, json_object_new_int(identity->extensions[i]));
        json_object_array_add(names, json_object_new_string(name ?: number));
    }
    field_add(row, "extensions", numbers);
    field_add(row, "extension_names", names);
}

static struct json_object *modem_row(const struct gateway *gateway, const struct peer *peer)
{
    struct json_object *row = row_new(&peer_point(peer)->endpoint, peer_interface(peer));
    struct table_modem_row session;
    /* The worker may be ahead of its mail, and the slot another session's by now. */
    bool in_table = peer_in_session(peer) &&
                    table_read_modem(&peer->connection->worker->links.table,
                                     peer->connection->modem_slot, &session) &&
                    session.modem->identity.id == peer->connection->id;

    field_add_text(row, "protocol", link_protocol_names[peer->protocol]);
    field_add_text(row, "state",
                   peer_in_session(peer) && !in_table ? "terminating" : peer_state(peer));
    field_add_flag(row, "configured", peer->configured);
    if (peer->cause)
        field_add_text(row, "cause", peer->cause);
    if (peer->remedy)
        field_add_text(row, "remedy", peer->remedy);
    field_add_number(row, "failures", peer->failures);
    field_add_number(row, "retry_ms", ms_between(gateway->now_ns, peer->not_before_ns));
    field_add_text(row, "peer_type", in_table ? session.modem->peer_type : "");
    add_extensions(row, in_table ? &session.modem->identity : &(struct table_identity){0});
    if (in_table)
        row_add_modem(row, gateway, peer->connection->worker->loop->setup.number, &session);
    return row;
}

static bool is_listed(const struct peer *peer)
{
    return peer->connection || !peer_has_twin(peer);
}

bool dlep_list_modems(void *state, struct client *client)
{
    const struct dlep_module_state *dlep = state;
    struct listing *listing = &client->listing;

    for (unsigned rows = 0; rows < LISTING_ROWS_PER_STEP; rows++) {
        const struct peer *peer =
            registry_next(&dlep->registry, &listing->filter.modem, &listing->at);

        if (!peer)
            return false;

        const struct history_modem modem = peer_history_modem(peer, peer->point_at);

        if (is_listed(peer))
            listing_modem_row(client, modem_row(client->gateway, peer), &modem, peer_record(peer));
    }
    return true;
}

static struct peer *peer_of(void *state, const struct history_modem *modem)
{
    return peer_find(&((struct dlep_module_state *)state)->registry, modem->protocol,
                     modem->interface, &(struct dlep_point){.endpoint = modem->endpoint}, 1);
}

bool dlep_knows(void *state, const struct history_modem *modem)
{
    return peer_of(state, modem);
}

/* One that is configured, or still offers, stays. */
void dlep_forget(void *state, const struct history_modem *modem)
{
    struct peer *peer = peer_of(state, modem);

    if (peer && !peer->connection && !peer->configured && !peer->wanted && !peer->held_down)
        peer_forget(peer);
}

void dlep_survey(void *state, UNUSED const struct gateway *gateway, struct survey *survey)
{
    const struct dlep_module_state *dlep = state;
    const struct registry_counters *counters = &dlep->registry.counters;
    const struct peer *peer;

    for (uint32_t at = 0;
         (peer = registry_next(&dlep->registry, &(struct modem_selector){0}, &at));)
        survey->ports[peer->interface].missing += !peer_in_session(peer) && is_listed(peer);
    if (counters->offers_malformed > 0)
        survey->no_modems = "the offers that were heard are malformed; see `show counters offers`";
    else if (counters->offers_in + counters->draft14_offers_in > 0)
        survey->no_modems = "offers were heard earlier, or ignored; see `show counters offers`";
    else if (counter_read(&dlep->workers[0]->counters.discoveries_out) == 0)
        survey->no_modems = "no Peer Discovery was sent; set dlep.discovery, or use --modem";
    else
        survey->no_modems = "no offer has been heard; a modem without discovery needs --modem";
}
