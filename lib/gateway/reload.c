/* New settings for a running gateway: all of them, or none. */
#include <stdlib.h>

#include "gateway/gateway.h"
#include "gateway/scopes.h"

struct fixed_report {
    struct log *log;
    void (*also)(void *context, const char *name);
    void *context;
};

static void report_fixed(void *context, const char *name)
{
    const struct fixed_report *report = context;

    log_warning(report->log, "the change to %s takes effect only after a restart", name);
    if (report->also)
        report->also(report->context, name);
}

/* Goes to a worker and back: its links may read the former settings until they have the new. */
struct tuning_mail {
    struct mail mail;
    struct mailbox *home;
    struct links *links;
    const struct tuning *tuning;
    struct settings *former;
};

static void take_back(struct mail *mail)
{
    struct tuning_mail *news = container_of(mail, struct tuning_mail, mail);

    settings_free(news->former);
    free(news);
}

static void take_tuning(struct mail *mail)
{
    struct tuning_mail *news = container_of(mail, struct tuning_mail, mail);

    links_tune(news->links, news->tuning);
    mailbox_post(news->home, mail, take_back);
}

static void post_tuning(struct gateway *gateway, unsigned to, struct tuning_mail *news,
                        struct settings *former)
{
    *news = (struct tuning_mail){
        .home = &gateway->inbox,
        .links = gateway->tuned[to].links,
        .tuning = &gateway->settings->tuning,
        .former = settings_hold(former),
    };
    mailbox_post(&gateway->tuned[to].worker->inbox, &news->mail, take_tuning);
}

static bool apply(struct gateway *gateway, struct settings *settings, struct error *error)
{
    struct settings *former = NULL;
    struct tuning_mail *tunings[GATEWAY_MAX_TABLES] = {0};
    const unsigned count = gateway->tuned_count;
    bool ready = true;

    scopes_complete_tuning(settings);
    for (unsigned i = 0; ready && i < count; i++)
        ready = (tunings[i] = malloc(sizeof(*tunings[i]))) || error_set(error, "out of memory");
    gateway_for_each_module(each, gateway)
        if (ready && each->state && each->module->prepare_reload)
            ready = each->module->prepare_reload(each->state, settings, error);
    if (ready) {
        former = gateway->settings;
        gateway->settings = settings_hold(settings);
    }
    for (unsigned i = 0; i < count; i++) {
        if (ready)
            post_tuning(gateway, i, tunings[i], former);
        else
            free(tunings[i]);
    }
    gateway_for_each_module(each, gateway)
        if (each->state && each->module->finish_reload)
            each->module->finish_reload(each->state, ready ? settings : NULL);
    settings_free(former);
    return ready;
}

bool gateway_reload(struct gateway *gateway, void (*fixed)(void *context, const char *name),
                    void *context, struct error *error)
{
    struct log *log = gateway->setup.log;
    struct settings *settings = gateway->setup.load(gateway->setup.load_context, error);

    if (settings)
        settings_keep_fixed(settings, gateway->startup_settings, report_fixed,
                            &(struct fixed_report){log, fixed, context});

    bool applied = settings && apply(gateway, settings, error);

    if (applied) {
        log_set_level(log, settings->log_level);
        log_info(log, "settings reloaded");
    } else {
        log_error(log, "settings not reloaded: %s", error->text);
    }
    settings_free(settings);
    return applied;
}
