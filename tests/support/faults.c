// Preloaded into the binary, on Linux, to inject a fault into one of the calls that change files.
//
//   FAULT          kill, stall (for ever), error (EIO, once) or full (ENOSPC, from then on)
//   FAULT_PATH     only calls whose path contains this count
//   FAULT_AT       the number of the counted call that fails, from 1
//   FAULT_PROCESS  if not empty, only a process with this first argument is affected
//   FAULT_MARK     a file that the fault creates; while it exists, no other fault is injected

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int is_target_process;
static atomic_int counted_calls;
static atomic_int disk_is_full;

__attribute__((constructor)) static void check_process(int argc, char **argv) {
  const char *only = getenv("FAULT_PROCESS");
  is_target_process = !*only || (argc > 1 && !strcmp(argv[1], only));
}

static int fault_is(const char *kind) { return !strcmp(getenv("FAULT"), kind); }

// Whether a call on this path is to fail, in which case errno is set.
static int fails(const char *path, int needs_space) {
  if (!is_target_process || !strstr(path, getenv("FAULT_PATH"))) return 0;
  if (++counted_calls == atoi(getenv("FAULT_AT")) &&
      open(getenv("FAULT_MARK"), O_CREAT | O_EXCL | O_WRONLY, 0600) >= 0) {
    if (fault_is("kill")) raise(SIGKILL);
    while (fault_is("stall")) pause();
    disk_is_full = fault_is("full");
    if (!disk_is_full) {
      errno = EIO;
      return 1;
    }
  }
  if (disk_is_full && needs_space) {
    errno = ENOSPC;
    return 1;
  }
  return 0;
}

static int fails_on_descriptor(int file) {
  char link[32], path[4096] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", file);
  return readlink(link, path, sizeof path - 1) > 0 && fails(path, 1);
}

// The C library's own function of that name.
#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

int open64(const char *path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  int mode = flags & O_CREAT ? va_arg(rest, int) : 0;
  va_end(rest);
  return flags & O_CREAT && fails(path, 1) ? -1 : REAL(open64)(path, flags, mode);
}

ssize_t write(int file, const void *bytes, size_t length) {
  return fails_on_descriptor(file) ? -1 : REAL(write)(file, bytes, length);
}

int fsync(int file) { return fails_on_descriptor(file) ? -1 : REAL(fsync)(file); }
int rename(const char *from, const char *to) { return fails(to, 1) ? -1 : REAL(rename)(from, to); }
int mkdir(const char *path, mode_t mode) { return fails(path, 1) ? -1 : REAL(mkdir)(path, mode); }
int unlink(const char *path) { return fails(path, 0) ? -1 : REAL(unlink)(path); }
int rmdir(const char *path) { return fails(path, 0) ? -1 : REAL(rmdir)(path); }
