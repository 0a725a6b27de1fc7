/* Values as people read and write them, and text that fits a terminal. */
#pragma once

#include "model/link.h"

#define DLEP_DEFAULT_PORT 854

/* A short text, passed by value. It is always safe to print; what does not fit is cut. */
struct phrase {
    char text[512];
};

/* Any bytes, made safe. */
struct phrase phrase_of(const char *text);
struct phrase phrase_printf(const char *format, ...) PRINTF(1, 2);

/* Appends an item, after a comma unless it is the first. */
void phrase_list(struct phrase *list, const char *item);

/* Three significant digits and a unit: "12.5Mb/s", "800us". */
struct phrase format_metric(enum link_metric metric, uint64_t value);

/* Every digit that is needed, for values that are compared by eye: "12.500001Mb/s". */
struct phrase format_metric_exactly(enum link_metric metric, uint64_t value);

/* "950", "12.5k" */
struct phrase format_count(uint64_t count);

/* "800ms", "12s", "3m05s", "2h10m", "4d07h" */
struct phrase format_period(uint64_t ms);

/* HOST[:PORT]%INTERFACE, as commands take it. DLEP's own port is left out. */
struct phrase format_modem(const char *host, unsigned port, const char *interface);

/* "tcp:192.0.2.2:4556", or without a host "private:128". */
struct phrase format_service(const char *type, unsigned tag, const char *host, unsigned port);

/* The columns that `text` takes, and the bytes of it that fit into `columns`. */
unsigned format_width(const char *text);
size_t format_fit(const char *text, unsigned columns);

/* $COLUMNS, or the width of the terminal; UINT16_MAX if the output is no terminal. */
unsigned format_screen_width(void);

/* Prints a paragraph from column `indent` on, which the cursor is at, and ends the line. */
void format_print_wrapped(const char *text, unsigned indent);

/* One labelled line of a detailed view, or nothing for an empty value. */
void print_fact(const char *label, struct phrase value);
