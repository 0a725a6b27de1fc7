/* nftables' rules, which send each neighbour's frames to its HTB classes or to the gate. */
#include <linux/pkt_sched.h>

#include "shaping/shaping.h"

/* Writes what precedes an element: nftables takes no list that is empty. */
static void begin_element(FILE *out, unsigned *count)
{
    fputs((*count)++ ? ", " : "elements = { ", out);
}

static void end_set(FILE *out, unsigned count)
{
    fputs(count ? " }; }\n" : "}\n", out);
}

static void print_classes(FILE *out, const struct port *port, uint32_t handle, enum band band)
{
    unsigned count = 0;

    fprintf(out, "map band_%d_%d { type ether_addr : classid; ", port->index, band);
    list_for_each(node, &port->shapers) {
        const struct shaper *shaper = container_of(node, struct shaper, node);

        if (shaper->mode != SHAPER_HTB)
            continue;
        begin_element(out, &count);
        fprintf(out, "%s : \"%x:%x\"", neighbor_text(shaper->neighbor).text, handle >> 16,
                TC_H_MIN(htb_class(handle, shaper->slot, band)));
    }
    end_set(out, count);
}

static void print_gated(FILE *out, const struct port *port)
{
    unsigned count = 0;

    fprintf(out, "set gated_%d { type ether_addr; ", port->index);
    list_for_each(node, &port->shapers) {
        const struct shaper *shaper = container_of(node, struct shaper, node);

        if (shaper->mode != SHAPER_GATE)
            continue;
        begin_element(out, &count);
        fputs(neighbor_text(shaper->neighbor).text, out);
    }
    end_set(out, count);
}

static void print_modems(FILE *out, const struct port *port, int version)
{
    unsigned count = 0;

    fprintf(out, "set modems_%d_%d { type ipv%d_addr; ", port->index, version, version);
    list_for_each(node, &port->shapers) {
        const struct shaper *shaper = container_of(node, struct shaper, node);

        if (shaper->mode != SHAPER_GATE)
            continue;
        if (!ip_addr_is_none(&shaper->modem) && ip_addr_is4(&shaper->modem) == (version == 4)) {
            begin_element(out, &count);
            fputs(ip_addr_text(&shaper->modem).text, out);
        }
    }
    end_set(out, count);
}

static void print_dscp_rule(FILE *out, const struct port *port, const char *protocol,
                            enum band band)
{
    const struct shaping_settings *settings = &port->shaping->router->settings->shaping;
    unsigned count = 0;

    for (unsigned dscp = 0; dscp < DSCP_COUNT; dscp++) {
        if (classify_dscp(settings, dscp) != band)
            continue;
        if (count++ == 0)
            fprintf(out, "%s dscp { %u", protocol, dscp);
        else
            fprintf(out, ", %u", dscp);
    }
    if (count)
        fprintf(out, " } meta priority set ether daddr map @band_%d_%d accept\n", port->index,
                band);
}

static void print_port(FILE *out, const struct port *port, uint32_t handle)
{
    for (enum band band = 0; band < BAND_COUNT; band++)
        print_classes(out, port, handle, band);
    print_gated(out, port);
    print_modems(out, port, 4);
    print_modems(out, port, 6);
    fprintf(out, "chain port_%d {\ntype filter hook egress device \"%s\" priority 0\n", port->index,
            port->interface->name);
    if (port->tap.index)
        fprintf(out,
                "meta priority \"%2$x:0\" accept\n"
                "ip daddr @modems_%1$d_4 accept\n"
                "ip6 daddr @modems_%1$d_6 accept\n"
                "ether daddr @gated_%1$d fwd to %3$d\n",
                port->index, handle >> 16, port->tap.index);
    for (enum band band = BAND_COUNT; band-- > BAND_ASSURED;) {
        print_dscp_rule(out, port, "ip", band);
        print_dscp_rule(out, port, "ip6", band);
    }
    fprintf(out, "meta priority set ether daddr map @band_%d_%d\n}\n", port->index, BAND_EXPEDITED);
}

void shaping_print_rules(struct ruleset *ruleset, FILE *out)
{
    struct shaping *shaping = container_of(ruleset, struct shaping, ruleset);

    list_for_each(node, &shaping->ports) {
        const struct port *port = container_of(node, struct port, node);

        if (port->index)
            print_port(out, port, htb_handle(shaping->router->settings));
    }
}
