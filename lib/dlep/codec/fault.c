/* The words for what is wrong with a peer's input. */
#include <stdarg.h>
#include <stdio.h>

#include "dlep/codec/codec.h"

#define X(id, name) name,
const char *const dlep_tolerance_names[] = {DLEP_TOLERANCES(X) NULL};
#undef X

_Static_assert(1u << (DLEP_TOLERANCE_COUNT - 1) < DLEP_SKIP_LINK_IDS, "each has a bit of its own");

const char *dlep_status_name(unsigned status)
{
    static const char *const names[] = {
        [DLEP_SUCCESS] = "Success",
        [DLEP_NOT_INTERESTED] = "Not Interested",
        [DLEP_REQUEST_DENIED] = "Request Denied",
        [DLEP_INCONSISTENT_DATA] = "Inconsistent Data",
        [DLEP_UNKNOWN_MESSAGE] = "Unknown Message",
        [DLEP_UNEXPECTED_MESSAGE] = "Unexpected Message",
        [DLEP_INVALID_DATA] = "Invalid Data",
        [DLEP_INVALID_DESTINATION] = "Invalid Destination",
        [DLEP_TIMED_OUT] = "Timed Out",
        [DLEP_SHUTTING_DOWN] = "Shutting Down",
    };

    return status < ARRAY_SIZE(names) && names[status] ? names[status] : "unknown";
}

void dlep_fault_format(struct dlep_fault *fault, enum dlep_status status, const char *format, ...)
{
    va_list arguments;

    fault->status = status;
    fault->tolerances = 0;
    va_start(arguments, format);
    vsnprintf(fault->text, sizeof(fault->text), format, arguments);
    va_end(arguments);
}
