/* What the listings and the commands need of stateless DLEP. All of it works while that is off. */
#pragma once

#include "control/arguments.h"
#include "modules/stateless/radios.h"
#include "table/read.h"

struct command;

/* The next radio that the selector names. *at starts at zero. */
bool radios_next(const struct gateway *gateway, const struct modem_selector *selector, uint32_t *at,
                 struct table_modem_row *row);
bool radios_match(const struct gateway *gateway, const struct modem_selector *selector);

/* "up", "down", or "unknown" without an Interface Update. */
const char *radios_status(const struct table_modem_row *row);

/* A listing's step. */
bool radios_list_setups(struct client *client);

/* setup-radio and setup-destination, and clear-setup. */
void radios_set_up(struct client *client, const struct command *command,
                   const struct arguments *arguments);
void radios_clear_setup(struct client *client, const struct command *command,
                        const struct arguments *arguments);
