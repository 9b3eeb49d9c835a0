// Signal handlers, and memory that is private or shared after a fork.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

static char *guarded;
static volatile int ticks;
static volatile double scratch = 3;
static __thread int local = 11;

static void unguard(int signal, siginfo_t *info, void *context) {
    printf("fault at offset %td, code %d\n", (char *)info->si_addr - guarded, info->si_code);
    mprotect(guarded, 4096, PROT_READ | PROT_WRITE);
}

static void step_over(int signal, siginfo_t *info, void *context) {
#ifdef __x86_64__
    ((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP] += 2;
#define NONSENSE "ud2"
#else
    ((ucontext_t *)context)->uc_mcontext.pc += 4;
#define NONSENSE "udf #0"
#endif
}

static void share_a_file(void) {
    int file = open("mapped", O_RDWR | O_CREAT, 0600);
    dprintf(file, "abc");
    char *mapped = mmap(NULL, 3, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0), read_back[5] = "";
    mapped[1] = 'B';
    dprintf(file, "d");
    printf("%zd: %s, %s\n", pread(file, read_back, 4, 0), read_back, mapped);
    flock(file, LOCK_EX);
    printf("second lock %d\n", flock(open("mapped", O_RDONLY), LOCK_SH | LOCK_NB));
}

static void tick(int signal) {
    scratch = scratch * 1.5 / 1.25;
    ticks++;
}

static double series(void) {
    double sum = 0;
    for (int n = 1; n < 20000; n++) { sum += 1.0 / n / n; }
    return sum;
}

int main(void) {
    setvbuf(stdout, NULL, _IONBF, 0);
    guarded = mmap(NULL, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = unguard, .sa_flags = SA_SIGINFO}, NULL);
    *(volatile char *)&guarded[40] = 9;
    printf("stored %d\n", guarded[40]);

    sigaction(SIGILL, &(struct sigaction){.sa_sigaction = step_over, .sa_flags = SA_SIGINFO}, NULL);
    __asm__ volatile(NONSENSE);
    share_a_file();

    // A handler leaves the floats of the code that it interrupts as they were.
    double expected = series();
    int wrong = 0, ends[2];
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = tick}, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 20000}, {0, 20000}}, NULL);
    while (ticks < 10) {
        __asm__ volatile("" ::: "memory");
        wrong += series() != expected;
    }
    printf("%.12f, wrong %d times\n", expected, wrong);
    if (pipe(ends) == 0 && read(ends[0], &wrong, 1) < 0) { printf("read: %s\n", strerrorname_np(errno)); }
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);

    int *shared = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    char *large = malloc(3 << 20);
    memset(large, 1, 3 << 20);
    for (int child = 0; child < 8; child++) {
        if (fork() != 0) { continue; }
        memset(large, 2, 3 << 20);
        local += child;
        for (int n = 0; n < 10000; n++) { __atomic_fetch_add(shared, large[n], __ATOMIC_RELAXED); }
        _exit(local);
    }
    int status, statuses = 0;
    while (wait(&status) > 0 || errno == EINTR) { statuses += WEXITSTATUS(status); }
    large = realloc(large, 6 << 20);
    printf("shared %d, private %d, local %d, statuses %d\n", *shared, large[2 << 20], local, statuses);
}
