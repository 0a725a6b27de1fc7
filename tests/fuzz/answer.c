/* Text as the closing line of a control request, in libdlepfeed's own JSON reader. */
#include "fuzz.h"
#include "libdlepfeed/request/request.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *line = strndup((const char *)data, size);
    struct dlepfeed_answer *answer = NULL;
    struct dlepfeed_error error = {0};

    check(line);

    int result = answer_parse(line, &answer, &error);

    free(line); /* an answer must hold its own text */
    if (result != 0) {
        check(result == -error.code && error.text[0]);
        return 0;
    }
    check(strlen(answer->status_name) <= size && strlen(answer->status_text) <= size);
    for (uint32_t i = 0; i < answer->address_count; i++) {
        const struct dlepfeed_address *address = &answer->addresses[i];

        check(address->prefix_length <= (address->version == 4 ? 32 : 128));
        check(dlepfeed_address_text(address).text[0]);
    }
    dlepfeed_answer_free(answer);
    return 0;
}
