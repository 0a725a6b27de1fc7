/* Walks the fleet's truth, and writes it as JSON lines or as a digest. */
#include "sim/truth.h"

#include <inttypes.h>

#include "sim/fleet.h"

static void visit_destination(struct sim_destination destination, struct sim_fact *fact,
                              sim_fact_fn *visit, void *context)
{
    if (destination.link->state != SIM_UP || sim_has_zero_hops(destination.stored))
        return;

    const struct sim_config *config = &destination.modem->sim->config;
    struct link_address storage[SIM_MAX_ADDRESSES];
    struct link_addresses addresses = sim_addresses(destination, storage);
    struct sim_fact own = {
        .modem = fact->modem,
        .mac = destination.mac,
        .mac_length = config->mac_length,
        .link_id = destination.stored ? link_key_id(&destination.stored->key) : (struct span){0},
        .metrics = sim_metrics(destination),
        .addresses = addresses.items,
        .address_count = addresses.count,
    };

    if (sim_private_metric_of(destination, &own.private_metric))
        own.private_metric_name = config->profile->private_metric.name;
    visit(context, &own);
}

void sim_truth(struct sim *sim, sim_fact_fn *visit, void *context)
{
    for (uint32_t number = 0; number < sim->config.modems; number++) {
        struct sim_modem *modem = &sim->modems[number];
        struct sim_fact fact = {
            .modem = sim_modem_address(modem),
            .metrics = modem->metrics,
            .addresses = modem->addresses.items,
            .address_count = modem->addresses.count,
        };

        if (!modem->in_session)
            continue;
        if (sim->radios) /* only its neighbours have metrics */
            fact.metrics = (struct link_metrics){0};
        visit(context, &fact);
        if (sim->protocol->is_down && sim->protocol->is_down(modem))
            continue;
        for (uint32_t i = 0; i < sim->config.destinations; i++)
            visit_destination(sim_generated(modem, i), &fact, visit, context);
        list_for_each(node, &modem->stored)
            visit_destination(sim_of_stored(container_of(node, struct sim_stored, node)), &fact,
                              visit, context);
    }
}

static uint64_t mix(uint64_t hash, uint64_t value)
{
    return rand_next(&(struct rand){hash ^ value});
}

uint64_t sim_fact_hash(const struct sim_fact *fact)
{
    static const struct hash_key key = {0};
    uint64_t hash = mix(mix(0, be64toh(fact->modem.words[0])), be64toh(fact->modem.words[1]));
    uint64_t addresses = 0;

    hash = mix(mix(mix(hash, fact->mac), fact->mac_length), fact->metrics.present);
    if (fact->link_id.length > 0)
        hash = mix(hash, hash_bytes(&key, fact->link_id.data, fact->link_id.length));
    for_each_bit(metric, fact->metrics.present)
        hash = mix(hash, link_metric_get(&fact->metrics, metric));
    if (fact->private_metric_name)
        hash = mix(hash, fact->private_metric);
    for (uint32_t i = 0; i < fact->address_count; i++)
        addresses += hash_bytes(&key, &fact->addresses[i], sizeof(fact->addresses[i]));
    return mix(hash, addresses);
}

static void add_to_digest(void *context, const struct sim_fact *fact)
{
    struct sim_digest *digest = context;

    ++*(fact->mac_length ? &digest->destinations : &digest->modems);
    digest->sum += sim_fact_hash(fact);
}

struct sim_digest sim_truth_digest(struct sim *sim)
{
    struct sim_digest digest = {0};

    sim_truth(sim, add_to_digest, &digest);
    return digest;
}

static void write_addresses(FILE *file, const struct sim_fact *fact, bool subnets)
{
    const char *separator = "";

    fprintf(file, ",\"%s\":[", subnets ? "subnets" : "addresses");
    for (uint32_t i = 0; i < fact->address_count; i++) {
        if (fact->addresses[i].is_subnet == subnets) {
            fprintf(file, "%s\"%s\"", separator, link_address_text(&fact->addresses[i]).text);
            separator = ",";
        }
    }
    fputc(']', file);
}

static void write_fact(void *context, const struct sim_fact *fact)
{
    FILE *file = context;
    const char *separator = "";

    fprintf(file, "{\"event\":\"%s\",\"modem\":\"%s\"", fact->mac_length ? "up" : "modem-up",
            ip_addr_text(&fact->modem).text);
    if (fact->mac_length)
        fprintf(file, ",\"mac\":\"%s\"", mac_text(fact->mac, fact->mac_length).text);
    if (fact->link_id.length > 0)
        fprintf(file, ",\"link_id\":\"%s\"",
                text_hex((char[2 *LINK_ID_MAX + 1]){0}, fact->link_id));
    fputs(",\"metrics\":{", file);
    for_each_bit(metric, fact->metrics.present) {
        fprintf(file, "%s\"%s\":%" PRIu64, separator, link_metric_info[metric].name,
                link_metric_get(&fact->metrics, metric));
        separator = ",";
    }
    fputc('}', file);
    write_addresses(file, fact, false);
    write_addresses(file, fact, true);
    if (fact->private_metric_name)
        fprintf(file, ",\"attributes\":{\"%s\":%" PRId64 "}", fact->private_metric_name,
                fact->private_metric);
    fputs("}\n", file);
}

void sim_truth_write(struct sim *sim, FILE *file)
{
    if (sim->protocol->write_truth)
        sim->protocol->write_truth(sim, file);
    else
        sim_truth(sim, write_fact, file);
    fputs("{\"event\":\"synced\"}\n", file);
}
