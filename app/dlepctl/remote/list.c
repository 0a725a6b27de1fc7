/* Rows from the bucket, which needs no gateway to be reachable or to take requests. */
#include "nats/members.h"
#include "remote/remote.h"
#include "remote/snapshot.h"
#include "rows/scope.h"

#define SILENT_HEARTBEATS 3
#define SILENT_SLACK_MS 1000 /* for the jitter of a short heartbeat's path */
#define HEARTBEAT_MAX_MS 60000

struct fleet {
    struct snapshot statuses, records;
    struct scope scope;
    control_visitor *visit;
    void *context;
};

static const char *filter_for(const char *what)
{
    return strcmp(what, "modems") == 0         ? "*.modem.>"
           : strcmp(what, "destinations") == 0 ? "*.link.>"
           : strcmp(what, "neighbors") == 0    ? "*.neighbor.>"
                                               : NULL;
}

static struct phrase gateway_of(const struct snapshot_key *key)
{
    struct span name = key->name, token = nats_split(&name, '.');

    return phrase_of(phrase_printf("%.*s", NATS_TEXT(token)).text);
}

/* What the status says, unless it is too old to believe. */
static struct phrase state_of(const struct snapshot_key *status)
{
    struct json_object *value = status ? json_object_of(status->value) : NULL;
    uint64_t heartbeat_ms = min_u64(json_number_at(value, "heartbeat_ms"), HEARTBEAT_MAX_MS);
    struct phrase state = value ? row_text(value, "state") : phrase_of("unknown");

    if (value && strcmp(state.text, "unmirrored") != 0 &&
        status->age_ns / NS_PER_MS > SILENT_HEARTBEATS * heartbeat_ms + SILENT_SLACK_MS)
        state = phrase_of("silent");
    json_object_put(value);
    return state;
}

/* The value with the gateway's members in front, or NULL if it is no object. */
static struct json_object *make_row(const struct snapshot_key *key, const char *gateway,
                                    const char *state)
{
    struct json_object *value = json_object_of(key->value);
    struct json_object *row = value ? json_object_new_object() : NULL;
    struct json_object_iter member;

    if (!value)
        return NULL;
    control_set_text(&row, "gateway", gateway);
    control_set_text(&row, "gateway_state", state);
    json_object_object_foreachC(value, member) {
        if (member.val && !row_member(row, member.key))
            control_set(&row, member.key, json_object_get(member.val));
    }
    json_object_put(value);
    return row;
}

static bool visit_rows(const struct fleet *fleet, const struct snapshot *rows, struct error *error)
{
    struct phrase gateway = {0}, state = {0};
    bool goes_on = true;

    for (size_t i = 0; i < rows->count && goes_on; i++) {
        const struct snapshot_key *key = rows->keys[i];

        if (strcmp(gateway.text, gateway_of(key).text) != 0) {
            gateway = gateway_of(key);
            state = state_of(snapshot_find(
                &fleet->statuses, span_of_string(phrase_printf("%s.status", gateway.text).text)));
        }

        struct json_object *row = make_row(key, gateway.text, state.text);

        if (row && rows == &fleet->statuses)
            control_set(&row, "age_ms", json_object_new_uint64(key->age_ns / NS_PER_MS));
        if (row && scope_has_row(&fleet->scope, row))
            goes_on = fleet->visit(row_json(row), fleet->context, error);
        json_object_put(row);
    }
    return goes_on || !error->text[0];
}

/* Such a gateway may also have rows that the bucket lacks. */
static void warn_of_stale_gateways(const struct snapshot *statuses)
{
    for (size_t i = 0; i < statuses->count; i++) {
        struct phrase state = state_of(statuses->keys[i]);

        if (strcmp(state.text, "up") != 0)
            fprintf(stderr, "dlepctl: gateway %s is %s, so its rows may be stale or missing\n",
                    gateway_of(statuses->keys[i]).text, state.text);
    }
}

static enum outcome list(const struct options *options, const char *what, bool warns,
                         struct fleet *fleet, struct error *error)
{
    const char *filter = filter_for(what);
    struct connection connection;

    if (options_have(options, OPTION_SUPPRESSED))
        return fail(OUTCOME_USAGE, error, "the bucket has no suppressed links; add --gateway");
    if (!scope_parse(&fleet->scope, options, error))
        return OUTCOME_USAGE;

    bool good = connection_open(&connection, options, error) &&
                snapshot_take(&fleet->statuses, &connection, options, "*.status", error) &&
                (!filter || snapshot_take(&fleet->records, &connection, options, filter, error));

    connection_close(&connection);
    if (good && filter && warns)
        warn_of_stale_gateways(&fleet->statuses);
    good = good && visit_rows(fleet, filter ? &fleet->records : &fleet->statuses, error);
    snapshot_free(&fleet->records);
    snapshot_free(&fleet->statuses);
    return good ? OUTCOME_DONE : OUTCOME_FAILED;
}

enum outcome remote_list(const struct options *options, const char *what, control_visitor *visit,
                         void *context, struct error *error)
{
    return list(options, what, true, &(struct fleet){.visit = visit, .context = context}, error);
}

struct search {
    struct phrase last, all;
    unsigned count;
};

static bool note_gateway(const char *line, void *context, struct error *error)
{
    struct search *search = context;
    struct json_object *row = control_parse(line, error);
    struct phrase gateway = row_text(row, "gateway");

    if (nats_name_check(gateway.text, &(struct error){0}) &&
        strcmp(gateway.text, search->last.text) != 0) {
        search->last = gateway;
        search->count++;
        phrase_list(&search->all, gateway.text);
    }
    json_object_put(row);
    return !error->text[0];
}

enum outcome remote_find_gateway(const struct options *options, const char *modem,
                                 struct phrase *gateway, struct error *error)
{
    struct options narrowed = *options;
    struct search search = {0};

    narrowed.modem = modem;

    enum outcome outcome = list(&narrowed, "modems", false,
                                &(struct fleet){.visit = note_gateway, .context = &search}, error);

    *gateway = search.last;
    if (outcome != OUTCOME_DONE || search.count == 1)
        return outcome;
    if (search.count == 0)
        return fail(OUTCOME_NOT_FOUND, error,
                    "no gateway has a session with %s; name one with --gateway", modem);
    return fail(OUTCOME_NOT_FOUND, error,
                "several gateways have a modem %s; add --gateway with one of: %s", modem,
                search.all.text);
}
