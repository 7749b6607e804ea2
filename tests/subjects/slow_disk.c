/* Preloaded: a sync hangs for as long as the file "hang" exists, and writes "hanging" to say so. */
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

int fdatasync(int fildes) {
  FILE *sign = access("hang", F_OK) == 0 ? fopen("hanging", "w") : NULL;
  if (sign) {
    fputs("\n", sign);
    fclose(sign);
  }
  while (access("hang", F_OK) == 0)
    usleep(1000);
  return (int)syscall(SYS_fdatasync, fildes);
}
