/* What two peers of draft 14 settle: the version, extensions and experiments (8.1, 8.7 and 8.8). */
#include <stdio.h>

#include "base/text.h"
#include "dlep/draft14/translate.h"

#define MAX_HEARD_EXPERIMENTS 16 /* in one signal */
#define VERSION(major, minor) ((major) << 16 | (minor))

const char *const dlep_version_names[] = {"1.0", "0.14", NULL};
static const uint32_t versions[] = {VERSION(1, 0), VERSION(0, 14)};

static const char *version_name(struct span value)
{
    for (size_t i = 0; value.length == sizeof(*versions) && i < ARRAY_SIZE(versions); i++)
        if (load_be32(value.data) == versions[i])
            return dlep_version_names[i];
    return NULL;
}

bool dlep_version_is_known(struct span value)
{
    return version_name(value);
}

/* Appendix A.3: a modem denies a version that it does not support. */
bool draft14_version_take(struct dlep_decoding *decoding, struct span value,
                          struct dlep_message *message, struct dlep_fault *fault)
{
    message->has_privates = true; /* it becomes an attribute, as they do */
    return version_name(value) ||
           dlep_fault_set(
               fault, decoding->sender == DLEP_ROUTER ? DLEP_REQUEST_DENIED : DLEP_INVALID_DATA,
               "%s has version %u.%u, which is neither 1.0 nor 0.14", decoding->rule->name,
               load_be16(value.data), load_be16(value.data + sizeof(uint16_t)));
}

bool draft14_experiment_take(struct dlep_decoding *decoding, struct span value,
                             struct dlep_message *message, struct dlep_fault *fault)
{
    struct dlep_item earlier;
    unsigned count = 0;
    bool is_new = true;

    for (size_t cursor = 0;
         dlep_next_item(message->items, &cursor, &earlier) && earlier.value.data != value.data;) {
        if (earlier.type != DLEP_ITEM_EXPERIMENT)
            continue;
        is_new &= !span_equal(earlier.value, value);
        if (++count == MAX_HEARD_EXPERIMENTS)
            return DLEP_INVALID("%s has more than %d experiments", MAX_HEARD_EXPERIMENTS);
    }
    return is_new || DLEP_DEPARTS(REPEATED_ITEMS, "%s has the same Experimental Definition twice");
}

/* Any value of the right length will do. */
bool draft14_plain_take(UNUSED struct dlep_decoding *decoding, UNUSED struct span value,
                        UNUSED struct dlep_message *message, UNUSED struct dlep_fault *fault)
{
    return true;
}

/* Counted from one, or zero for one that is not ours. */
static unsigned experiment_number(const struct dlep_experiments *experiments, struct span name)
{
    for (unsigned i = 0; i < experiments->count; i++)
        if (span_equal(span_of_string(experiments->names[i]), name))
            return i + 1;
    return 0;
}

void dlep_dialect_negotiate(struct dlep_terms *terms, struct span items)
{
    const struct dlep_dialect_config *ours = &terms->offer->dialect->config;
    struct dlep_item item;

    for (size_t cursor = 0; dlep_next_item(items, &cursor, &item);) {
        unsigned number = item.type == DLEP_ITEM_EXPERIMENT
                              ? experiment_number(&ours->experiments, item.value)
                              : 0;

        for (size_t i = 0; i < ours->experiments.items.count; i++)
            terms->privates |= (ours->experiments.items.entries[i].extension == number) << i;
        if (item.type == DLEP_ITEM_EXTENSION_CODES && ours->credit &&
            memchr(item.value.data, ours->credit_code, item.value.length))
            terms->has_windows = true;
    }
}

void dlep_dialect_put_terms(const struct dlep_dialect *dialect, uint64_t allowed,
                            struct writer *writer)
{
    const struct dlep_dialect_config *ours = &dialect->config;

    dlep_encode_number(writer, DLEP_ITEM_VERSION, versions[ours->version], sizeof(*versions));
    if (!(allowed & DLEP_ITEM_BIT(DLEP_ITEM_EXTENSION_CODES)))
        return;
    if (ours->credit)
        dlep_encode_number(writer, DLEP_ITEM_EXTENSION_CODES, ours->credit_code, 1);
    for (size_t i = 0; i < ours->experiments.count; i++)
        dlep_encode_bytes(writer, DLEP_ITEM_EXPERIMENT, span_of_string(ours->experiments.names[i]));
}

static void list_name(struct writer *names, struct span name)
{
    writer_bytes(names, ",", names->length > 0);
    writer_bytes(names, name.data, name.length);
}

bool dlep_dialect_describe(const struct dlep_message *message, const struct dlep_terms *terms,
                           struct writer *list)
{
    uint8_t space[2][MAX_HEARD_EXPERIMENTS * (UINT8_MAX + 1)];
    struct writer heard = writer_on(space[0], sizeof(space[0]));
    struct writer agreed = writer_on(space[1], sizeof(space[1]));
    struct dlep_item item;
    bool whole = true;

    for (size_t cursor = 0; dlep_next_taken(message, &cursor, &item);) {
        if (item.type == DLEP_ITEM_VERSION)
            whole &= attribute_set_text(list, "version", span_of_string(version_name(item.value)));
        if (item.type != DLEP_ITEM_EXPERIMENT)
            continue;
        list_name(&heard, item.value);
        if (experiment_number(&terms->offer->dialect->config.experiments, item.value))
            list_name(&agreed, item.value);
    }
    if (agreed.length > 0)
        whole &= attribute_set_text(list, "experiments_agreed", span_of_writer(&agreed));
    if (heard.length > 0)
        whole &= attribute_set_text(list, "experiments", span_of_writer(&heard));
    return whole;
}

/* An experiment's item is kept as a private item, of the type that it has once translated. */
static bool add_item(struct dlep_experiments *experiments, unsigned number, char *rest)
{
    const char *code_text = strsep(&rest, ":");
    char entry[2 * sizeof(struct dlep_private_text)];
    struct error unused;
    uint64_t code;

    if (!rest || !text_parse_u64(code_text, &code) || code >= DRAFT14_CODES)
        return false;
    snprintf(entry, sizeof(entry), "%u:%u:%s", number, DLEP_ITEM_FOREIGN + (unsigned)code, rest);
    return dlep_privates_add(&experiments->items, entry, &unused);
}

bool dlep_experiments_add(struct dlep_experiments *experiments, const char *text,
                          struct error *error)
{
    char copy[2 * DRAFT14_EXPERIMENT_MAX], *rest = copy;

    text_sanitize(copy, sizeof(copy), span_of_string(text));

    bool is_plain = strcmp(copy, text) == 0;
    const struct span name = span_of_string(strsep(&rest, ":"));
    unsigned number = experiment_number(experiments, name);

    if (!is_plain || name.length == 0 || name.length >= DRAFT14_EXPERIMENT_MAX)
        return error_set(error, "an experiment's name is 1 to %d printable bytes",
                         DRAFT14_EXPERIMENT_MAX - 1);
    if (number == 0 && experiments->count == DRAFT14_MAX_EXPERIMENTS)
        return error_set(error, "the list has more than %d experiments", DRAFT14_MAX_EXPERIMENTS);
    if (number == 0) {
        memcpy(experiments->names[experiments->count], name.data, name.length);
        number = ++experiments->count;
    }
    return !rest || add_item(experiments, number, rest) ||
           error_set(error,
                     "'%s' is not NAME:ITEM:ATTRIBUTE[:TYPE[:BAND]], such as stats:32:snr:signed, "
                     "with an item under 256 and an attribute that no other has",
                     text);
}

void dlep_experiments_print(const struct dlep_experiments *experiments, struct writer *out)
{
    for (size_t n = 0; n < experiments->count; n++) {
        list_name(out, span_of_string(experiments->names[n]));
        for (size_t i = 0; i < experiments->items.count; i++) {
            const struct dlep_private *entry = &experiments->items.entries[i];
            const struct dlep_private_text whole = dlep_private_text(entry);
            char text[DRAFT14_EXPERIMENT_MAX + sizeof(whole)];

            /* From the attribute's name on, the two forms are the same. */
            snprintf(text, sizeof(text), "%s:%u%s", experiments->names[n],
                     entry->item % DRAFT14_CODES, strchr(strchr(whole.text, ':') + 1, ':'));
            if (entry->extension == n + 1)
                list_name(out, span_of_string(text));
        }
    }
}
