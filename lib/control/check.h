/* --check: what a start would find wrong, as far as that shows without taking a port or a name. */
#pragma once

#include "gateway/gateway.h"

/*
 * What is missing only here or for now gets a warning in the log: a port, or its interface. Those
 * settings may be meant for another machine, and without any they are the defaults.
 */
bool check_start(const struct settings *settings, struct log *log, struct error *error);
