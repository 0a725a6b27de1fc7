/* Stands in for libFuzzer: runs a harness once over each file that is named. */
#include <sys/stat.h>

#include "fuzz.h"

int main(int argc, char **argv)
{
    check(argc > 1);
    for (int i = 1; i < argc; i++) {
        FILE *file = fopen(argv[i], "rb");
        struct stat status;

        check(file && fstat(fileno(file), &status) == 0);

        uint8_t *data = malloc(max_u64(status.st_size, 1));

        check(data && fread(data, 1, status.st_size, file) == (size_t)status.st_size);
        fclose(file);
        fprintf(stderr, "%s\n", argv[i]);
        LLVMFuzzerTestOneInput(data, status.st_size);
        free(data);
    }
    return EXIT_SUCCESS;
}
