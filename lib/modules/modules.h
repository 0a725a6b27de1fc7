/* The protocols that this build has. */
#pragma once

#include "gateway/module.h"

/* Up to a NULL, for gateway_setup. */
extern const struct module *const modules[];
