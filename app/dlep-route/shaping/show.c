/* The tables of shapers and of credit windows. */
#include <math.h>

#include "shaping/shaping.h"

static const char *explain(const struct shaper *shaper)
{
    const struct link *link = neighbor_best_link(shaper->neighbor);
    const struct port *port = shaper->port;

    if (!link)
        return "the neighbour is down";
    if (!port->index)
        return interface_trouble(port->interface) ?: "nftables cannot name the interface";
    if (!port->shaping->ruleset.is_installed)
        return "the rules cannot be installed";
    if (shaper->mode == SHAPER_GATE && link->modem->is_stale)
        return "held until the gateway is back";
    if (shaper->mode == SHAPER_GATE)
        return link->modem->record.flow.uses_credit ? "the modem grants credit"
                                                    : "the modem may pause";
    if (link->modem->record.flow.epoch)
        return "pause and credit cannot be enforced; see the log";
    if (port->failure.code)
        return port->failure.code == EEXIST ? "the root qdisc is somebody else's"
                                            : port->failure.reason;
    return shaper->mode == SHAPER_HTB ? "it follows the current rate" : "the modem reports no rate";
}

static void put_shaper(struct report *report, const struct shaper *shaper)
{
    static const char *const modes[] = {"none", "htb", "gate"};
    const uint64_t counts[] = {shaper->backlog.bytes, shaper->backlog.sent,
                               shaper->backlog.dropped};

    report_text(report, shaper->port->interface->name);
    report_text(report, neighbor_text(shaper->neighbor).text);
    report_number(report, shaper->shape.rate_bps);
    report_text(report, modes[shaper->mode]);
    for (size_t i = 0; i < ARRAY_SIZE(counts); i++)
        report_number(report, shaper->mode == SHAPER_GATE ? counts[i] : NAN);
    report_text(report, explain(shaper));
}

static void put_windows(struct report *report, const struct credit *credit)
{
    const struct dlepfeed_modem *modem = &credit->modem->record;

    for (size_t i = 0; i < modem->flow.window_count; i++) {
        const struct dlepfeed_window *window = &modem->flow.windows[i];

        report_text(report, dlepfeed_modem_name(modem).text);
        report_number(report, window->fid);
        report_number(report, dlepfeed_available(credit->ledger, modem, window));
        report_number(report, credit->ledger->accounts[i].spent);
    }
}

void shaping_show(void *self, struct report *report)
{
    static const struct column shaper_columns[] = {
        {"interface", 15, false}, {"mac", 17, false},       {"rate", 11, true},
        {"by", 4, false},         {"held_bytes", 10, true}, {"sent", 9, true},
        {"dropped", 9, true},     {"why", 0, false},        {0},
    };
    static const struct column window_columns[] = {
        {"modem", 30, false}, {"fid", 5, true}, {"available", 12, true}, {"spent", 12, true}, {0},
    };
    const struct shaping *shaping = self;

    if (report_table(report, "shaping", shaper_columns))
        list_for_each(port, &shaping->ports)
            list_for_each(at, &container_of(port, struct port, node)->shapers)
                put_shaper(report, container_of(at, struct shaper, node));
    if (report_table(report, "credit", window_columns))
        for (size_t i = 0; shaping->credits.places && i < CREDIT_MODEMS_MAX; i++)
            if (shaping->credits.places[i].modem)
                put_windows(report, &shaping->credits.places[i]);
}
