#include "modules/dlep/control/fields.h"

#define TIMEOUT_MAX_MS 3600000

static bool read_metrics(struct json_object *values, struct arguments *common, struct error *error)
{
    struct dlep_arguments *arguments = dlep_arguments_of(common);
    int found = 0;

    for_each_bit(metric, LINK_REQUESTABLE_BITS) {
        struct json_object *value = json_object_object_get(values, link_metric_info[metric].name);

        if (arguments_is_natural(value)) {
            link_metric_set(&arguments->metrics, metric, json_object_get_uint64(value));
            found++;
        }
    }
    if (!link_range_check(&arguments->metrics, error))
        return false;
    return (found > 0 && found == json_object_object_length(values)) ||
           error_set(error, "give one or more of %s, and perhaps %s, as whole numbers",
                     link_names_text(LINK_REQUESTABLE_BITS & ~LINK_RANGE_BITS, " and ", false).text,
                     link_names_text(LINK_RANGE_BITS, " and ", false).text);
}

static bool read_timeout(struct json_object *value, struct arguments *common, struct error *error)
{
    struct dlep_arguments *arguments = dlep_arguments_of(common);
    int64_t ms = json_object_get_int64(value);

    arguments->timeout_ns = (uint64_t)ms * NS_PER_MS;
    return (ms > 0 && ms <= TIMEOUT_MAX_MS) ||
           error_set(error, "it must be from 1 to %d", TIMEOUT_MAX_MS);
}

static bool read_hop_control(struct json_object *value, struct arguments *common,
                             struct error *error)
{
    struct dlep_arguments *arguments = dlep_arguments_of(common);
    const char *name = json_object_get_string(value);

    for (; dlep_hop_action_names[arguments->hop_action]; arguments->hop_action++)
        if (strcmp(name, dlep_hop_action_names[arguments->hop_action]) == 0)
            return true;
    return error_set(error, "'%s' is not reset, terminate, direct or suppress", name);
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

static bool read_windows(struct json_object *list, struct arguments *common, struct error *error)
{
    struct dlep_arguments *arguments = dlep_arguments_of(common);

    if (json_object_array_length(list) > FLOW_MAX_WINDOWS)
        return error_set(error, "more than %d", FLOW_MAX_WINDOWS);
    for (; arguments->report_count < json_object_array_length(list); arguments->report_count++)
        if (!read_report(json_object_array_get_idx(list, arguments->report_count),
                         &arguments->reports[arguments->report_count]))
            return error_set(error, "each is an object with a 'fid' from 0 to 65535, and perhaps "
                                    "a whole number 'spent' and a boolean 'more'");
    return true;
}

static bool read_epoch(struct json_object *value, struct arguments *common, struct error *error)
{
    struct dlep_arguments *arguments = dlep_arguments_of(common);

    arguments->epoch = json_object_get_uint64(value);
    return arguments->epoch > 0 || error_set(error, "it must be above zero");
}

const struct field dlep_fields[] = {
    {"metrics", json_type_object, read_metrics},
    {"timeout_ms", json_type_int, read_timeout},
    {"hop_control", json_type_string, read_hop_control},
    {"windows", json_type_array, read_windows},
    {"epoch", json_type_int, read_epoch},
    {0},
};
