/* Preloaded into a process, this makes one of its changes to a directory fail.
 *
 * FAULT_DIRECTORY is the directory's last name, and FAULT_STEP counts the calls that write, flush,
 * rename or remove there. FAULT is `kill`, `stop`, or `full` for a disk that is full from then on. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int steps;

static int fails(const char *path, int needs_room) {
    const char *fault = getenv("FAULT");
    if (!strstr(path, getenv("FAULT_DIRECTORY"))) return 0;
    int step = __atomic_fetch_add(&steps, 1, __ATOMIC_SEQ_CST), due = atoi(getenv("FAULT_STEP"));
    if (step == due) dprintf(2, "fault\n");
    if (step == due && !strcmp(fault, "kill")) raise(SIGKILL);
    if (step == due && !strcmp(fault, "stop")) raise(SIGSTOP);
    if (step < due || !needs_room || strcmp(fault, "full")) return 0;
    errno = ENOSPC;
    return 1;
}

static int fails_on(int descriptor) {
    char link[64], path[4096] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    return readlink(link, path, sizeof path - 1) > 0 && fails(path, 1);
}

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

ssize_t write(int descriptor, const void *bytes, size_t count) {
    return fails_on(descriptor) ? -1 : REAL(write)(descriptor, bytes, count);
}

int fsync(int descriptor) { return fails_on(descriptor) ? -1 : REAL(fsync)(descriptor); }

int rename(const char *from, const char *to) { return fails(to, 1) ? -1 : REAL(rename)(from, to); }

int unlink(const char *path) { return fails(path, 0) ? -1 : REAL(unlink)(path); }
