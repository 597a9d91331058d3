/* Reads a deck, logs the run, and writes as Fortran does. It hangs or crashes on some points. */
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

int main(int argc, char **argv) {
    double a, b;
    char level[32];
    FILE *deck = fopen("deck.in", "r"), *log = fopen(argv[1], "a");
    if (fscanf(deck, "A %lf B %lf", &a, &b) != 2) return 2;
    fprintf(log, "%.17g %.17g\n", a, b);
    fclose(log);
    usleep(5000);
    if (a > 0.30 && a < 0.32 && b < 0.5) {
        if (!fork()) { /* a child that leaves the session, and says so */
            setsid();
            fclose(fopen(argv[2], "w"));
        }
        for (;;) pause();
    }
    if (b > 0.60 && b < 0.62 && a < 0.5) {
        fputs("mesh is folded\n", stderr);
        raise(SIGSEGV);
    }
    sprintf(level, "%.15E", a + 2 * b);
    *strchr(level, 'E') = 'D';
    fprintf(fopen("result.out", "w"), " SOLVER 1.0\n  LEVEL =  %s M\n", level);
    return 0;
}
