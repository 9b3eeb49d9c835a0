// What a program gets for its mistakes: an error for a bad call, and a signal for a fault.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static void show(const char *what, long result) {
    printf("%s: %s\n", what, result < 0 ? strerrorname_np(errno) : "done");
}

static void die_of(const char *what, void (*mistake)(void)) {
    fflush(stdout);
    if (fork() == 0) {
        mistake();
        _exit(0);
    }
    int status;
    wait(&status);
    printf("%s: %s\n", what, WIFSIGNALED(status) ? sigabbrev_np(WTERMSIG(status)) : "lived");
}

static char *volatile nowhere, *volatile kernel = (char *)0xffffffff80100000;
static void read_null(void) { *(volatile char *)nowhere; }
static void read_kernel(void) { *(volatile char *)kernel; }
static void write_code(void) { *(volatile char *)write_code = 0; }
static void run_data(void) { ((void (*)(void))&nowhere)(); }
static void run_wild(void) { ((void (*)(void))0x8000000000000000)(); }

static int recurse(int depth) {
    volatile char room[1000] = {1};
    return depth == 0 ? 0 : recurse(depth - 1) + room[0];
}
static void grow_stack(void) { recurse(4000); }
static void overflow_stack(void) { recurse(-1); }

static void run_nonsense(void) {
#ifdef __x86_64__
    __asm__ volatile("ud2");
#else
    __asm__ volatile("udf #0");
#endif
}

static void run_file(const char *what, const char *bytes, size_t size) {
    int file = open("program", O_WRONLY | O_CREAT | O_TRUNC, 0755);
    if (write(file, bytes, size) < 0) { perror("write"); }
    close(file);
    show(what, execl("./program", "program", NULL));
}

int main(void) {
    int ends[2];
    show("pipe", pipe(ends));
    show("write from null", write(ends[1], nowhere, 1));
    show("write from the kernel", write(ends[1], kernel, 1));
    show("write", write(ends[1], "x", 1));
    show("read into code", read(ends[0], (void *)main, 1));
    show("open null", open(nowhere, O_RDONLY));
    show("stat into the kernel", stat(".", (struct stat *)kernel));
    show("unknown call", syscall(999));
    show("negative call", syscall(-5));
    show("closed file", close(77));
    show("seek a pipe", lseek(ends[0], 0, SEEK_SET));
    show("map nothing", (long)mmap(NULL, 0, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    show("map everything", (long)mmap(NULL, 1ul << 60, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    show("wait for nobody", wait(NULL));
    run_file("run text", "text", 4);
    run_file("run half a header", "\177ELF\2\1\1", 7);

    die_of("read null", read_null);
    die_of("read the kernel", read_kernel);
    die_of("write code", write_code);
    die_of("run data", run_data);
    die_of("run a wild address", run_wild);
    die_of("run nonsense", run_nonsense);
    die_of("grow the stack", grow_stack);
    die_of("overflow the stack", overflow_stack);
    return 5;
}
