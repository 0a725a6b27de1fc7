/* New settings for a running gateway: all of them, or none. */
#include "gateway/gateway.h"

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

static bool apply(struct gateway *gateway, struct settings *settings, struct error *error)
{
    struct settings *former = NULL;
    bool ready = true;

    gateway_for_each_module(each, gateway)
        if (ready && each->state && each->module->prepare_reload)
            ready = each->module->prepare_reload(each->state, settings, error);
    if (ready) {
        former = gateway->settings;
        gateway->settings = settings_hold(settings);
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
