/* The control socket's part in IPND. */
#pragma once

#include "control/arguments.h"

/* The step of `show neighbors`. */
bool neighbors_list(struct client *client);

/* The command `data`. */
void neighbors_report_data(struct client *client, const struct arguments *arguments);

/* Its fields. */
bool arguments_read_direction(struct json_object *value, struct arguments *arguments,
                              struct error *error);
bool arguments_read_address(struct json_object *value, struct arguments *arguments,
                            struct error *error);
bool arguments_read_eid(struct json_object *value, struct arguments *arguments,
                        struct error *error);
