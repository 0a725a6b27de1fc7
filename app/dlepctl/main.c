/*
 * dlepctl shows and steers a running gateway. `watch` reads its feed, `top` reads the feed and the
 * control socket, and every other command speaks the protocol of docs/control.md.
 */
#include <errno.h>
#include <locale.h>
#include <stdio.h>

#include "base/text.h"
#include "help.h"
#include "output/format.h"
#include "remote/remote.h"

static enum outcome run_through_nats(const struct command *command, const struct options *options,
                                     char **words, struct error *error)
{
    struct options aimed = *options;
    struct phrase gateway;

    if (command->run == watch_feed || command->run == top_run)
        return fail(OUTCOME_USAGE, error, "%s reads a local feed, and does not take --nats",
                    command->name);
    if (options->gateway || command->options & OPTION_BUCKET_ROWS)
        return command->run(options, words, error);
    if (strncmp(command->operands, "MODEM", strlen("MODEM")) != 0)
        return fail(OUTCOME_USAGE, error, "%s needs --gateway; see `show gateways`", command->name);

    enum outcome outcome = remote_find_gateway(options, words[0], &gateway, error);

    aimed.gateway = gateway.text;
    return outcome == OUTCOME_DONE ? command->run(&aimed, words, error) : outcome;
}

static enum outcome run(const struct options *options, struct error *error)
{
    char **words = options->words;
    int count = 0;

    const bool says_help = words[0] && text_same_word(words[0], "help");

    if (says_help || options_have(options, OPTION_HELP)) {
        words += says_help;

        const struct command *about = words[0] ? vocabulary_find(&words, &(struct error){0}) : NULL;

        if (about)
            help_print_command(about);
        else
            help_print_all();
        return OUTCOME_DONE;
    }
    if (options_have(options, OPTION_VERSION)) {
        puts("dlepctl " DLEPGW_VERSION);
        return OUTCOME_DONE;
    }
    if (!words[0])
        return fail(OUTCOME_USAGE, error, "give a command, such as `show status`; see --help");

    const struct command *command = vocabulary_find(&words, error);

    if (!command)
        return OUTCOME_USAGE;

    unsigned foreign = options->given & ~(command->options | OPTION_NAME | OPTION_NATS);

    if (foreign)
        return fail(OUTCOME_USAGE, error, "%s does not take --%s", command->name,
                    options_name(foreign));
    while (words[count])
        count++;
    if (count > 0 && command->most == 0)
        return fail(OUTCOME_USAGE, error, "%s takes only options, not %s", command->name, words[0]);
    if (count < command->least || count > command->most)
        return fail(OUTCOME_USAGE, error, "usage: dlepctl %s %s", command->name, command->operands);
    vocabulary_fold_keywords(words);
    if (options_have(options, OPTION_NATS))
        return run_through_nats(command, options, words, error);
    return command->run(options, words, error);
}

int main(int argc, char **argv)
{
    struct options options;
    struct error error = {0};

    setlocale(LC_CTYPE, "");

    enum outcome outcome =
        options_parse(&options, argc, argv, &error) ? run(&options, &error) : OUTCOME_USAGE;

    if (fflush(stdout) != 0 || ferror(stdout))
        outcome = fail(OUTCOME_FAILED, &error, "cannot write the output: %s", strerror(errno));
    if (error.text[0])
        fprintf(stderr, "dlepctl: %s\n", phrase_of(error.text).text);
    return outcome;
}
