#include "remote/remote.h"

#define ABSENT "this dlepctl was built without NATS"

FILE *remote_ask(UNUSED const struct options *options, UNUSED struct json_object *request,
                 UNUSED uint64_t patience_ms, struct error *error)
{
    error_format(error, ABSENT);
    return NULL;
}

enum outcome remote_list(UNUSED const struct options *options, UNUSED const char *what,
                         UNUSED control_visitor *visit, UNUSED void *context, struct error *error)
{
    return fail(OUTCOME_FAILED, error, ABSENT);
}

enum outcome remote_find_gateway(UNUSED const struct options *options, UNUSED const char *modem,
                                 UNUSED struct phrase *gateway, struct error *error)
{
    return fail(OUTCOME_FAILED, error, ABSENT);
}
