/* The rows of `show modems` for the modems of the registry. */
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

bool dlep_list_modems(void *state, struct client *client)
{
    const struct dlep_module_state *dlep = state;
    struct listing *listing = &client->listing;

    for (unsigned rows = 0; rows < LISTING_ROWS_PER_STEP; rows++) {
        const struct peer *peer =
            registry_next(&dlep->registry, &listing->filter.modem, &listing->at);

        if (!peer)
            return false;
        if (peer->connection || !peer_has_twin(peer))
            client_row(client, modem_row(client->gateway, peer));
    }
    return true;
}
