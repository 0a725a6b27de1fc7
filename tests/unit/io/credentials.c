/* Makes certificates with OpenSSL's library. */
#include "credentials.h"

#include <glob.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <unistd.h>

#include "rig.h"

#define DAY_S 86400L
#define MODEM_NAMES "IP:" MODEM4 ",IP:" MODEM6 ",DNS:modem.example"

struct identity {
    X509 *certificate;
    EVP_PKEY *key;
};

/* An authority when there is no issuer. */
static struct identity issue(const char *file, const struct identity *issuer, const char *names,
                             long days_left)
{
    struct identity made = {X509_new(), EVP_EC_gen("P-256")};
    X509 *certificate = made.certificate;
    X509_EXTENSION *extension = X509V3_EXT_conf_nid(
        NULL, NULL, issuer ? NID_subject_alt_name : NID_basic_constraints, names);
    FILE *out = fopen(file, "we");

    issuer = issuer ?: &made;
    X509_set_version(certificate, X509_VERSION_3);
    X509_gmtime_adj(X509_getm_notBefore(certificate), -2 * DAY_S);
    X509_gmtime_adj(X509_getm_notAfter(certificate), days_left * DAY_S);
    X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_ASC,
                               (const unsigned char *)file, -1, -1, 0);
    X509_set_issuer_name(certificate, X509_get_subject_name(issuer->certificate));
    X509_set_pubkey(certificate, made.key);
    X509_add_ext(certificate, extension, -1);
    X509_EXTENSION_free(extension);
    assert_true(X509_sign(certificate, issuer->key, EVP_sha256()) > 0);
    assert_true(PEM_write_X509(out, certificate));
    assert_true(PEM_write_PrivateKey(out, made.key, NULL, NULL, 0, NULL, NULL));
    fclose(out);
    return made;
}

static void forget(struct identity identity)
{
    X509_free(identity.certificate);
    EVP_PKEY_free(identity.key);
}

static void write_key(const char *file, const char *hex)
{
    FILE *out = fopen(file, "we");

    fprintf(out, "%s\n", hex);
    fclose(out);
}

int credentials_make(void **state)
{
    char directory[] = "/tmp/test_tls.XXXXXX";

    if (!mkdtemp(directory) || chdir(directory) < 0)
        return -1;
    *state = strdup(directory);

    struct identity ca = issue("ca.pem", NULL, "CA:TRUE", 1);

    forget(issue("other-ca.pem", NULL, "CA:TRUE", 1));
    forget(issue("modem.pem", &ca, MODEM_NAMES, 1));
    forget(issue("expired.pem", &ca, MODEM_NAMES, -1));
    forget(issue("gateway.pem", &ca, "IP:" GATEWAY4, 1));
    forget(ca);
    write_key("psk", "000102030405060708090a0b0c0d0e0f");
    write_key("other-psk", "ff0102030405060708090a0b0c0d0e0f");
    write_key("short-psk", "0001");
    return 0;
}

int credentials_remove(void **state)
{
    char pattern[64];
    glob_t files;

    if (!*state)
        return 0;
    snprintf(pattern, sizeof(pattern), "%s/*", (char *)*state);
    glob(pattern, 0, NULL, &files);
    for (size_t i = 0; i < files.gl_pathc; i++)
        unlink(files.gl_pathv[i]);
    globfree(&files);

    int result = rmdir(*state);

    free(*state);
    return result;
}
