/* A seed is base32 of two bytes of prefix, an Ed25519 private key, and a CRC-16 of both. */
#include "nats/nkey.h"

#include <openssl/evp.h>
#include <string.h>

#define BASE32_DIGITS "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"
#define BASE32_BITS 5
#define PREFIX_BYTES 2
#define KEY_BYTES 32
#define CHECKED_BYTES (PREFIX_BYTES + KEY_BYTES)
#define SEED_BYTES (CHECKED_BYTES + 2)
#define SEED_DIGITS ((SEED_BYTES * 8 + BASE32_BITS - 1) / BASE32_BITS)
#define SIGNATURE_BYTES 64
#define CRC_POLYNOMIAL 0x1021 /* XMODEM's */
#define CRC_TOP_BIT 0x8000

/* The next line that stands between two lines of dashes, or NULL. */
static const char *next_item(char **text)
{
    const char *before = "", *item = "";

    for (char *line; (line = strsep(text, "\r\n"));) {
        line += strspn(line, " \t");
        if (!line[0])
            continue;
        if (strncmp(before, "---", 3) == 0 && strncmp(line, "---", 3) == 0 && item[0] != '-')
            return item;
        if (line[0] != '-')
            line[strcspn(line, " \t")] = '\0';
        before = item;
        item = line;
    }
    return NULL;
}

static uint16_t crc16(const uint8_t *bytes, size_t length)
{
    uint16_t crc = 0;

    for (size_t i = 0; i < length; i++) {
        crc ^= bytes[i] << 8;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc << 1) ^ (crc & CRC_TOP_BIT ? CRC_POLYNOMIAL : 0);
    }
    return crc;
}

static bool decode_seed(const char *text, uint8_t seed[SEED_BYTES])
{
    unsigned bits = 0, held = 0, length = 0;

    if (text[0] != 'S' || strspn(text, BASE32_DIGITS) != SEED_DIGITS || text[SEED_DIGITS])
        return false;
    for (; *text; text++) {
        static const char digits[] = BASE32_DIGITS;

        bits = bits << BASE32_BITS | (strchr(digits, *text) - digits);
        held += BASE32_BITS;
        if (held >= 8) {
            held -= 8;
            seed[length++] = bits >> held;
        }
    }
    return crc16(seed, CHECKED_BYTES) == (seed[CHECKED_BYTES] | seed[CHECKED_BYTES + 1] << 8);
}

static bool sign(const uint8_t *secret, const char *nonce, uint8_t signature[SIGNATURE_BYTES])
{
    EVP_PKEY *key = EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, secret, KEY_BYTES);
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    size_t length = SIGNATURE_BYTES;
    bool good =
        key && context && EVP_DigestSignInit(context, NULL, NULL, NULL, key) == 1 &&
        EVP_DigestSign(context, signature, &length, (const uint8_t *)nonce, strlen(nonce)) == 1;

    EVP_MD_CTX_free(context);
    EVP_PKEY_free(key);
    return good;
}

bool nkey_sign_in(char *text, const char *nonce, struct json_object *connect, struct error *error)
{
    const char *jwt = next_item(&text), *digits = next_item(&text);
    uint8_t seed[SEED_BYTES] = {0}, signature[SIGNATURE_BYTES];
    char encoded[2 * SIGNATURE_BYTES];

    if (!jwt || !digits || !decode_seed(digits, seed))
        return error_set(error, "it must hold a user's JWT and then an NKey seed, each between "
                                "lines of dashes");

    bool is_signed = sign(seed + PREFIX_BYTES, nonce, signature);

    explicit_bzero(seed, sizeof(seed));
    if (!is_signed)
        return error_set(error, "cannot sign with its seed");
    /* A server takes plain base64 as well as the form for URLs. */
    EVP_EncodeBlock((uint8_t *)encoded, signature, SIGNATURE_BYTES);
    json_object_object_add(connect, "jwt", json_object_new_string(jwt));
    json_object_object_add(connect, "sig", json_object_new_string(encoded));
    return true;
}
