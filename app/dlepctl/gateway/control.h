/* One request on the control socket, and its answer a line at a time (docs/control.md). */
#pragma once

#include "command.h"
#include "rows/row.h"

/* Takes a row as its line of JSON. False ends the listing, as a failure if it has set `error`. */
typedef bool control_visitor(const char *line, void *context, struct error *error);

/* A request with its command, to which the caller adds fields. NULL if memory is short. */
struct json_object *control_request(const char *command);

/* A `show` request with the filters among `options` that the gateway applies. */
struct json_object *control_show(const char *what, const struct options *options);

/*
 * These take over `value`. If memory is short they free the request and make it NULL, which
 * control_ask reports, so that no request goes out with a field missing.
 */
void control_set(struct json_object **request, const char *key, struct json_object *value);
void control_set_text(struct json_object **request, const char *key, const char *text_or_null);

/* The same for an item of the list `key`. */
void control_append(struct json_object **request, const char *key, struct json_object *item);

/* MAC, or MAC/LINK-ID. */
void control_set_destination(struct json_object **request, const char *text_or_null);

/* Sends the request, which it frees, and visits the rows of the answer. */
enum outcome control_list(const struct options *options, struct json_object *request,
                          control_visitor *visit, void *context, struct error *error);

/* The first row of `show WHAT`, which the caller frees; or NULL, also from an older gateway. */
struct json_object *control_first_row(const struct options *options, const char *what,
                                      enum outcome *outcome, struct error *error);

/* Only the gateway, and the way to it: for a further request that has none of the filters. */
struct options control_options(const struct options *options);

/* Like control_list, for a request without rows. The caller frees `*answer`, NULL if none came. */
enum outcome control_ask(const struct options *options, struct json_object *request,
                         struct json_object **answer, struct error *error);

/* The object on a line, which the caller frees, or NULL. */
struct json_object *control_parse(const char *line, struct error *error);
