/* A radio interface is a modem, and its neighbours are destinations. */
#include <stdlib.h>

#include "base/text.h"
#include "modules/stateless/radios.h"

#define RETRY_NS NS_PER_S

static const char *interface_of(const struct radios_modem *radio)
{
    return worker_port_name(radio->radios->worker, radio->modem.handle.modem->identity.interface);
}

static void log_about(const struct radios_modem *radio, const char *what)
{
    const struct table_identity *identity = &radio->modem.handle.modem->identity;

    log_topic(radio->radios->worker->setup.log, LOG_LEVEL_INFO, "stateless radios found or lost",
              "%s: stateless radio %s %s",
              modem_name(&identity->endpoint, interface_of(radio)).text,
              mac_text(identity->radio_id, EUI48_LENGTH).text, what);
}

static void publish(struct timer *settle, uint64_t now_ns)
{
    struct radios_modem *radio = container_of(settle, struct radios_modem, settle);
    const bool done =
        links_publish_modem(&radio->radios->links, &radio->modem, interface_of(radio));

    timer_set(radio->radios->router.host.timers, settle, done ? NEVER : now_ns + RETRY_NS);
}

bool radios_found(struct stateless_heard *heard)
{
    struct radios *radios = container_of(heard->router, struct radios, router);
    struct radios_modem *radio = calloc(1, sizeof(*radio));
    const struct table_identity identity = {
        .id = ++radios->last_id,
        .since_ns = radios->links.now_ns,
        .endpoint = heard->origin.sender,
        .interface = heard->origin.interface,
        .protocol = LINK_PROTOCOL_STATELESS,
        .radio_id = heard->id,
    };

    if (!radio || !links_open(&radios->links, &radio->modem, &identity, "",
                              &(struct link_metrics){0}, TABLE_NO_FIELDS)) {
        free(radio);
        return false;
    }
    radio->modem.quiet_ns = 0;
    radio->radios = radios;
    radio->heard = heard;
    heard->owner = radio;
    list_append(&radios->modems, &radio->node);
    timer_init(&radio->settle, publish);
    log_about(radio, "found");
    return true;
}

void radios_lost(struct stateless_heard *heard)
{
    struct radios_modem *radio = heard->owner;
    const bool is_up = radio->radios->worker->setup.port_news->is_up[heard->origin.interface];

    log_about(radio, "lost");
    radio->heard = NULL;
    timer_cancel(&radio->settle);
    links_close(&radio->radios->links, &radio->modem,
                is_up ? "none of its orders is valid any more" : "its port is down");
}

static void on_removed(struct links_modem *modem)
{
    struct radios_modem *radio = container_of(modem, struct radios_modem, modem);

    list_remove(&radio->node);
    free(radio);
}

static void retuned(struct links_modem *modem)
{
    struct radios_modem *radio = container_of(modem, struct radios_modem, modem);
    const uint64_t wait_ns = modem->filters->holds_back ? modem->filters->config.settle_ns : 0;

    if (timer_is_set(&radio->settle))
        timer_set(&radio->radios->timers, &radio->settle,
                  min_u64(radio->settle.deadline_ns, radio->radios->links.now_ns + wait_ns));
}

const struct links_events radios_links_events = {.retuned = retuned, .removed = on_removed};

/* In the worker's scratch, and so until the next call. */
static struct stateless_facts blank_facts(struct radios *radios)
{
    struct worker *worker = radios->worker;

    return (struct stateless_facts){
        .addresses = {worker->addresses, 0, radios->links.tuning.max_addresses},
        .attributes = writer_on(worker->attributes, sizeof(worker->attributes)),
    };
}

static void read_values(struct radios *radios, struct span values, struct stateless_facts *facts)
{
    stateless_values_read(values, &radios->codes, facts);
    counter_add(&radios->counters.stateless_values_invalid, facts->invalid);
    counter_add(&radios->counters.stateless_values_over_limit, facts->left_out);
}

static void append(struct writer *text, const char *separator, const char *word)
{
    if (text->length > 0)
        writer_bytes(text, separator, strlen(separator));
    writer_bytes(text, word, strlen(word));
}

/* MAC[+ADDRESS]..., as in stateless.setup-destination. Those that do not fit are left out whole. */
static void list_destinations(struct radios *radios, const struct stateless_set *destinations,
                              struct writer *text)
{
    list_for_each(node, &destinations->tuples) {
        const struct stateless_entry *entry = &stateless_tuple_of(node)->entry;
        struct stateless_facts facts = blank_facts(radios);
        struct writer longer = *text;

        read_values(radios, entry->values, &facts);
        append(&longer, ",", mac_text(entry->address, EUI48_LENGTH).text);
        for (uint32_t i = 0; i < facts.addresses.count && !longer.overflow; i++)
            append(&longer, "+", link_address_text(&facts.addresses.items[i]).text);
        if (longer.overflow)
            counter_inc(&radios->counters.stateless_values_over_limit);
        else
            *text = longer;
    }
}

/* What is not statistics goes into its `configuration_hash`. */
static struct stateless_facts facts_of_radio(struct radios *radios,
                                             const struct stateless_heard *heard)
{
    const struct stateless_tuple *own = stateless_set_first(&heard->interface);
    const char *status = !own ? "unknown" : own->entry.up ? "up" : "down";
    uint8_t bytes[ATTRIBUTE_LIST_MAX / 2];
    struct writer destinations = writer_on(bytes, sizeof(bytes));

    list_destinations(radios, &heard->destinations, &destinations);

    struct stateless_facts facts = blank_facts(radios);
    struct writer *list = &facts.attributes;

    attribute_set_text(list, "radio_id", span_of_string(mac_text(heard->id, EUI48_LENGTH).text));
    attribute_set_text(list, "status", span_of_string(status));
    if (destinations.length > 0)
        attribute_set_text(list, "local_destinations", span_of_writer(&destinations));

    const uint64_t hash = hash_bytes(&radios->links.table.key, list->data, list->length);

    if (own)
        read_values(radios, own->entry.values, &facts);
    facts.configuration_hash += hash;
    return facts;
}

static bool is_news(const struct radios_modem *radio, const struct stateless_facts *facts)
{
    const struct links_filters *filters = radio->modem.filters;
    struct damp_verdict verdict = {0};

    damp_judge_one(&verdict, &filters->bands, LINK_KIND_RESOURCES, radio->published_resources,
                   facts->resources);
    return verdict.publish || facts->configuration_hash != radio->published_hash ||
           !filters->holds_back;
}

/* Without memory the table stays behind, until the radio repeats itself. */
void radios_reported(struct stateless_heard *heard)
{
    struct radios_modem *radio = heard->owner;
    struct links *links = &radio->radios->links;
    struct table_handle *handle = &radio->modem.handle;
    const struct stateless_facts facts = facts_of_radio(radio->radios, heard);
    const struct span attributes = span_of_writer(&facts.attributes);
    char peer_type[FEED_TEXT_MAX];

    text_sanitize(peer_type, sizeof(peer_type), facts.description);

    const bool renamed = strcmp(peer_type, table_peer_type(handle->modem)) != 0;
    const bool changed = !span_equal(
        table_attachment_span(handle->modem->attachments[LINK_ATTACHMENT_ATTRIBUTES]), attributes);

    if ((renamed && !table_rename_modem(&links->table, handle, peer_type)) ||
        (changed && !table_set_modem_attachment(&links->table, handle, LINK_ATTACHMENT_ATTRIBUTES,
                                                attributes)))
        return;
    if (renamed || (changed && is_news(radio, &facts))) {
        radio->published_hash = facts.configuration_hash;
        radio->published_resources = facts.resources;
        publish(&radio->settle, links->now_ns);
    } else if (changed && !timer_is_set(&radio->settle)) {
        timer_set(heard->router->host.timers, &radio->settle,
                  links->now_ns + radio->modem.filters->config.settle_ns);
    }
}

/* A MAC may be behind several of the neighbour's interfaces (section 9.4). */
static struct link_key key_of(const struct stateless_entry *entry)
{
    struct link_key key = {.mac = entry->address, .mac_length = EUI48_LENGTH};

    if (entry->peer != STATELESS_NO_ID) {
        key.id_length = EUI48_LENGTH;
        store_be(key.id, entry->peer, EUI48_LENGTH);
    }
    return key;
}

static void drop_large_subnets(struct radios *radios, const struct access_policy *policy,
                               struct link_addresses *set)
{
    uint32_t kept = 0;

    for (uint32_t i = 0; i < set->count; i++)
        if (!policy_finds_too_large(policy, &set->items[i]))
            set->items[kept++] = set->items[i];
    counter_add(&radios->links.counters.subnets_too_large, set->count - kept);
    set->count = kept;
}

/*
 * An order replaces all that was known (section 14.3). The attributes are statistics, and wait to
 * settle; they are stored first, so that whatever is published at once takes them along.
 */
static bool replace(struct radios_modem *radio, uint32_t slot, const struct table_entry *entry)
{
    struct links *links = &radio->radios->links;
    const bool shrinks =
        links->table.destinations[slot].reported.present & ~entry->metrics->present;
    const bool readdressed =
        !table_addresses_equal(links->table.addresses[slot], &entry->addresses);
    const struct span attributes = entry->attachments[LINK_ATTACHMENT_ATTRIBUTES];

    if ((!span_equal(links_attachment_of(links, slot, LINK_ATTACHMENT_ATTRIBUTES), attributes) &&
         !table_set_attachment(&links->table, slot, LINK_ATTACHMENT_ATTRIBUTES, attributes)) ||
        (readdressed && !links_set_addresses(links, slot, &entry->addresses)))
        return false;
    if (shrinks || readdressed) {
        table_replace_metrics(&links->table, slot, entry->metrics);
        counter_inc(&links->counters.updates_in);
        links_publish_whole(links, slot);
    } else {
        links_report(links, &radio->modem, slot, entry->metrics, NULL);
    }
    return true;
}

/* A neighbour that finds no room now gets another try with each order. */
void radios_neighbor_reported(struct stateless_heard *heard, const struct stateless_entry *entry)
{
    struct radios_modem *radio = heard->owner;
    struct radios *radios = radio->radios;
    const struct access_policy *policy = &radios->plan->policies[heard->origin.interface];
    const struct link_key key = key_of(entry);
    const uint32_t slot = links_find(&radios->links, &radio->modem, &key);

    if (!radio->modem.published)
        radios_reported(heard);
    if (slot == TABLE_NO_SLOT && policy_ignores(policy, &key)) {
        counter_inc(&radios->links.counters.ups_ignored);
        return;
    }

    const struct timer *expiry = &container_of(entry, struct stateless_tuple, entry)->expiry;
    struct stateless_facts facts = blank_facts(radios);

    /* A radio may spread its neighbours over many orders, but repeats each before it expires. */
    if (timer_is_set(expiry) && expiry->deadline_ns > radios->links.now_ns)
        radio->modem.quiet_ns = expiry->deadline_ns - radios->links.now_ns;
    read_values(radios, entry->values, &facts);
    drop_large_subnets(radios, policy, &facts.addresses);

    const struct table_entry whole = {
        .key = &key,
        .metrics = &facts.metrics,
        .addresses = facts.addresses,
        .attachments[LINK_ATTACHMENT_ATTRIBUTES] = span_of_writer(&facts.attributes),
    };
    const bool kept = slot != TABLE_NO_SLOT ? replace(radio, slot, &whole)
                                            : radio->modem.published &&
                                                  !links_up(&radios->links, &radio->modem, &whole);

    counter_add(&radios->counters.stateless_entries_over_limit, !kept);
}

void radios_neighbor_lost(struct stateless_heard *heard, const struct stateless_entry *entry)
{
    struct radios_modem *radio = heard->owner;
    const struct link_key key = key_of(entry);
    const uint32_t slot = links_find(&radio->radios->links, &radio->modem, &key);

    if (slot != TABLE_NO_SLOT)
        links_down(&radio->radios->links, &radio->modem, slot, true,
                   stateless_heard_is_down(heard) ? "the radio's interface is down"
                                                  : "the radio withdrew it, or its report expired");
}

void radios_clear_penalty(struct radios_modem *radio, const struct link_key *key)
{
    struct links *links = &radio->radios->links;

    if (key->mac_length == 0 || key->id_length > 0) {
        links_clear_penalty(links, &radio->modem, key->mac_length ? key : NULL);
        return;
    }
    list_for_each(node, &radio->heard->neighbors.tuples) {
        const struct link_key own = key_of(&stateless_tuple_of(node)->entry);

        if (own.mac == key->mac && own.mac_length == key->mac_length)
            links_clear_penalty(links, &radio->modem, &own);
    }
}
