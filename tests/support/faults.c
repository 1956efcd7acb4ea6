// Preloaded into the binary, on Linux, to make one of the calls that change files go wrong.
//
//   FAULT          kill, stall (for ever), error (EIO, once) or full (ENOSPC, from then on)
//   FAULT_PATH     only calls whose path contains this count
//   FAULT_AT       which of them, from 1
//   FAULT_PROCESS  if not empty, only a process with this first argument is affected
//   FAULT_MARK     a file that is made when it happens; while it exists, nothing more does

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

static int affected;
static atomic_int calls, full;

__attribute__((constructor)) static void start(int count, char **words) {
  const char *only = getenv("FAULT_PROCESS");
  affected = !*only || (count > 1 && !strcmp(words[1], only));
}

static int is(const char *kind) { return !strcmp(getenv("FAULT"), kind); }

// `grows` tells whether the call needs room on the disk.
static int fails(const char *path, int grows) {
  if (!affected || !strstr(path, getenv("FAULT_PATH"))) return 0;
  if (++calls == atoi(getenv("FAULT_AT")) &&
      open(getenv("FAULT_MARK"), O_CREAT | O_EXCL | O_WRONLY, 0600) >= 0) {
    if (is("kill")) raise(SIGKILL);
    while (is("stall")) pause();
    full = is("full");
    if (!full) return errno = EIO;
  }
  return full && grows ? (errno = ENOSPC) : 0;
}

static int fails_on(int file) {
  char link[32], path[4096] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", file);
  return readlink(link, path, sizeof path - 1) > 0 && fails(path, 1);
}

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

int open64(const char *path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  int mode = flags & O_CREAT ? va_arg(rest, int) : 0;
  va_end(rest);
  return flags & O_CREAT && fails(path, 1) ? -1 : REAL(open64)(path, flags, mode);
}

ssize_t write(int file, const void *bytes, size_t length) {
  return fails_on(file) ? -1 : REAL(write)(file, bytes, length);
}

int fsync(int file) { return fails_on(file) ? -1 : REAL(fsync)(file); }
int rename(const char *from, const char *to) { return fails(to, 1) ? -1 : REAL(rename)(from, to); }
int mkdir(const char *path, mode_t mode) { return fails(path, 1) ? -1 : REAL(mkdir)(path, mode); }
int unlink(const char *path) { return fails(path, 0) ? -1 : REAL(unlink)(path); }
int rmdir(const char *path) { return fails(path, 0) ? -1 : REAL(rmdir)(path); }
