#include "modules/modules.h"

#include "control/module.h"

/* meson.build defines MODULES, as X(dlep) X(stateless) and so on, and LEFT_OUT likewise. */
#define X(name) extern const struct module name##_module;
MODULES
#undef X

#define X(name)                                                       \
    static const struct module name##_module = {.left_out_by = #name, \
                                                .control = &(const struct module_control){0}};
LEFT_OUT
#undef X

#define X(name) &name##_module,
const struct module *const modules[] = {MODULES LEFT_OUT NULL};

_Static_assert(ARRAY_SIZE(modules) <= MODULES_MAX + 1, "the gateway has room for each");
