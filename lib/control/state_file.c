#include "control/state_file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/counter.h"

#define MODE 0600 /* it holds the key of the gateway's hashes */
#define READ_BYTES (64 * KIB)
#define RETRY_NS (5 * NS_PER_S)

static bool read_all(int fd, struct queue *bytes, struct error *error)
{
    uint8_t buffer[READ_BYTES];
    struct stat status;
    ssize_t length;

    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode))
        return error_set(error, "it is not a regular file");
    while ((length = read(fd, buffer, sizeof(buffer))) > 0) {
        if (bytes->length + (size_t)length > STATE_MAX_BYTES)
            return error_set(error, "it is larger than %u MiB", (unsigned)(STATE_MAX_BYTES / MIB));
        if (!queue_append(bytes, buffer, length))
            return error_set(error, "out of memory");
    }
    return length == 0 || error_set(error, "%m");
}

static bool read_file(UNUSED struct state_store *store, const char *path, struct queue *bytes,
                      struct error *error)
{
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC);

    if (fd < 0)
        return errno == ENOENT  ? error_set(error, "there is none yet")
               : errno == ELOOP ? error_set(error, "it is a symbolic link")
                                : error_set(error, "%m");

    const bool good = read_all(fd, bytes, error);

    close(fd);
    return good;
}

static bool write_new(const char *path, struct span bytes)
{
    unlink(path);

    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, MODE);

    if (fd < 0)
        return false;
    for (ssize_t length; bytes.length > 0 && (length = write(fd, bytes.data, bytes.length)) > 0;)
        bytes = (struct span){bytes.data + length, bytes.length - length};

    const bool good = bytes.length == 0 && fsync(fd) == 0;

    return close(fd) == 0 && good;
}

/* After a crash or a power cut at any moment, the file is the old one or the new one. */
static bool replace(const char *path, struct span bytes, struct error *error)
{
    char temporary[PATH_MAX];
    struct stat status;

    if (lstat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return error_set(error, "it is not a regular file");
    if ((size_t)snprintf(temporary, sizeof(temporary), "%s.new", path) >= sizeof(temporary))
        return error_set(error, "its path is too long");
    if (!write_new(temporary, bytes) || rename(temporary, path) != 0) {
        error_format(error, "%m");
        unlink(temporary);
        return false;
    }

    int folder = open(dirname(temporary), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (folder >= 0) {
        fsync(folder);
        close(folder);
    }
    return true;
}

/* Replaces `bytes` if there are newer ones. Those that failed are tried again after a while. */
static bool await_file(struct state_file *file, struct queue *bytes)
{
    const struct timespec retry = clock_timespec(clock_now_ns() + RETRY_NS);
    int status = 0;

    pthread_mutex_lock(&file->lock);
    while (file->next.length == 0 && !file->is_closing && status == 0)
        status = bytes->length > 0
                     ? pthread_cond_clockwait(&file->changed, &file->lock, CLOCK_MONOTONIC, &retry)
                     : pthread_cond_wait(&file->changed, &file->lock);

    const bool has_work = file->next.length > 0 || !file->is_closing;

    if (file->next.length > 0) {
        queue_clear(bytes);
        *bytes = file->next;
        file->next = (struct queue){0};
    }
    pthread_mutex_unlock(&file->lock);
    return has_work;
}

static void *run(void *argument)
{
    struct state_file *file = argument;
    struct queue bytes = {0};
    struct error error;

    for (bool is_failing = false; await_file(file, &bytes);) {
        const bool good = replace(file->path, span_of_queue(&bytes), &error);

        counter_inc(good ? &file->store.writes : &file->store.failures);
        if (!good && !is_failing)
            log_error(file->log, "cannot write the state file %s: %s", file->path, error.text);
        else if (good && is_failing)
            log_info(file->log, "the state file %s is written again", file->path);
        is_failing = !good;
        if (good)
            queue_clear(&bytes);
    }
    queue_clear(&bytes);
    return NULL;
}

/* The thread starts late, so that it has the gateway's user, and keeps off the workers' CPUs. */
static void write_file(struct state_store *store, const char *path, struct queue *bytes)
{
    struct state_file *file = container_of(store, struct state_file, store);

    if (!file->path) {
        file->path = strdup(path);
        if (!file->path || pthread_create(&file->thread, NULL, run, file) != 0) {
            log_error(file->log, "cannot write the state file %s: no thread can be started", path);
            counter_inc(&store->failures);
            free(file->path);
            file->path = NULL;
            return;
        }
        pthread_setname_np(file->thread, "state");
    }
    pthread_mutex_lock(&file->lock);
    queue_clear(&file->next);
    file->next = *bytes;
    *bytes = (struct queue){0};
    pthread_cond_signal(&file->changed);
    pthread_mutex_unlock(&file->lock);
}

void state_file_init(struct state_file *file, struct log *log)
{
    *file = (struct state_file){
        .store = {read_file, write_file, .wall_ns = clock_wall_ns},
        .log = log,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .changed = PTHREAD_COND_INITIALIZER,
    };
}

void state_file_close(struct state_file *file)
{
    if (!file->path)
        return;
    pthread_mutex_lock(&file->lock);
    file->is_closing = true;
    pthread_cond_signal(&file->changed);
    pthread_mutex_unlock(&file->lock);
    pthread_join(file->thread, NULL);
    free(file->path);
}
