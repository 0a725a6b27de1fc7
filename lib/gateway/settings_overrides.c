/*
 * The policy settings that one scope gives, and how they are laid over a wider scope's policy.
 *
 * A profile stands for the SETTING_IN_PROFILE settings, given in the same scope. So it replaces a
 * wider scope's, as any setting does. Beside it, the scope's own lists add to the profile's, and
 * any other value of its own wins, in whatever order they were given.
 */
#include <stdlib.h>

#include "gateway/settings_table.h"

static void *field_in(struct policy *policy, const struct setting *setting)
{
    return (char *)policy + (setting->offset - offsetof(struct settings, policy));
}

bool overrides_set(struct override **list, const struct setting *setting, const char *value,
                   struct error *error)
{
    struct policy scratch;

    if (!setting_parse(setting, value, field_in(&scratch, setting), error))
        return false;

    struct setting_text text = setting_print(setting, field_in(&scratch, setting));
    struct override *override = malloc(sizeof(*override) + strlen(text.text) + 1);

    if (!override)
        return error_set(error, "out of memory");
    while (*list && (*list)->setting != setting)
        list = &(*list)->next;
    override->next = *list ? (*list)->next : NULL;
    override->setting = setting;
    memcpy(override->value, text.text, strlen(text.text) + 1);
    free(*list);
    *list = override;
    return true;
}

void overrides_free(struct override *list)
{
    for (struct override *next; list; list = next) {
        next = list->next;
        free(list);
    }
}

/* `offset` is in struct settings. */
static const struct override *find(const struct override *list, size_t offset)
{
    while (list && list->setting->offset != offset)
        list = list->next;
    return list;
}

#define FIND(list, field) find(list, offsetof(struct settings, policy.field))

/* An item that the list has already, by its number or its name, stays as it is. */
static bool add_privates(struct dlep_privates *privates, const char *list, struct error *error)
{
    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&list, item);) {
        struct dlep_privates one = {0};

        if (!dlep_privates_add(&one, item, error) || (!dlep_privates_rival(privates, one.entries) &&
                                                      !dlep_privates_add(privates, item, error)))
            return error_prefix(error, "private-extensions, with those of the profile");
    }
    return true;
}

bool overrides_lay(const struct override *list, struct policy *policy, struct error *error)
{
    const bool has_profile = FIND(list, profile);

    if (has_profile) {
        policy->profile = DLEP_PROFILE_NONE;
        policy->tolerances = 0;
        memset(&policy->offer.privates, 0, sizeof(policy->offer.privates));
    }
    for (const struct override *override = list; override; override = override->next)
        setting_parse(override->setting, override->value, field_in(policy, override->setting),
                      error); /* it was parsed once already */
    if (!has_profile)
        return true;

    const struct dlep_profile_rule *rule = &dlep_profile_rules[policy->profile];

    policy->tolerances |= rule->tolerances;
    if (!FIND(list, session_metrics))
        policy->session_metrics =
            rule->sends_defaults ? SESSION_METRICS_DEFAULTS : SESSION_METRICS_OVERRIDE;
    return add_privates(&policy->offer.privates, rule->privates ?: "", error);
}

bool settings_store(void *values, const struct setting *setting, const char *text,
                    struct error *error)
{
    struct settings *settings = values;

    if (!(setting->flags & SETTING_IN_PROFILE))
        return setting_parse(setting, text, setting_field(setting, settings), error);
    if (!overrides_set(&settings->overrides, setting, text, error))
        return false;
    overrides_lay(settings->overrides, &settings->policy,
                  &(struct error){0}); /* see settings_check */
    return true;
}

bool overrides_check(const struct override *list, struct error *error)
{
    struct policy scratch;

    return !FIND(list, profile) || overrides_lay(list, &scratch, error);
}

bool overrides_have_tolerances(const struct override *list)
{
    return FIND(list, profile) || FIND(list, tolerances);
}

bool overrides_have_profile_parts(const struct override *list)
{
    while (list && !(list->setting->flags & SETTING_IN_PROFILE))
        list = list->next;
    return list;
}

void overrides_visit(const struct override *list, const char *section, settings_visit_fn *visit,
                     void *context)
{
    const bool has_profile = FIND(list, profile);
    struct policy policy;

    for (const struct override *override = list; override; override = override->next)
        if (!has_profile || !(override->setting->flags & SETTING_IN_PROFILE))
            visit(context, section, setting_scoped_key(override->setting).text, override->value,
                  override->setting->help);
    if (!has_profile)
        return;
    overrides_lay(list, &policy, &(struct error){0});
    for (const struct setting *setting = settings_table;
         setting < settings_table + settings_table_size; setting++)
        if (setting->flags & SETTING_IN_PROFILE)
            visit(context, section, setting_scoped_key(setting).text,
                  setting_print(setting, field_in(&policy, setting)).text, setting->help);
}

bool overrides_keep_fixed(struct override **list, const struct override *running)
{
    struct error error;
    bool same = true;

    for (struct override **at = list, *override; (override = *at);) {
        if (override->setting->flags & SETTING_FIXED && !find(running, override->setting->offset)) {
            *at = override->next;
            free(override);
            same = false;
        } else {
            at = &override->next;
        }
    }
    for (; running; running = running->next) {
        const struct override *given = find(*list, running->setting->offset);

        if (running->setting->flags & SETTING_FIXED &&
            (!given || strcmp(given->value, running->value) != 0)) {
            overrides_set(list, running->setting, running->value, &error);
            same = false;
        }
    }
    return same;
}
