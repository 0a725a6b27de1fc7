/* `watch`: the feed as a controller sees it. It does not use the control socket. */
#include <errno.h>
#include <stdio.h>

#include "command.h"
#include "gateway/locate.h"
#include "output/event.h"
#include "rows/scope.h"

#define BATCH 1024

static bool is_wanted(const struct scope *scope, const struct dlepfeed_event *event)
{
    if (event->neighbor)
        return ip_addr_is_none(&scope->modem.addr) && scope->mac.length == 0 &&
               (!scope->interface[0] || strcmp(scope->interface, event->neighbor->interface) == 0);
    if (event->link)
        return scope_has_link(scope, event->link);
    return !event->modem || scope_has_modem(scope, event->modem);
}

static enum outcome follow(struct dlepfeed *feed, const struct options *options,
                           const struct scope *scope, struct error *error)
{
    void (*print)(const struct dlepfeed_event *) =
        options_have(options, OPTION_JSON) ? event_print_json : event_print_text;
    bool once = options_have(options, OPTION_ONCE);
    const struct dlepfeed_event *events[BATCH];

    while (fflush(stdout) == 0) {
        int count = dlepfeed_read(feed, events, BATCH, DLEPFEED_FOREVER);

        if (count < 0 && count != -EINTR)
            return fail(OUTCOME_FAILED, error, "%s", dlepfeed_last_error(feed)->text);
        for (int i = 0; i < count; i++) {
            uint32_t type = events[i]->type;

            if (is_wanted(scope, events[i]))
                print(events[i]);
            if (once && type == DLEPFEED_SYNCED)
                return OUTCOME_DONE;
            if (once && (type == DLEPFEED_GATEWAY_LOST || type == DLEPFEED_GATEWAY_STOPPED))
                return fail(OUTCOME_FAILED, error, "gateway %s ended before its state was read",
                            options->name);
        }
    }
    return OUTCOME_FAILED;
}

enum outcome watch_feed(const struct options *options, UNUSED char **words, struct error *error)
{
    struct scope scope;

    if (!scope_parse(&scope, options, error))
        return OUTCOME_USAGE;

    struct dlepfeed *feed = locate_feed(
        options->name, options_have(options, OPTION_GRACEFUL) ? DLEPFEED_GRACEFUL : 0, error);

    if (!feed)
        return OUTCOME_FAILED;

    enum outcome outcome = follow(feed, options, &scope, error);

    dlepfeed_close(feed);
    return outcome;
}
