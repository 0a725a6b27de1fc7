/* A modem's output: whether it may send, its writes, and their backlog. */
#include "dlep/codec/codec.h"
#include "sim/fleet.h"

void sim_announce_later(struct sim_modem *modem)
{
    if (modem->may_report && list_empty(&modem->work))
        list_append(&modem->sim->work, &modem->work);
}

void sim_modem_set_backlog(struct sim_modem *modem, size_t backlog)
{
    modem->sim->backlog += backlog - modem->backlog;
    modem->backlog = backlog;
}

size_t sim_modem_backlog(struct sim_modem *modem)
{
    sim_modem_set_backlog(modem, modem->stream ? stream_backlog(modem->stream) : 0);
    return modem->backlog;
}

void sim_modem_allow_reports(struct sim_modem *modem, bool may_report)
{
    modem->sim->reporting += may_report - modem->may_report;
    modem->may_report = may_report;
    if (may_report)
        sim_announce_later(modem);
}

/* The caller may be walking the modem's destinations, so the reset waits for the timer. */
static void fail_connection(struct sim_modem *modem)
{
    modem->broken = true;
    sim_modem_allow_reports(modem, false);
    timer_set(modem->sim->timers, &modem->timer, modem->sim->now_ns);
}

static void count_write(struct sim_modem *modem, bool taken, size_t length)
{
    if (taken)
        sim_modem_set_backlog(modem, modem->backlog + length);
    else
        fail_connection(modem);
}

void sim_modem_write_as_is(struct sim_modem *modem, const void *data, size_t length)
{
    if (!modem->broken && length > 0)
        count_write(modem, stream_write(modem->stream, data, length), length);
}

void sim_modem_write(struct sim_modem *modem, const void *data, size_t length)
{
    if (!modem->sim->dialect)
        sim_modem_write_as_is(modem, data, length);
    else if (!modem->broken && length > 0)
        count_write(modem, modem->session.send(&modem->session, data, length), length);
}

void sim_modem_send(struct sim_modem *modem, struct dlep_message *message)
{
    struct writer writer = writer_on(modem->sim->buffer, sizeof(modem->sim->buffer));

    if (modem->sim->protocol->report) {
        modem->sim->protocol->report(sim_find(modem, &message->key));
        return;
    }
    sim_flow_associate(modem, message);
    dlep_encode_message(&writer, message);
    sim_modem_write(modem, writer.data, writer.length);
}
