/* Reads and writes the lines of a scenario. */
#include "sim/scenario/command.h"

#include <ctype.h>
#include <inttypes.h>

#include "base/text.h"
#include "sim/fleet.h"

#define MAX_DURATION_NS (NS_PER_S * 3600 * 24 * 365)
#define RAW_PREFIX "0x" /* before the bytes of any private item, in hex */

/* What may follow a verb, in this order. */
enum part {
    MODEMS = 1 << 0,
    SETTING = 1 << 1,
    PATH = 1 << 2,
    MAC = 1 << 3,
    DURATION = 1 << 4,
    ANY_DURATION = 1 << 5, /* or none */
    METRICS = 1 << 6,
    ADDRESSES = 1 << 7,
    DROPS = 1 << 8, /* addresses may have a - before them */
    PRIVATES = 1 << 9,
    ANY_MAC = 1 << 10, /* or none */
    FLOW = 1 << 11,
};

static const struct verb {
    const char *name;
    unsigned parts;
} verbs[] = {
    [SIM_DO_NOTHING] = {"", 0},
    [SIM_DO_MODEM] = {"modem", MODEMS},
    [SIM_DO_UP] = {"up", MAC | METRICS | ADDRESSES | PRIVATES},
    [SIM_DO_UPDATE] = {"update", MAC | METRICS | ADDRESSES | DROPS | PRIVATES},
    [SIM_DO_FADE] = {"fade", MAC | DURATION | METRICS},
    [SIM_DO_DOWN] = {"down", MAC},
    [SIM_DO_SESSION_UPDATE] = {"session-update", METRICS | ADDRESSES | DROPS | PRIVATES},
    [SIM_DO_PAUSE] = {"pause", ANY_MAC | FLOW},
    [SIM_DO_RESTART] = {"restart", ANY_MAC | FLOW},
    [SIM_DO_GRANT] = {"grant", FLOW},
    [SIM_DO_REBOOT] = {"reboot", ANY_DURATION},
    [SIM_DO_TERMINATE] = {"terminate", ANY_DURATION},
    [SIM_DO_WAIT] = {"wait", DURATION},
    [SIM_DO_READY] = {"ready", 0},
    [SIM_DO_SYNC] = {"sync", 0},
    [SIM_DO_SET] = {"set", SETTING},
    [SIM_DO_START] = {"start", 0},
    [SIM_DO_STOP] = {"stop", 0},
    [SIM_DO_REPORT] = {"report", 0},
    [SIM_DO_DIGEST] = {"digest", 0},
    [SIM_DO_TRUTH] = {"truth", PATH},
    [SIM_DO_QUIT] = {"quit", 0},
};

/* The rest of a line. */
struct words {
    char *at;
    const struct dlep_privates *privates; /* whose names are no units */
};

/* Whether the word at `text` is a unit that was written apart from its number. */
static bool is_unit(const struct words *words, const char *text)
{
    char word[ATTRIBUTE_NAME_MAX + 1];
    const size_t length = strcspn(text, " =");

    snprintf(word, sizeof(word), "%.*s", (int)length, text);
    for (size_t i = 0; i < words->privates->count; i++)
        if (text_same_word(word, words->privates->entries[i].name))
            return false;
    return text_is_unit(text, length);
}

/* Cuts off the next word, which is empty at the end. An = parts words as a space does. */
static char *next_word(struct words *words)
{
    char *word = words->at + strspn(words->at, " =");
    char *end = word + strcspn(word, " =");
    char *after = end + strspn(end, " ");

    if (isdigit((unsigned char)*word) && is_unit(words, after))
        end = after + strcspn(after, " =");
    words->at = end + (*end != '\0');
    *end = '\0';
    return word;
}

/* The other words that may follow a pause are the small numbers of queues. */
static bool is_mac_next(const struct words *words)
{
    const char *word = words->at + strspn(words->at, " =");

    return strpbrk(word, ":.") || strcspn(word, " =") >= 2 * (size_t)EUI48_LENGTH;
}

static bool parse_modem(const char *text, const struct sim_config *config, uint64_t *number)
{
    struct ip_addr address;

    if (ip_addr_parse(text, &address) && address.words[0] == config->first_address.words[0])
        *number = be64toh(address.words[1]) - be64toh(config->first_address.words[1]);
    else if (text_parse_u64(text, number))
        --*number;
    else
        return false;
    return *number < config->modems;
}

static bool parse_modems(char *word, const struct sim_config *config, struct sim_command *command,
                         struct error *error)
{
    uint64_t first = 0, last = config->modems - 1;
    char *dash = strchr(word, '-');

    error_format(error, "'%s' is not all, an address of the fleet, or N or N-M from 1 to %u", word,
                 config->modems);
    if (dash)
        *dash = '\0';
    if ((dash || !text_same_word(word, "all")) &&
        (!parse_modem(word, config, &first) ||
         !parse_modem(dash ? dash + 1 : word, config, &last) || last < first))
        return false;
    command->first_modem = first;
    command->modem_count = last - first + 1;
    return true;
}

static bool parse_setting(struct words *words, struct sim_command *command, struct error *error)
{
    const char *name = next_word(words);

    command->setting = sim_setting_find(name);
    if (!command->setting)
        return error_set(error, "there is no setting '%s'; see dlepsim --help", name);
    if (!sim_setting_is_load(command->setting))
        return error_set(error, "%s cannot change during a run; give it as --%s", name,
                         command->setting->name);
    return sim_setting_parse(command->setting, next_word(words), &command->value, error);
}

/* The whole rest of the line, without its quotes if it has them. */
static const char *parse_path(struct words *words)
{
    char *path = words->at + strspn(words->at, " ");
    size_t length = strlen(path);

    words->at = path + length;
    if (length >= 2 && path[0] == '"' && path[length - 1] == '"') {
        path[length - 1] = '\0';
        path++;
    }
    return *path ? path : NULL;
}

static bool parse_duration(const char *word, uint64_t *ns, struct error *error)
{
    return (text_parse_duration(word, ns) && *ns <= MAX_DURATION_NS) ||
           error_set(error, "expected a duration such as 500ms or 2s, up to a year, not '%s'",
                     word);
}

/* A bare number is in the metric's own unit, even for a time. */
static bool parse_metric(enum link_metric metric, const char *text, struct link_metrics *metrics,
                         struct error *error)
{
    const char *name = link_metric_info[metric].name;
    const struct link_kind_info *kind = link_kind_of(metric);
    uint64_t value;

    if (metrics->present & LINK_BIT(metric))
        return error_set(error, "%s is given twice", name);
    if (!(text_parse_u64(text, &value) || link_metric_parse(metric, text, &value)) ||
        value < kind->lowest || value > kind->highest)
        return error_set(error, "%s takes %s, not '%s'", name, kind->hint, text);
    link_metric_set(metrics, metric, value);
    return true;
}

static bool parse_address(const char *word, struct sim_command *command, struct error *error)
{
    struct dlep_address_change change = {.add = *word != '-'};

    if (!link_address_parse(word + (*word == '+' || *word == '-'), &change.address))
        return error_set(error, "'%s' is neither an address nor a metric such as cdrr or latency",
                         word);
    if (!change.add && !(verbs[command->verb].parts & DROPS))
        return error_set(error, "a new destination has no address to drop: '%s'", word);
    for (uint32_t i = 0; i < command->address_count; i++)
        if (memcmp(&command->addresses[i].address, &change.address, sizeof(change.address)) == 0)
            return error_set(error, "%s is given twice", link_address_text(&change.address).text);
    if (command->address_count == SIM_LINE_ADDRESSES)
        return error_set(error, "a line takes at most %d addresses", SIM_LINE_ADDRESSES);
    command->addresses[command->address_count++] = change;
    return true;
}

/* A number takes eight bytes. */
static bool parse_private_value(enum attribute_type type, const char *text, struct writer *value)
{
    bool is_negative = type == ATTRIBUTE_SIGNED && *text == '-';
    uint64_t number;

    if (strncmp(text, RAW_PREFIX, strlen(RAW_PREFIX)) == 0)
        return text_parse_hex(text + strlen(RAW_PREFIX), value);
    if (type == ATTRIBUTE_BYTES)
        return text_parse_hex(text, value);
    if (type == ATTRIBUTE_TEXT) {
        writer_bytes(value, text, strlen(text));
        return !value->overflow;
    }
    if (!text_parse_u64(text + is_negative, &number) ||
        (type == ATTRIBUTE_SIGNED && number > (uint64_t)INT64_MAX + is_negative))
        return false;
    writer_be(value, is_negative ? -number : number, sizeof(number));
    return true;
}

static bool parse_private(const struct dlep_private *entry, const char *text,
                          struct sim_command *command, struct error *error)
{
    uint8_t bytes[SIM_PRIVATE_BYTES];
    struct writer value = writer_on(bytes, sizeof(bytes));
    struct writer list = {command->privates, SIM_PRIVATE_BYTES, .length = command->private_bytes};
    struct attribute given;

    for (size_t cursor = 0; attribute_next(span_of_writer(&list), &cursor, &given);)
        if (strcmp(given.name, entry->name) == 0)
            return error_set(error, "%s is given twice", entry->name);
    if (!*text || !parse_private_value(entry->type, text, &value))
        return error_set(error, "'%s' is no value for %s", text, dlep_private_text(entry).text);
    if (!attribute_set_bytes(&list, entry->name, span_of_writer(&value)))
        return error_set(error, "a line's private items take at most %d bytes", SIM_PRIVATE_BYTES);
    command->private_bytes = list.length;
    return true;
}

static bool parse_item(const char *word, struct words *words, const struct sim_config *config,
                       struct sim_command *command, struct error *error)
{
    const struct verb *verb = &verbs[command->verb];
    const struct dlep_privates *privates = &config->offer.privates;
    unsigned metrics =
        LINK_ALL_BITS & ~LINK_SIDED_BITS & ~(verb->parts & MAC ? 0 : LINK_BIT(LINK_HOP_COUNT));

    if (config->protocol == LINK_PROTOCOL_DRAFT14) {
        metrics |= LINK_SIDED_BITS;
        if (command->verb == SIM_DO_UPDATE && text_same_word(word, "more"))
            return command->wants_credit = true;
        if (verb->parts & MAC && verb->parts & ADDRESSES && text_same_word(word, "credit"))
            return (text_parse_count(next_word(words), &command->credit) && command->credit > 0) ||
                   error_set(error, "credit takes a number of bytes above zero");
    }
    for_each_bit(metric, verb->parts & METRICS ? metrics : 0)
        if (text_same_word(word, link_metric_info[metric].name))
            return parse_metric(metric, next_word(words), &command->metrics, error);
    for (size_t i = 0; verb->parts & PRIVATES && i < privates->count; i++)
        if (text_same_word(word, privates->entries[i].name))
            return parse_private(&privates->entries[i], next_word(words), command, error);
    if (text_same_word(word, "direct"))
        return command->potentially_direct = true;
    if (verb->parts & FLOW)
        return sim_flow_parse(word, command, error);
    if (verb->parts & ADDRESSES)
        return parse_address(word, command, error);
    return error_set(error, "%s does not take '%s'", verb->name, word);
}

static bool parse_key(const char *word, const struct sim_config *config, struct link_key *key,
                      struct error *error)
{
    unsigned id_length = config->offer.link_id_length ?: DLEP_DEFAULT_LINK_ID_LENGTH;

    if (!link_key_parse(word, key) || key->mac_length != config->mac_length)
        return error_set(error, "expected a MAC such as 02:00:%s00:00:01:01, not '%s'",
                         config->mac_length == EUI64_LENGTH ? "00:00:" : "", word);
    return key->id_length == 0 || key->id_length == id_length ||
           config->protocol == LINK_PROTOCOL_STATELESS ||
           error_set(error, "%s needs an identifier of %u bytes, or --link-id-length", word,
                     id_length);
}

static bool check_command(const struct sim_command *command, struct error *error)
{
    if (command->verb == SIM_DO_FADE && !command->metrics.present)
        return error_set(error, "fade needs the metrics to end at, such as cdrr=1M");
    if (command->verb == SIM_DO_GRANT && !command->has_bytes)
        return error_set(error, "grant needs a FID and a number of bytes");
    if (command->potentially_direct && command->metrics.hop_count <= 1)
        return error_set(error, "direct needs a hop_count above 1");
    if (!link_range_check(&command->metrics, error))
        return false;
    return command->verb != SIM_DO_UP || command->key.id_length == 0 ||
           command->address_count > 0 ||
           error_set(error, "a destination with a link identifier needs an address or a subnet");
}

static bool parse_verb(const char *word, struct sim_command *command, struct error *error)
{
    for (command->verb = SIM_DO_NOTHING + 1; command->verb < ARRAY_SIZE(verbs); command->verb++)
        if (text_same_word(word, verbs[command->verb].name))
            return true;
    return error_set(error, "there is no command '%s'; dlepsim --help lists them", word);
}

bool sim_command_parse(char *line, const struct sim_config *config, struct sim_command *command,
                       struct error *error)
{
    const struct sim_protocol *protocol = sim_protocols[config->protocol];
    struct words words = {line, &config->offer.privates};

    *command = (struct sim_command){0};
    if (*line == '\0')
        return true;
    if (!parse_verb(next_word(&words), command, error) ||
        (protocol->check_verb && !protocol->check_verb(command, error)))
        return false;

    unsigned parts = verbs[command->verb].parts;
    char *word;

    if (parts & MODEMS && !parse_modems(next_word(&words), config, command, error))
        return false;
    if (parts & SETTING && !parse_setting(&words, command, error))
        return false;
    if (parts & PATH)
        command->path = parse_path(&words);
    if ((parts & MAC || (parts & ANY_MAC && is_mac_next(&words))) &&
        !parse_key(next_word(&words), config, &command->key, error))
        return false;
    if ((parts & DURATION || (parts & ANY_DURATION && *words.at)) &&
        !parse_duration(next_word(&words), &command->duration_ns, error))
        return false;
    while (*(word = next_word(&words)))
        if (!parse_item(word, &words, config, command, error))
            return false;
    if (protocol->check_command && !protocol->check_command(command, error))
        return false;
    return check_command(command, error) &&
           (config->protocol != LINK_PROTOCOL_DRAFT14 || sim_draft14_adapt_command(command, error));
}

static void write_privates(const struct sim_command *command, FILE *file)
{
    char hex[2 * SIM_PRIVATE_BYTES];
    struct attribute value;

    for (size_t cursor = 0; attribute_next(sim_command_privates(command), &cursor, &value);)
        fprintf(file, " %s=" RAW_PREFIX "%s", value.name, text_hex(hex, value.value));
}

void sim_command_write(const struct sim_command *command, FILE *file)
{
    unsigned parts = verbs[command->verb].parts;

    if (command->verb == SIM_DO_NOTHING)
        return;
    fputs(verbs[command->verb].name, file);
    if (parts & MODEMS)
        fprintf(file, " %u-%u", command->first_modem + 1,
                command->first_modem + command->modem_count);
    if (parts & SETTING)
        fprintf(file, " %s %s", command->setting->name,
                sim_setting_text(command->setting, command->value).text);
    if (command->path)
        fprintf(file, " \"%s\"", command->path);
    if (command->key.mac_length > 0)
        fprintf(file, " %s", link_key_text(&command->key).text);
    if (parts & (DURATION | ANY_DURATION))
        fprintf(file, " %s", text_duration(command->duration_ns).text);
    for_each_bit(metric, command->metrics.present)
        fprintf(file, " %s=%" PRIu64, link_metric_info[metric].name,
                link_metric_get(&command->metrics, metric));
    if (command->potentially_direct)
        fputs(" direct", file);
    if (command->credit > 0)
        fprintf(file, " credit=%" PRIu64, command->credit);
    if (command->wants_credit)
        fputs(" more", file);
    write_privates(command, file);
    sim_flow_write(command, file);
    for (uint32_t i = 0; i < command->address_count; i++)
        fprintf(file, " %c%s", command->addresses[i].add ? '+' : '-',
                link_address_text(&command->addresses[i].address).text);
    fputc('\n', file);
}
