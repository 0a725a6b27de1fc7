#include "gateway/request.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "gateway/gateway.h"

static void take_answer(struct mail *mail)
{
    struct request *request = container_of(mail, struct request, mail);
    struct gateway *gateway = request->gateway;

    if (gateway->answered)
        gateway->answered(gateway->answered_context, request);
    if (request->release)
        request->release(request);
    free(request);
}

void request_answer(struct request *request)
{
    mailbox_post(&request->gateway->inbox, &request->mail, take_answer);
}

void request_fail(struct request *request, enum request_outcome outcome, const char *format, ...)
{
    va_list arguments;

    request->outcome = outcome;
    va_start(arguments, format);
    vsnprintf(request->text, sizeof(request->text), format, arguments);
    va_end(arguments);
    request_answer(request);
}
