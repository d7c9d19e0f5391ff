// What the stand-ins for librtlsdr and libhackrf share. They work in the current folder:
//   air.rx    the bytes to receive. It may grow, and a buffer is given only when it is all there.
//   air.tx    the bytes that were transmitted; in a hurry, none are kept.
//   settings  a line for each setting that the radio took.
// Buffers go no faster than the sample rate, unless a file `hurry` exists.

#include <fcntl.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

#define BUFFER_BYTES 262144
#define ACCEPT(name) int name() { return 0; }

static atomic_int running;
static _Atomic double rate = 2048000;

static int note(const char *name, double value) {
    FILE *file = fopen("settings", "a");
    fprintf(file, "%s %.0f\n", name, value);
    return fclose(file);
}

static void take_the_time_of(int bytes) {
    usleep(access("hurry", F_OK) ? bytes / 2 * 1e6 / rate : 100);
}

// Whether the buffer was filled before the radio was stopped.
static int receive(unsigned char *buffer, int bytes) {
    static off_t position;
    take_the_time_of(bytes);
    for (; running; usleep(2000)) {
        const int file = open("air.rx", O_RDONLY), got = pread(file, buffer, bytes, position);
        close(file);
        if (got == bytes) return position += bytes, 1;
    }
    return 0;
}
