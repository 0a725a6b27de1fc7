/* A credentials file: a user's JWT, and the NKey seed that signs a server's nonce. */
#pragma once

#include <json.h>

#include "base/error.h"

/* Adds `jwt` and `sig` to a CONNECT. `text` is the file's, and is cut up. */
bool nkey_sign_in(char *text, const char *nonce, struct json_object *connect, struct error *error);
