/* One row of a program's table of settings, and the kinds of value that a row can take. */
#pragma once

#include "base/addr.h"
#include "base/error.h"

#define SETTINGS_TEXT_MAX 256   /* bytes of a name, or of one item of a list */
#define SETTINGS_LIST_MAX 64    /* items */
#define SETTINGS_VALUE_MAX 4096 /* bytes of a value, as text and as a field */

enum {
    SETTING_FIXED = 1 << 0,  /* changes only with a restart */
    SETTING_COMMON = 1 << 1, /* the reference lists it first */
    SETTING_FULL_KEY =
        1 << 2, /* keeps its section in a scope, where the key would say too little */
};

/* It may also be given in the schema's scope with that index, from 0 to 7. */
#define SETTING_SCOPE(index) (1u << (8 + (index)))
/* Bits that mean something only to the program, from 0 to 15. */
#define SETTING_OWN(index) (1u << (16 + (index)))

struct setting {
    const char *section; /* NULL among a scope's own keys */
    const char *key;
    const char *default_value;
    unsigned flags;
    size_t offset, size; /* of its field */
    const struct setting_type *type;
    uint64_t min, max;        /* see each type */
    const char *const *names; /* of a choice or of flags; NULL ends them */
    const char *help;
};

/* The members of a row from `offset` to `names`. */
#define SETTING_FIELD(owner, field) offsetof(owner, field), sizeof(((owner *)0)->field)
#define SETTING_PLAIN(owner, field, type) SETTING_FIELD(owner, field), &setting_##type, 0, 0, NULL
#define SETTING_RANGE(owner, field, type, min, max) \
    SETTING_FIELD(owner, field), &setting_##type, min, max, NULL
#define SETTING_NAMED(owner, field, type, names) \
    SETTING_FIELD(owner, field), &setting_##type, 0, 0, names

/* A default from a numeric macro. */
#define SETTING_QUOTE(number) #number
#define SETTING_TEXT_OF(constant) SETTING_QUOTE(constant)

struct setting_type {
    /* `field` is zeroed. The error says what was expected. */
    bool (*parse)(const struct setting *setting, const char *text, void *field,
                  struct error *error);
    /* In a form that `parse` reads back as the same bytes. */
    void (*print)(const struct setting *setting, const void *field, struct writer *out);
    /* What values it takes, as Markdown, for the reference. */
    void (*describe)(const struct setting *setting, struct writer *out);
};

/* A number's field is an unsigned integer or an enum, of any width. */
extern const struct setting_type setting_switch;   /* bool */
extern const struct setting_type setting_count;    /* from `min` to `max` */
extern const struct setting_type setting_rate;     /* bits per second, from `min` to `max` */
extern const struct setting_type setting_duration; /* nanoseconds, from `min` to `max` */
extern const struct setting_type setting_percent;  /* hundredths of a percent */
extern const struct setting_type setting_choice;   /* the index of one of `names` */
extern const struct setting_type setting_flags;    /* a bit for each of `names` */
extern const struct setting_type setting_text;     /* char[]; its owner checks any `max` */
extern const struct setting_type setting_path;     /* char[]; in a file, relative to that file */
extern const struct setting_type setting_codes;    /* uint8_t[], filled with different numbers */

extern const struct setting_type setting_ip;       /* struct ip_addr; empty for none */
extern const struct setting_type setting_group;    /* the same, multicast, of IP version `min` */
extern const struct setting_type setting_endpoint; /* struct ip_endpoint; default port `min` */
extern const struct setting_type setting_prefixes; /* struct prefix_list */
extern const struct setting_type setting_hosts; /* struct endpoint_list; no ports if `max` is 0 */
extern const struct setting_type setting_macs;  /* struct mac_list */

struct prefix_list {
    uint32_t count;
    struct ip_prefix items[SETTINGS_LIST_MAX];
};

struct endpoint_list {
    uint32_t count;
    struct ip_endpoint items[SETTINGS_LIST_MAX]; /* a port of zero was not given */
};

/* MAC addresses, or their first bytes. */
struct mac_list {
    uint32_t count;
    struct {
        uint64_t mac;
        uint64_t length;
    } items[SETTINGS_LIST_MAX];
};

static inline void *setting_field(const struct setting *setting, const void *values)
{
    return (char *)values + setting->offset;
}

/* Leaves `field` alone on failure. Its unused bytes become zero, so equal values are equal memory.
 */
bool setting_parse(const struct setting *setting, const char *text, void *field,
                   struct error *error);

struct setting_text {
    char text[SETTINGS_VALUE_MAX];
};

struct setting_text setting_print(const struct setting *setting, const void *field);

struct setting_name {
    char text[SETTINGS_TEXT_MAX];
};

/* SECTION.KEY */
struct setting_name setting_name(const struct setting *setting);

/* As it is written within a scope. */
struct setting_name setting_scoped_key(const struct setting *setting);

/* The rest is for writing a type. */

/*
 * Copies the next item of a list with commas or spaces between, and moves *text past it. False at
 * the end. An item too long for any valid one is cut, and so stays invalid.
 */
bool setting_next_item(const char **text, char item[SETTINGS_TEXT_MAX]);

/* An item that is N or N-M, with N <= M. */
bool setting_parse_span(char *item, uint64_t *first, uint64_t *last);

bool setting_has_room(uint32_t count, uint32_t limit, struct error *error);

void setting_printf(struct writer *out, const char *format, ...) PRINTF(2, 3);

/* With a comma before all but the first. */
void setting_print_item(struct writer *out, const char *item);

/* A number's field, whatever its width. */
void setting_store(const struct setting *setting, void *field, uint64_t value);
uint64_t setting_load(const struct setting *setting, const void *field);
