/* Between the files that build the settings. */
#pragma once

#include "gateway/scopes.h"

/* settings_ports.c */

extern const struct schema_scope settings_port_scope;

/* Puts back the running ports. False when they, or what is fixed about them, differed. */
bool settings_keep_ports(struct settings *settings, const struct settings *running);

/* settings_modems.c */

extern const struct schema_scope settings_modem_scope;

/* The scope after `scope`, which may be NULL, of those around `addr` with that many host bits. */
const struct modem_scope *settings_next_around(const struct settings *settings,
                                               const struct ip_addr *addr, unsigned host_bits,
                                               const struct modem_scope *scope);

/* From 0, a bare address, to 3, one with a port and an interface. */
static inline unsigned specificity(const struct modem_selector *selector)
{
    return (selector->endpoint.port != 0) * 2 + (selector->interface[0] != '\0');
}

static inline unsigned ip_addr_bits(const struct ip_addr *addr)
{
    return (ip_addr_is4(addr) ? IP4_LENGTH : IP6_LENGTH) * 8;
}

/* overrides.c */

/* A later value replaces. */
bool overrides_set(struct override **list, const struct setting *setting, const char *value,
                   struct error *error);
void overrides_free(struct override *list);

/* Whether each preset goes together with the list's other values. */
bool overrides_check(const struct settings *settings, const struct override *list,
                     struct error *error);

/* A preset comes with what it amounts to. */
void overrides_visit(const struct settings *settings, const struct override *list,
                     const char *section, settings_visit_fn *visit, void *context);

/* Makes the fixed ones in *list, of `settings`, those of `running`. False when any differed. */
bool overrides_keep_fixed(const struct settings *settings, struct override **list,
                          const struct override *running);

static inline bool group_has(struct settings_group group, const struct setting *setting)
{
    return setting->offset - group.offset < group.size;
}

/* The part that a row of the schema's table came from. */
static inline const struct placed_part *part_of(const struct settings *settings,
                                                const struct setting *setting)
{
    const struct placed_part *placed = &settings->parts[settings->part_count - 1];

    while (placed->offset > setting->offset)
        placed--;
    return placed;
}
