/* Flow control on the control socket: in the rows of `show`, and the reports of `credit`. */
#include "libdlepfeed/flow.h"

#include <stdlib.h>

#include "control/arguments.h"
#include "libdlepfeed/json/event.h"

/* 255 queues, and a link's other members. */
#define LINK_FLOW_TEXT_MAX (2 * KIB)

/* Adds the text of a value, which ends in a comma, as it is: `watch` and `show` then agree. */
static void add_text(struct json_object *row, const char *text, const char *end)
{
    struct json_object *value = json_object_new_object();
    char *copy = strndup(text, end - 1 - text);

    if (!value || !copy) {
        json_object_put(value);
        free(copy);
        return;
    }
    json_object_set_serializer(value, json_object_userdata_to_json_string, copy,
                               json_object_free_userdata);
    field_add(row, "flow", value);
}

void field_add_modem_flow(struct json_object *row, struct span attachment)
{
    struct dlepfeed_flow flow;
    char *text = feed_modem_flow(attachment, &flow) && flow.epoch ? malloc(JSON_EVENT_MAX) : NULL;

    if (text)
        add_text(row, text, json_put_modem_flow(text, &flow));
    free(text);
}

void field_add_link_flow(struct json_object *row, struct span modem_attachment,
                         struct span attachment)
{
    struct dlepfeed_flow flow;
    struct dlepfeed_link_flow link;
    char text[LINK_FLOW_TEXT_MAX];

    if (feed_modem_flow(modem_attachment, &flow) && flow.epoch && feed_link_flow(attachment, &link))
        add_text(row, text, json_put_link_flow(text, &flow, &link));
}

static bool read_report(struct json_object *entry, struct dlep_credit_report *report)
{
    struct json_object *fid = json_object_object_get(entry, "fid");
    struct json_object *spent = json_object_object_get(entry, "spent");
    struct json_object *more = json_object_object_get(entry, "more");

    if (!arguments_is_natural(fid) || json_object_get_uint64(fid) > UINT16_MAX ||
        (spent && !arguments_is_natural(spent)) ||
        (more && !json_object_is_type(more, json_type_boolean)))
        return false;
    *report = (struct dlep_credit_report){
        .fid = json_object_get_uint64(fid),
        .spent = json_object_get_uint64(spent),
        .has_spent = spent,
        .wants_more = json_object_get_boolean(more),
    };
    return json_object_object_length(entry) == 1 + !!spent + !!more;
}

bool arguments_read_windows(struct json_object *list, struct arguments *arguments,
                            struct error *error)
{
    if (json_object_array_length(list) > FLOW_MAX_WINDOWS)
        return error_set(error, "more than %d", FLOW_MAX_WINDOWS);
    for (; arguments->report_count < json_object_array_length(list); arguments->report_count++)
        if (!read_report(json_object_array_get_idx(list, arguments->report_count),
                         &arguments->reports[arguments->report_count]))
            return error_set(error, "each is an object with a 'fid' from 0 to 65535, and perhaps "
                                    "a whole number 'spent' and a boolean 'more'");
    return true;
}

bool arguments_read_epoch(struct json_object *value, struct arguments *arguments,
                          struct error *error)
{
    arguments->epoch = json_object_get_uint64(value);
    return arguments->epoch > 0 || error_set(error, "it must be above zero");
}
