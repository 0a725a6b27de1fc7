/*
 * Credentials made at run time, in a new working directory. Each NAME.pem has a certificate and its
 * key: the authorities `ca` and `other-ca`, and, signed by the first, `modem` (192.0.2.10, fe80::2
 * and modem.example), `expired` (the same) and `gateway` (192.0.2.1). There are also the
 * pre-shared keys `psk`, `other-psk` and `short-psk`.
 */
#pragma once

/* A cmocka group's set-up and tear-down. */
int credentials_make(void **state);
int credentials_remove(void **state);
