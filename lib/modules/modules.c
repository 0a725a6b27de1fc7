#include "modules/modules.h"

/* meson.build defines MODULES, as X(dlep) X(stateless) and so on. */
#define X(name) extern const struct module name##_module;
MODULES
#undef X

#define X(name) &name##_module,
const struct module *const modules[] = {MODULES NULL};

_Static_assert(ARRAY_SIZE(modules) <= MODULES_MAX + 1, "the gateway has room for each");
