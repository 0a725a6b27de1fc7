#include "vocabulary.h"

#include "base/text.h"
#include "output/format.h"

#define MANY INT32_MAX
#define LISTING                                                                                  \
    (OPTION_JSON | OPTION_MODEM | OPTION_INTERFACE | OPTION_WHERE | OPTION_SORT | OPTION_LIMIT | \
     OPTION_BUCKET_ROWS)
#define REQUEST (OPTION_JSON | OPTION_TIMEOUT)

const struct command commands[] = {
    {"show status", "", 0, 0, OPTION_JSON, show_status, "The gateway at a glance"},
    {"show interfaces", "", 0, 0, OPTION_JSON | OPTION_INTERFACE, show_interfaces,
     "Its ports, and what is on each"},
    {"show events", "", 0, 0,
     OPTION_JSON | OPTION_MODEM | OPTION_INTERFACE | OPTION_MAC | OPTION_SINCE | OPTION_EVENT |
         OPTION_FOLLOW | OPTION_LIMIT,
     show_events, "What came up or went down, and why"},
    {"show modems", "", 0, 0, LISTING | OPTION_ADDRESS | OPTION_MISSING, show_modems,
     "Sessions, and why others failed"},
    {"show destinations", "", 0, 0, LISTING | OPTION_MAC | OPTION_ADDRESS | OPTION_SUPPRESSED,
     show_destinations, "Links as the modems report them"},
    {"show neighbors", "", 0, 0, (LISTING & ~OPTION_MODEM) | OPTION_ADDRESS | OPTION_SUPPRESSED,
     show_neighbors, "DTN nodes that IPND has found"},
    {"show gateways", "", 0, 0, OPTION_JSON | OPTION_BUCKET_ROWS, show_gateways,
     "With --nats: each gateway's status"},
    {"show modem", "MODEM", 1, 1, OPTION_JSON, detail_modem, "One modem in detail"},
    {"show destination", "MAC", 1, 1, OPTION_JSON | OPTION_MODEM | OPTION_INTERFACE,
     detail_destination, "Reported against published values"},
    {"show setups", "", 0, 0, OPTION_JSON, show_setups, "What stateless radios are told"},
    {"show counters", "[TEXT]", 0, 1, OPTION_JSON | OPTION_NONZERO, show_counters,
     "Counters whose names contain TEXT"},
    {"show config", "[TEXT]", 0, 1, OPTION_JSON, show_config, "Settings in effect"},
    {"show dlep neighbors", "[INTERFACE]", 0, 1,
     LISTING | OPTION_MAC | OPTION_ADDRESS | OPTION_SUPPRESSED, show_dlep_neighbors,
     "Cisco's name for show destinations"},
    {"show dlep clients", "[INTERFACE]", 0, 1, LISTING | OPTION_ADDRESS | OPTION_MISSING,
     show_dlep_clients, "Cisco's name for show modems"},
    {"show dlep counters", "[TEXT]", 0, 1, OPTION_JSON | OPTION_NONZERO, show_counters,
     "The same as show counters"},
    {"show dlep config", "[TEXT]", 0, 1, OPTION_JSON, show_config, "The same as show config"},
    {"watch", "", 0, 0,
     OPTION_JSON | OPTION_ONCE | OPTION_GRACEFUL | OPTION_MODEM | OPTION_INTERFACE | OPTION_MAC,
     watch_feed, "The feed: its state, then changes"},
    {"top", "", 0, 0, OPTION_INTERVAL | OPTION_MODEM | OPTION_INTERFACE | OPTION_MAC, top_run,
     "Live rates and link quality"},
    {"capture", "FILE", 1, 1, OPTION_MODEM | OPTION_INTERFACE | OPTION_LIMIT | OPTION_TIMEOUT,
     capture_run, "Frames as pcapng; - is standard output"},
    {"request", "MODEM MAC METRIC=VALUE...", 2, MANY, REQUEST, request_link,
     "Ask for cdrr=10M, cdrt=2M, latency=5ms"},
    {"announce", "MODEM MAC [ADDRESS]...", 2, MANY, REQUEST, request_announce,
     "Declare interest in a destination"},
    {"down", "MODEM MAC", 2, 2, REQUEST, request_down, "Withdraw interest in a destination"},
    {"update", "MODEM MAC add|drop IP...", 4, MANY, REQUEST, request_update,
     "Draft 14: send a destination's addresses"},
    {"session-update", "MODEM add|drop IP...", 3, MANY, REQUEST, request_session_update,
     "Send the router's addresses and subnets"},
    {"hop-control", "MODEM [MAC] ACTION", 2, 3, REQUEST, request_hop_control,
     "direct, terminate, suppress or reset"},
    {"credit", "MODEM FID|MAC [spent=N] [more]", 3, 4, REQUEST, request_credit,
     "Report bytes spent, ask for more"},
    {"data", "DIRECTION IP [EID]", 2, 3, OPTION_JSON | OPTION_INTERFACE, request_data,
     "IPND: sent, received or received-group"},
    {"end-session", "MODEM", 1, 1, REQUEST, request_end_session, "End a session gracefully"},
    {"add-modem", "MODEM", 1, 1, OPTION_JSON, request_add_modem, "Connect, and keep reconnecting"},
    {"remove-modem", "MODEM", 1, 1, OPTION_JSON, request_remove_modem,
     "End its session and forget it"},
    {"setup-radio", "RADIO up|down", 2, 2, OPTION_JSON, request_setup_radio,
     "Switch a stateless radio's interface"},
    {"setup-destination", "RADIO MAC [IP]...", 2, MANY, OPTION_JSON, request_setup_destination,
     "Tell it of a destination behind us"},
    {"clear setup", "RADIO [MAC]", 1, 2, OPTION_JSON, request_clear_setup,
     "Stop telling it that, or anything"},
    {"clear dampening", "", 0, 0, OPTION_JSON | OPTION_MODEM | OPTION_MAC, request_clear_dampening,
     "Forget flap penalties"},
    {"clear lost", "", 0, 0, OPTION_JSON | OPTION_MODEM | OPTION_INTERFACE, request_clear_lost,
     "Stop listing modems that are gone"},
    {"reload", "", 0, 0, OPTION_JSON, request_reload, "Read the settings again"},
    {0},
};

/* The word that follows `path` in the command's name. It is empty if none does. */
static struct phrase next_word(const struct command *command, const char *path)
{
    if (strncmp(command->name, path, strlen(path)) != 0)
        return phrase_of("");

    const char *rest = command->name + strlen(path);

    return phrase_printf("%.*s", (int)strcspn(rest, " "), rest);
}

static bool is_first_with(const struct command *command, const char *path, const char *word)
{
    const struct command *each = commands;

    while (strcmp(next_word(each, path).text, word) != 0)
        each++;
    return each == command;
}

static bool is_plural_of(const char *plural, const char *singular)
{
    return strcmp(plural, phrase_printf("%ss", singular).text) == 0;
}

/* Which word after `path` is meant. Of `modems` and `modem`, the second is if an operand follows.
 */
static bool choose_word(const char *path, char **words, struct phrase *chosen, struct error *error)
{
    const char *given = words[0] ?: "";
    struct phrase all = {0}, matches = {0}, first = {0}, last = {0};
    unsigned count = 0;

    for (const struct command *each = commands; each->name; each++) {
        *chosen = next_word(each, path);
        if (!chosen->text[0] || !is_first_with(each, path, chosen->text))
            continue;
        if (text_same_word(given, chosen->text))
            return true;
        phrase_list(&all, chosen->text);
        if (given[0] &&
            text_same_word(given, phrase_printf("%.*s", (int)strlen(given), chosen->text).text)) {
            phrase_list(&matches, chosen->text);
            *(count++ == 0 ? &first : &last) = *chosen;
        }
    }
    if (count == 1 || (count == 2 && is_plural_of(first.text, last.text))) {
        *chosen = count == 2 && words[1] ? last : first;
        return true;
    }
    if (count > 0)
        return error_set(error, "%s%s could be any of: %s", path, given, matches.text);
    if (path[0])
        return error_set(error, "%stakes one of: %s", path, all.text);
    return error_set(error, "unknown command %s; see dlepctl --help", given);
}

const struct command *vocabulary_find(char ***words, struct error *error)
{
    for (struct phrase path = {0}, word; choose_word(path.text, *words, &word, error);) {
        const struct phrase name = phrase_printf("%s%s", path.text, word.text);

        ++*words;
        for (const struct command *each = commands; each->name; each++)
            if (strcmp(each->name, name.text) == 0)
                return each;
        path = phrase_printf("%s ", name.text);
    }
    return NULL;
}

void vocabulary_fold_keywords(char **words)
{
    static const char *const keywords[] = {"add",    "drop",      "up",       "down",
                                           "direct", "terminate", "suppress", "reset",
                                           "more",   "sent",      "received", "received-group"};

    for (; *words; words++)
        for (size_t i = 0; i < ARRAY_SIZE(keywords); i++)
            if (text_same_word(*words, keywords[i]))
                memcpy(*words, keywords[i], strlen(keywords[i]));
}
