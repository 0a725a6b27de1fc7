/* Carries out a scenario's commands. */
#include "sim/fleet.h"
#include "sim/scenario/command.h"

#define FADE_STEP_NS (100 * NS_PER_MS)
#define MODEM_BACKLOG_BYTES (64 * KIB)

/* One command on one modem. */
struct job {
    struct sim_modem *modem;
    const struct sim_command *command;
    uint64_t rounds_left; /* this one included */
    struct error *error;
};

static enum sim_outcome fail(const struct job *job, const char *problem)
{
    error_format(job->error, "%s %s on modem %u", link_key_text(&job->command->key).text, problem,
                 job->modem->number + 1);
    return SIM_FAILED;
}

/* Makes all of the command's changes, or none. */
static bool edit_addresses(const struct job *job, struct link_addresses *set)
{
    const struct sim_command *command = job->command;
    struct link_address storage[SIM_MAX_ADDRESSES];

    if (command->address_count == 0)
        return true;
    sim_addresses_reserve(set, command->address_count);
    if (set->capacity == 0)
        return error_set(job->error, "out of memory");

    struct link_addresses edited = {storage, set->count, set->capacity};

    memcpy(storage, set->items, set->count * sizeof(*storage));
    for (uint32_t i = 0; i < command->address_count; i++) {
        const struct dlep_address_change *change = &command->addresses[i];
        enum link_edit result = link_addresses_edit(&edited, &change->address, change->add);

        if (result == LINK_EDIT_FULL)
            return error_set(job->error, "no room for another address; the limit is %d",
                             SIM_MAX_ADDRESSES);
        if (change->add && command->verb == SIM_DO_SESSION_UPDATE &&
            sim_has_quirk(job->modem->sim, SIM_REPEATS_OWN_ADDRESSES))
            continue;
        if (result != LINK_EDIT_DONE)
            return error_set(job->error, "%s is %s", link_address_text(&change->address).text,
                             change->add ? "there already" : "not there to drop");
    }
    memcpy(set->items, storage, edited.count * sizeof(*storage));
    set->count = edited.count;
    return true;
}

static enum sim_outcome bring_up(const struct job *job, struct sim_stored *stored)
{
    if (!edit_addresses(job, &stored->addresses)) {
        sim_reconcile(sim_of_stored(stored));
        return SIM_FAILED;
    }
    link_metrics_merge(&stored->metrics, &job->command->metrics);
    stored->credit = job->command->credit;
    stored->link.reachable = true;
    sim_review_hops(stored);
    sim_reconcile(sim_of_stored(stored));
    return SIM_DONE;
}

/* An Update is a fade of one round: each round goes an equal part of the way that is left. */
static enum sim_outcome update(const struct job *job, struct sim_stored *stored)
{
    const struct sim_command *command = job->command;
    struct dlep_message message = {
        .type = DLEP_DESTINATION_UPDATE,
        .key = stored->key,
        .potentially_direct = stored->potentially_direct,
        .more_items = sim_private_items(job->modem, sim_command_privates(command)),
        .addresses = command->addresses,
        .address_count = command->address_count,
    };

    if (!edit_addresses(job, &stored->addresses))
        return SIM_FAILED;
    for_each_bit(metric, command->metrics.present) {
        __int128_t from = link_metric_get(&stored->metrics, metric) ?: metric == LINK_HOP_COUNT;
        __int128_t way = link_metric_get(&command->metrics, metric) - from;

        link_metric_set(&message.metrics, metric, from + way / job->rounds_left);
    }
    link_metrics_merge(&stored->metrics, &message.metrics);
    sim_add_hops(sim_of_stored(stored), &message.metrics);
    if (sim_has_zero_hops(stored)) /* by its new hop count, and an Update may not say so */
        stored->link.reachable = false;
    sim_review_hops(stored);
    if (!stored->link.reachable) {
        sim_reconcile(sim_of_stored(stored));
    } else if (stored->link.state == SIM_UP) {
        if (stored->has_windows)
            message.more_items = sim_window_update(stored, command->credit, command->wants_credit);
        job->modem->sim->stats.updates++;
        sim_modem_send(job->modem, &message);
    }
    return SIM_DONE;
}

/* Whether the router knows of the destination's last change, and has answered. */
static bool is_at_rest(const struct sim_link *link)
{
    return link->state == SIM_DECLINED || link->state == (link->reachable ? SIM_UP : SIM_DOWN);
}

static enum sim_outcome change_destination(const struct job *job)
{
    enum sim_verb verb = job->command->verb;
    const struct sim_destination found = sim_find(job->modem, &job->command->key);
    const struct sim_link *link = found.link;

    if (verb != SIM_DO_DOWN && sim_has_zero_hops(found.stored))
        return fail(job, "is cut off by the router's Suppress Forwarding");
    if (found.stored && link->state == SIM_DOWN && !link->reachable) {
        if (!found.stored->suppressed)
            return fail(job, "has used up its link identifier");
        found.stored->suppressed = false;
        sim_reconcile(found);
        return SIM_DONE;
    }
    /* A generated destination that is unreachable is in a flap, and will be back. */
    if (link && (!is_at_rest(link) || link->state == SIM_DOWN))
        return SIM_WAITING;
    if ((link && link->reachable) == (verb == SIM_DO_UP))
        return fail(job, verb == SIM_DO_UP ? "is up already" : "is not up");

    if (verb == SIM_DO_UPDATE && (job->command->credit || job->command->wants_credit) &&
        !(found.stored && found.stored->has_windows))
        return fail(job, "uses no credits");

    struct sim_stored *stored = sim_store(job->modem, &job->command->key);

    if (!stored)
        return fail(job, "finds no memory");
    if (!sim_store_privates(stored, sim_command_privates(job->command))) {
        sim_reconcile(sim_of_stored(stored));
        return fail(job, "has no room for its private items");
    }
    if (job->command->metrics.present & LINK_BIT(LINK_HOP_COUNT))
        stored->potentially_direct = job->command->potentially_direct;
    if (verb == SIM_DO_UP)
        return bring_up(job, stored);
    if (verb != SIM_DO_DOWN)
        return update(job, stored);
    stored->link.reachable = false;
    sim_reconcile(sim_of_stored(stored));
    return SIM_DONE;
}

/* Section 8: nothing else is sent until the response has come. */
static enum sim_outcome update_session(const struct job *job)
{
    struct sim_modem *modem = job->modem;
    struct dlep_message message = {
        .type = DLEP_SESSION_UPDATE,
        .metrics = job->command->metrics,
        .addresses = job->command->addresses,
        .address_count = job->command->address_count,
        .more_items = sim_private_items(modem, sim_command_privates(job->command)),
    };
    struct dlep_fault fault;

    if (modem->open > 0 || modem->updating)
        return SIM_WAITING;
    if (!edit_addresses(job, &modem->addresses))
        return SIM_FAILED;
    sim_inherit(modem, &message.metrics);
    sim_modem_allow_reports(modem, false);
    if (dlep_session_request(&modem->session, &message, 0, &fault))
        return SIM_DONE;
    error_format(job->error, "%s", fault.text);
    sim_modem_reboot(modem, 0); /* which takes the changes back */
    return SIM_FAILED;
}

static enum sim_outcome run_job(const struct job *job)
{
    struct sim_modem *modem = job->modem;

    if (job->command->verb == SIM_DO_REBOOT) {
        sim_modem_reboot(modem, job->command->duration_ns);
        return SIM_DONE;
    }
    if (job->command->verb == SIM_DO_TERMINATE) {
        modem->offline_until_ns = modem->sim->now_ns + job->command->duration_ns;
        sim_modem_terminate(modem);
        return SIM_DONE;
    }
    if (!modem->may_report ||
        (modem->sim->protocol->is_busy && modem->sim->protocol->is_busy(modem)) ||
        sim_modem_backlog(modem) > SIM_WINDOW_BYTES + MODEM_BACKLOG_BYTES)
        return SIM_WAITING;
    if (sim_missing_extension(modem, job->command)) {
        error_format(job->error, "modem %u has not negotiated %s; see --extensions",
                     modem->number + 1, sim_missing_extension(modem, job->command));
        return SIM_FAILED;
    }
    if (job->command->verb >= SIM_DO_PAUSE && job->command->verb <= SIM_DO_GRANT)
        return sim_flow_run(modem, job->command, job->error);
    return job->command->verb == SIM_DO_SESSION_UPDATE ? update_session(job)
                                                       : change_destination(job);
}

static enum sim_outcome run_on_modems(struct sim_script *script, struct sim *sim,
                                      const struct sim_command *command, struct error *error)
{
    bool fades = command->verb == SIM_DO_FADE;
    uint64_t rounds = fades ? max_u64(1, command->duration_ns / FADE_STEP_NS) : 1;
    uint64_t round_ns = fades ? command->duration_ns / rounds : 0;

    if (!script->begun) {
        script->rounds_left = rounds;
        script->until_ns = sim->now_ns + round_ns;
    }
    for (; script->rounds_left > 0; script->rounds_left--, script->until_ns += round_ns) {
        if (sim->now_ns < script->until_ns)
            return SIM_WAITING;
        for (; script->modems_done <= script->further_modems; script->modems_done++) {
            struct job job = {&sim->modems[script->first_modem + script->modems_done], command,
                              script->rounds_left, error};
            enum sim_outcome outcome = run_job(&job);

            if (outcome != SIM_DONE)
                return outcome;
        }
        script->modems_done = 0;
    }
    return SIM_DONE;
}

/* Each has a new MAC: a router may dampen a repeated one, or keep one entry for all modems. */
static bool send_markers(struct sim *sim)
{
    for (uint32_t i = 0; i < sim->config.modems; i++) {
        if (!sim->modems[i].in_session)
            continue;

        struct link_key key;

        do
            key = sim_key(sim, sim_mac(sim, SIM_MARKER_MAC) + sim->marker_serial++);
        while (sim_find(&sim->modems[i], &key).link);

        struct sim_stored *marker = sim_store(&sim->modems[i], &key);

        if (!marker)
            return false;
        marker->purpose = SIM_MARKER;
        marker->metrics = (struct link_metrics){0};
        marker->link.reachable = true;
        sim->markers++;
        sim_announce_later(&sim->modems[i]);
    }
    return true;
}

/* Nothing answers a stateless radio, so to have sent everything is all that it can do. */
static enum sim_outcome sync_radios(struct sim_script *script, const struct sim *sim)
{
    if (!sim->running && sim->recoveries.length > 0)
        return SIM_WAITING;
    for (; script->modems_done < sim->config.modems; script->modems_done++)
        if (sim->protocol->is_busy(&sim->modems[script->modems_done]))
            return SIM_WAITING;
    return SIM_DONE;
}

/* A router that has answered a session's last Up has read all that came before it. */
static enum sim_outcome sync_router(struct sim_script *script, struct sim *sim, struct error *error)
{
    if (script->modems_done == 0) {
        if (!sim->running && sim->recoveries.length > 0)
            return SIM_WAITING;
        if (!send_markers(sim)) {
            error_format(error, "out of memory");
            return SIM_FAILED;
        }
        script->modems_done = sim->config.modems;
    }
    return sim->markers == 0 && (sim->running || sim->open == 0) ? SIM_DONE : SIM_WAITING;
}

static enum sim_outcome run(struct sim_script *script, struct sim *sim,
                            const struct sim_command *command, struct error *error)
{
    struct sim_config config = sim->config;

    switch (command->verb) {
    case SIM_DO_MODEM:
        script->first_modem = command->first_modem;
        script->further_modems = command->modem_count - 1;
        return SIM_DONE;
    case SIM_DO_UP:
    case SIM_DO_UPDATE:
    case SIM_DO_FADE:
    case SIM_DO_DOWN:
    case SIM_DO_SESSION_UPDATE:
    case SIM_DO_PAUSE:
    case SIM_DO_RESTART:
    case SIM_DO_GRANT:
    case SIM_DO_REBOOT:
    case SIM_DO_TERMINATE:
        return run_on_modems(script, sim, command, error);
    case SIM_DO_WAIT:
        if (!script->begun)
            script->until_ns = sim->now_ns + command->duration_ns;
        return sim->now_ns >= script->until_ns ? SIM_DONE : SIM_WAITING;
    case SIM_DO_READY:
        return sim_ready(sim) ? SIM_DONE : SIM_WAITING;
    case SIM_DO_SYNC:
        if (sim->protocol->sync)
            return sim->protocol->sync(script, sim);
        return sim->protocol->is_busy ? sync_radios(script, sim) : sync_router(script, sim, error);
    case SIM_DO_SET:
        sim_setting_store(command->setting, &config, command->value);
        sim_set_load(sim, &config.load, sim->running);
        return SIM_DONE;
    case SIM_DO_START:
    case SIM_DO_STOP:
        sim_set_load(sim, &config.load, command->verb == SIM_DO_START);
        return SIM_DONE;
    default:
        return SIM_DONE;
    }
}

enum sim_outcome sim_script_run(struct sim_script *script, struct sim *sim,
                                const struct sim_command *command, struct error *error)
{
    enum sim_outcome outcome = run(script, sim, command, error);

    script->begun = outcome == SIM_WAITING;
    if (!script->begun)
        script->modems_done = 0;
    return outcome;
}
