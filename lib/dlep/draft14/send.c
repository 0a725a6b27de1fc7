/* What a session of draft 14 sends, on its way through the translation. */
#include "dlep/draft14/translate.h"

bool dlep_dialect_send(struct dlep_session *session, const uint8_t *data, size_t length)
{
    const struct dlep_translation translation = dlep_translation_of(session, session->config->role);
    uint8_t buffer[DLEP_MAX_MESSAGE];
    struct writer out = writer_on(buffer, sizeof(buffer));

    for (size_t at = 0; at < length; at += dlep_size(data + at))
        dlep_translate_out(&translation, data + at, &out);
    return !out.overflow && session->config->handlers->send(session, buffer, out.length);
}

void dlep_dialect_put_timer(struct writer *writer, uint64_t timeout_ns)
{
    uint64_t seconds = timeout_ns / NS_PER_S + (timeout_ns % NS_PER_S > 0);

    /* Section 8.23: zero is no time-out, which is nearer the truth than a shorter one. */
    dlep_encode_number(writer, DLEP_ITEM_ACK_TIMER, seconds <= UINT8_MAX ? seconds : 0, 1);
}
