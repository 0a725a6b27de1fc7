/* The commands that change something. The gateway checks the modems, MACs and addresses. */
#include <stdio.h>

#include "base/text.h"
#include "gateway/control.h"
#include "output/detail.h"

#define STATUS_SUCCESS 0 /* RFC 8175 section 13.1 */

static void print_answer(struct json_object *answer, const char *done)
{
    struct phrase text = row_text(answer, "status_text");
    struct phrase restart_needed = row_text(answer, "restart_needed");

    if (!row_member(answer, "status")) {
        puts(done);
    } else {
        printf("The modem answered: %s (%s)%s%s\n", row_text(answer, "status_name").text,
               row_text(answer, "status").text, text.text[0] ? ": " : "", text.text);
        detail_print_link(answer);
    }
    if (restart_needed.text[0])
        format_print_wrapped(phrase_printf("These need a restart: %s", restart_needed.text).text,
                             0);
}

/* `done` is what people are told if the answer is not a modem's. */
static enum outcome ask(const struct options *options, struct json_object *request,
                        const char *done, struct error *error)
{
    struct json_object *answer;

    if (options->timeout_ms)
        control_set(&request, "timeout_ms", json_object_new_uint64(options->timeout_ms));

    enum outcome outcome = control_ask(options, request, &answer, error);

    if (answer && options_have(options, OPTION_JSON))
        puts(row_json(answer));
    else if (outcome == OUTCOME_DONE)
        print_answer(answer, done);
    if (outcome == OUTCOME_DONE && row_number(answer, "status") != STATUS_SUCCESS)
        outcome = OUTCOME_DECLINED;
    json_object_put(answer);
    return outcome;
}

static struct json_object *request_about(const char *command, const char *modem, const char *mac)
{
    struct json_object *request = control_request(command);

    control_set_text(&request, "modem", modem);
    control_set_destination(&request, mac);
    return request;
}

static void append(struct json_object **request, const char *key, const char *text)
{
    control_append(request, key, json_object_new_string(text));
}

static bool parse_wanted_metric(const char *word, struct link_metrics *wanted, struct error *error)
{
    int name_length = (int)strcspn(word, "=");
    enum link_metric metric = link_metric_find(phrase_printf("%.*s", name_length, word).text);
    uint64_t value;

    if (!word[name_length] || !(LINK_BIT(metric) & LINK_REQUESTABLE_BITS))
        return error_set(
            error, "%s: ask for %s, and perhaps %s", word,
            link_names_text(LINK_REQUESTABLE_BITS & ~LINK_RANGE_BITS, " or ", true).text,
            link_names_text(LINK_RANGE_BITS, " and ", true).text);
    if (wanted->present & LINK_BIT(metric))
        return error_set(error, "%s is given twice", link_metric_info[metric].name);
    if (!link_metric_parse(metric, word + name_length + 1, &value))
        return error_set(error, "%s: give %s", word, link_kind_of(metric)->hint);
    link_metric_set(wanted, metric, value);
    return true;
}

enum outcome request_link(const struct options *options, char **words, struct error *error)
{
    struct link_metrics wanted = {0};

    for (char **word = words + 2; *word; word++)
        if (!parse_wanted_metric(*word, &wanted, error))
            return OUTCOME_USAGE;

    struct json_object *request = request_about("link-request", words[0], words[1]);
    struct json_object *metrics = json_object_new_object();

    for_each_bit(metric, wanted.present)
        control_set(&metrics, link_metric_info[metric].name,
                    json_object_new_uint64(link_metric_get(&wanted, metric)));
    if (wanted.present) /* draft 14 takes a request for nothing as one for the metrics */
        control_set(&request, "metrics", metrics);
    else
        json_object_put(metrics);
    return ask(options, request, "Done.", error);
}

enum outcome request_hop_control(const struct options *options, char **words, struct error *error)
{
    const char *mac = words[2] ? words[1] : NULL;
    struct json_object *request =
        request_about(mac ? "link-request" : "session-update", words[0], mac);

    control_set_text(&request, "hop_control", words[mac ? 2 : 1]);
    return ask(options, request, "Done.", error);
}

enum outcome request_announce(const struct options *options, char **words, struct error *error)
{
    struct json_object *request = request_about("announce", words[0], words[1]);

    for (char **word = words + 2; *word; word++)
        append(&request, "add", *word);
    return ask(options, request, "Done.", error);
}

enum outcome request_down(const struct options *options, char **words, struct error *error)
{
    return ask(options, request_about("down", words[0], words[1]), "Done.", error);
}

static bool is_verb(const char *word)
{
    return strcmp(word, "add") == 0 || strcmp(word, "drop") == 0;
}

static enum outcome change_addresses(const struct options *options, const char *modem,
                                     const char *mac, char **words, struct error *error)
{
    const char *verb = words[0];

    if (!is_verb(verb))
        return fail(OUTCOME_USAGE, error, "say add or drop before %s", verb);

    struct json_object *request =
        request_about(mac ? "destination-update" : "session-update", modem, mac);

    for (char **word = words + 1; *word; word++) {
        if (is_verb(*word))
            verb = *word;
        else
            append(&request, verb, *word);
    }
    return ask(options, request, "Done.", error);
}

enum outcome request_session_update(const struct options *options, char **words,
                                    struct error *error)
{
    return change_addresses(options, words[0], NULL, words + 1, error);
}

enum outcome request_update(const struct options *options, char **words, struct error *error)
{
    return change_addresses(options, words[0], words[1], words + 2, error);
}

enum outcome request_credit(const struct options *options, char **words, struct error *error)
{
    static const char spent_is[] = "spent=";
    bool has_spent = false, more = false;
    const char *mac = strpbrk(words[1], ":.") ? words[1] : NULL; /* names a window of draft 14 */
    uint64_t fid = 0, spent = 0;

    if (!mac && !text_parse_u64(words[1], &fid))
        return fail(OUTCOME_USAGE, error, "%s: a FID is a number", words[1]);
    for (char **word = words + 2; *word; word++) {
        if (!more && strcmp(*word, "more") == 0)
            more = true;
        else if (!has_spent && strncmp(*word, spent_is, strlen(spent_is)) == 0 &&
                 text_parse_u64(*word + strlen(spent_is), &spent))
            has_spent = true;
        else
            return fail(OUTCOME_USAGE, error, "%s: give spent=BYTES, more, or both", *word);
    }

    struct json_object *request = request_about("credit", words[0], mac);
    struct json_object *window = json_object_new_object();

    control_set(&window, "fid", json_object_new_uint64(fid));
    control_set(&window, "more", json_object_new_boolean(more));
    if (has_spent)
        control_set(&window, "spent", json_object_new_uint64(spent));
    control_append(&request, "windows", window);
    if (!more)
        return ask(options, request, "Noted.", error);
    return ask(options, request,
               mac ? "Asked; grants show in `show destination`."
                   : "Asked; grants show in `show modem`.",
               error);
}

enum outcome request_data(const struct options *options, char **words, struct error *error)
{
    struct json_object *request = control_request("data");

    control_set_text(&request, "direction", words[0]);
    control_set_text(&request, "address", words[1]);
    control_set_text(&request, "eid", words[2]);
    control_set_text(&request, "interface", options->interface);
    return ask(options, request, "Noted.", error);
}

enum outcome request_end_session(const struct options *options, char **words, struct error *error)
{
    return ask(options, request_about("end-session", words[0], NULL), "Session ended.", error);
}

enum outcome request_add_modem(const struct options *options, char **words, struct error *error)
{
    return ask(options, request_about("add-modem", words[0], NULL), "Modem added.", error);
}

enum outcome request_remove_modem(const struct options *options, char **words, struct error *error)
{
    return ask(options, request_about("remove-modem", words[0], NULL), "Modem removed.", error);
}

static struct json_object *request_to_radio(const char *command, const char *radio, const char *mac)
{
    struct json_object *request = request_about(command, NULL, mac);

    control_set_text(&request, "radio_id", radio);
    return request;
}

enum outcome request_setup_radio(const struct options *options, char **words, struct error *error)
{
    struct json_object *request = request_to_radio("setup-radio", words[0], NULL);

    control_set_text(&request, "status", words[1]);
    return ask(options, request, "Sending Setup Radio; `show modems` has the radio's state.",
               error);
}

enum outcome request_setup_destination(const struct options *options, char **words,
                                       struct error *error)
{
    struct json_object *request = request_to_radio("setup-destination", words[0], words[1]);

    for (char **word = words + 2; *word; word++)
        append(&request, "add", *word);
    return ask(options, request, "Sending Setup Destination; `show modem` has what it confirms.",
               error);
}

enum outcome request_clear_setup(const struct options *options, char **words, struct error *error)
{
    return ask(options, request_to_radio("clear-setup", words[0], words[1]),
               "Cleared; the radio forgets it after stateless.setup-hold-time.", error);
}

enum outcome request_clear_dampening(const struct options *options, UNUSED char **words,
                                     struct error *error)
{
    return ask(options, request_about("clear-dampening", options->modem, options->mac),
               "Dampening cleared.", error);
}

enum outcome request_clear_lost(const struct options *options, UNUSED char **words,
                                struct error *error)
{
    struct json_object *request = request_about("clear-lost", options->modem, NULL);

    control_set_text(&request, "interface", options->interface);
    return ask(options, request, "Lost modems cleared.", error);
}

enum outcome request_reload(const struct options *options, UNUSED char **words, struct error *error)
{
    return ask(options, control_request("reload"), "Settings reloaded.", error);
}
