/* Preloaded by the tests, to play a file system that lacks something.
 * LOCK_ERRNO, SYNC_ERRNO and CHMOD_ERRNO give the outcome of flock, of fsync on a folder, and of
 * chmod, where 0 is a pretended success. With OPEN_MODES, everyone may read each new file. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#define NEXT(name, ...) ((int (*)(__VA_ARGS__))dlsym(RTLD_NEXT, name))

static int pretend(const char *code) {
    errno = atoi(code);
    return errno ? -1 : 0;
}

int flock(int file, int operation) {
    const char *code = getenv("LOCK_ERRNO");
    return code ? pretend(code) : NEXT("flock", int, int)(file, operation);
}

int fsync(int file) {
    const char *code = getenv("SYNC_ERRNO");
    struct stat status;
    int is_folder = fstat(file, &status) == 0 && S_ISDIR(status.st_mode);
    return code && is_folder ? pretend(code) : NEXT("fsync", int)(file);
}

int chmod(const char *path, mode_t mode) {
    const char *code = getenv("CHMOD_ERRNO");
    return code ? pretend(code) : NEXT("chmod", const char *, mode_t)(path, mode);
}

int open64(const char *path, int flags, mode_t mode) {
    return NEXT("open64", const char *, int, ...)(path, flags, getenv("OPEN_MODES") ? 0644 : mode);
}
