/* What the queues, the classifications and the windows all need of their session. */
#include <stdarg.h>
#include <stdio.h>

#include "dlep/flow/parts.h"

void dlep_flow_ignore(struct dlep_session *session, enum dlep_ignored kind, const char *format, ...)
{
    struct dlep_fault why;
    bool is_first = !(session->flow->reported & 1u << kind);
    va_list arguments;

    session->flow->reported |= 1u << kind;
    if (is_first) {
        va_start(arguments, format);
        vsnprintf(why.text, sizeof(why.text), format, arguments);
        va_end(arguments);
    }
    session->config->handlers->flow_ignored(session, is_first ? why.text : NULL);
}

void *dlep_flow_resize(struct dlep_session *session, void *array, size_t count, size_t size)
{
    void *resized = realloc(array, count * size);

    if (!resized)
        dlep_session_abort(session, "no memory for flow control");
    return resized;
}
