/* One modem's connection and session. */
#include <stdlib.h>

#include "sim/fleet.h"

static struct sim_modem *modem_of(struct dlep_session *session)
{
    return container_of(session, struct sim_modem, session);
}

/* The stream is gone, or has been given up. */
static void disconnect(struct sim_modem *modem, const char *reason)
{
    modem->stream = NULL;
    dlep_session_abort(&modem->session, reason);
    dlep_session_free(&modem->session);
    timer_cancel(&modem->timer);
    sim_modem_set_backlog(modem, 0);
    modem->broken = modem->leaving = false;
    modem->sim->connections--;
}

/* After anything that can change the session's state. */
static void follow_session(struct sim_modem *modem)
{
    if (modem->broken) {
        stream_abort(modem->stream);
        disconnect(modem, "the router takes no more data");
    } else if (modem->session.state == DLEP_STATE_RESET) {
        stream_close(modem->stream);
        disconnect(modem, "the session is over");
    } else {
        timer_set(modem->sim->timers, &modem->timer, dlep_session_deadline(&modem->session));
    }
}

static void on_timer(struct timer *timer, uint64_t now_ns)
{
    struct sim_modem *modem = container_of(timer, struct sim_modem, timer);

    dlep_session_tick(&modem->session, now_ns);
    follow_session(modem);
}

static void on_received(void *owner, const uint8_t *data, size_t length)
{
    struct sim_modem *modem = owner;
    enum dlep_state before = modem->session.state;

    if (modem->sim->dialect) {
        dlep_dialect_receive(&modem->session, data, length, modem->sim->now_ns);
        sim_draft14_follow_up(modem);
    } else {
        dlep_session_receive(&modem->session, data, length, modem->sim->now_ns);
    }
    if (modem->session.state != before)
        follow_session(modem);
}

static void on_drained(void *owner)
{
    sim_modem_set_backlog(owner, 0);
}

static void on_ended(void *owner, enum stream_end why, const char *detail)
{
    disconnect(owner, detail ? detail : stream_end_text(why));
}

static const struct stream_events stream_events = {
    .received = on_received,
    .drained = on_drained,
    .ended = on_ended,
};

static bool on_send(struct dlep_session *session, const uint8_t *data, size_t length)
{
    struct sim_modem *modem = modem_of(session);

    if (modem->sim->captured) {
        writer_bytes(modem->sim->captured, data, length);
        return true;
    }
    return modem->stream &&
           (modem->sim->dialect ? stream_write(modem->stream, data, length)
                                : sim_quirks_send(modem, (struct span){data, length}));
}

static void on_opened(struct dlep_session *session, const struct dlep_message *message)
{
    struct sim_modem *modem = modem_of(session);

    session->mac_length = modem->sim->config.mac_length; /* not the router's to choose (13.7) */
    sim_start_session(modem);
    modem->template = sim_template_for(modem);
    if (!modem->template || !sim_quirks_can_read(modem, message)) {
        dlep_session_abort(session, "this modem cannot read the router's Session Initialization");
        modem->broken = true;
        return;
    }
    modem->round_left = 0;
    modem->updating = false;
    modem->in_session = true;
    modem->sim->stats.sessions++;
    modem->sim->stats.sessions_opened++;
    sim_modem_allow_reports(modem, true);
}

static void on_ending(struct dlep_session *session, UNUSED enum dlep_cause cause,
                      const struct dlep_fault *fault)
{
    struct sim_modem *modem = modem_of(session);
    struct sim *sim = modem->sim;
    struct ip_addr address = sim_modem_address(modem);

    if (!modem->leaving)
        log_warning(sim->config.log, "modem %s: session ended: %s", ip_addr_text(&address).text,
                    fault->text);
    if (!modem->in_session)
        return;
    modem->in_session = false;
    sim->stats.sessions--;
    sim->stats.sessions_ended++;
    sim->stats.sessions_lost += !modem->leaving;
    sim_modem_allow_reports(modem, false);
    sim_announce_reset(modem);
    modem->addresses.count = 0;
}

static enum dlep_status on_announce(struct dlep_session *session,
                                    const struct dlep_message *message,
                                    struct dlep_message *response)
{
    return sim_request_announce(modem_of(session), message, response);
}

static enum dlep_status on_link_request(struct dlep_session *session,
                                        const struct dlep_message *message,
                                        struct dlep_message *response)
{
    struct sim_modem *modem = modem_of(session);

    if (message->type == DLEP_LINK_REQUEST)
        return sim_request_link(modem, message, response);
    /* Draft 14's Update from the router, which may have crossed our Down. */
    sim_window_receive(sim_find(modem, &message->key).stored, message);
    return DLEP_SUCCESS;
}

static enum dlep_status on_down(struct dlep_session *session, const struct dlep_message *message)
{
    return sim_request_down(modem_of(session), message);
}

static enum dlep_status on_session_update(struct dlep_session *session,
                                          const struct dlep_message *message)
{
    struct sim_modem *modem = modem_of(session);

    modem->sim->stats.requests++;
    return message->has_hop_action ? sim_control_all_hops(modem, message->hop_action)
                                   : DLEP_SUCCESS;
}

static void on_answered(struct dlep_session *session, UNUSED uint64_t cookie,
                        const struct dlep_message *response)
{
    struct sim_modem *modem = modem_of(session);

    if (!response)
        return;
    if (response->type == DLEP_SESSION_UPDATE_RESPONSE && modem->updating)
        modem->updating = false;
    else if (response->type == DLEP_SESSION_UPDATE_RESPONSE)
        sim_modem_allow_reports(modem, true);
    else if (!sim_announce_answered(modem, response))
        dlep_session_terminate(session, DLEP_UNEXPECTED_MESSAGE,
                               "a response about a destination with no request open",
                               modem->sim->now_ns);
}

const struct dlep_handlers sim_modem_handlers = {
    .send = on_send,
    .opened = on_opened,
    .ending = on_ending,
    .destination_up = on_announce,
    .destination_update = on_link_request,
    .destination_down = on_down,
    .session_update = on_session_update,
    .answered = on_answered,
    .flow_declare = sim_flow_declare,
    .credit_requested = sim_flow_requested,
};

bool sim_modem_accept(void *context, struct stream *stream, const struct ip_endpoint *local,
                      const struct ip_endpoint *remote)
{
    struct sim *sim = context;
    struct sim_modem *modem = sim_modem_at(sim, &local->addr);

    if (!modem || !sim_modem_available(modem))
        return false;
    if (sim->tls_context) {
        stream = tls_wrap(sim->tls_loop, sim->tls_context, stream, &remote->addr);
        if (!stream)
            return false;
    }
    if (sim->stats.first_session_ns == 0)
        sim->stats.first_session_ns = sim->now_ns;
    sim->connections++;
    stream->events = &stream_events;
    stream->owner = modem;
    modem->stream = stream;
    dlep_session_start(&modem->session, &sim->dlep,
                       sim->dialect ? &sim->dialect->offer : &sim->config.offer,
                       sim->config.tolerances, sim->now_ns);
    follow_session(modem);
    return true;
}

struct sim_modem *sim_modem_at(struct sim *sim, const struct ip_addr *address)
{
    const struct ip_addr *first = &sim->config.first_address;
    uint64_t number = be64toh(address->words[1]) - be64toh(first->words[1]);

    return address->words[0] == first->words[0] && number < sim->config.modems
               ? &sim->modems[number]
               : NULL;
}

bool sim_modem_available(const struct sim_modem *modem)
{
    return !modem->stream && !modem->sim->shutting_down &&
           modem->sim->now_ns >= modem->offline_until_ns;
}

void sim_modem_reboot(struct sim_modem *modem, uint64_t offline_ns)
{
    modem->offline_until_ns = modem->sim->now_ns + offline_ns;
    if (modem->sim->protocol->stop)
        modem->sim->protocol->stop(modem, false);
    if (!modem->stream)
        return;
    modem->leaving = true;
    stream_abort(modem->stream);
    disconnect(modem, "the modem reboots");
}

void sim_modem_terminate(struct sim_modem *modem)
{
    if (modem->sim->protocol->stop)
        modem->sim->protocol->stop(modem, true);
    if (!modem->stream)
        return;
    modem->leaving = true;
    dlep_session_terminate(&modem->session, DLEP_SHUTTING_DOWN, "the modem shuts down",
                           modem->sim->now_ns);
    follow_session(modem);
}

void sim_modem_init(struct sim *sim, uint32_t number)
{
    struct sim_modem *modem = &sim->modems[number];

    modem->sim = sim;
    modem->number = number;
    modem->links = sim->links + (size_t)number * sim->config.destinations;
    list_init(&modem->work);
    list_init(&modem->stored);
    timer_init(&modem->timer, on_timer);
}

void sim_modem_free(struct sim_modem *modem)
{
    sim_modem_reboot(modem, 0);
    list_for_each(node, &modem->stored)
        sim_stored_free(container_of(node, struct sim_stored, node));
    free(modem->addresses.items);
}
