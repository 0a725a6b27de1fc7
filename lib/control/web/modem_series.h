/* Prometheus's series for each modem, made from the rows of `show modems`. */
#pragma once

#include "control/web/answers.h"

extern const struct answer_format modem_series_format;

void modem_series_request(const struct settings *settings, char request[static ANSWER_REQUEST_MAX]);
