/* Text as a scenario of dlepsim's: parsed, never run. Each command's plain spelling reads the same.
 */
#include "base/textfile.h"
#include "memfile.h"
#include "sim/scenario/command.h"

#define MODEMS 10

/* Those of test_command.c, whose lines are the seeds. */
static const char *const privates[] = {"65521:65411:snr:signed", "65521:65412:note:text",
                                       "65521:65413:raw", "65522:65414:n:unsigned", "65523"};

/* The caller frees it. NULL for a line that is refused. */
static char *respell(const char *line, const struct sim_config *config, struct error *error)
{
    struct sim_command command;
    char *copy = strdup(line), *plain = NULL;
    size_t length;

    if (sim_command_parse(copy, config, &command, error)) {
        FILE *out = open_memstream(&plain, &length);

        sim_command_write(&command, out);
        fclose(out);
        plain[strcspn(plain, "\n")] = '\0';
    }
    free(copy);
    return plain;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct memfile source = memfile_of(data, size);
    struct sim_config config = sim_defaults();
    struct textfile file;
    struct error error;

    config.modems = MODEMS;
    ip_addr_parse("192.0.2.2", &config.first_address);
    for (size_t i = 0; i < ARRAY_SIZE(privates); i++)
        check(dlep_privates_add(&config.offer.privates, privates[i], &error));
    check(textfile_open(&file, source.path, &error));
    for (enum textfile_result result; (result = textfile_next(&file, &error)) != TEXTFILE_END;) {
        char *plain = result == TEXTFILE_LINE ? respell(file.text, &config, &error) : NULL;
        char *again = plain ? respell(plain, &config, &error) : NULL;

        check(file.line <= size + 1);
        if (plain && (!again || strcmp(plain, again) != 0))
            fprintf(stderr, "'%s' became '%s'\n", plain, again ?: error.text);
        check(!plain || (again && strcmp(plain, again) == 0));
        free(plain);
        free(again);
    }
    textfile_close(&file);
    close(source.fd);
    return 0;
}
