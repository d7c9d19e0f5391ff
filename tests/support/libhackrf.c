// Stands in for libhackrf.so.0: one HackRF. Four buffers are on their way at a time, and a stop loses them.

#include <pthread.h>
#include <string.h>

#include "usb_stand_in.h"

#define IN_FLIGHT 4

typedef struct {
    void *device;
    unsigned char *buffer;
    int length, valid_length;
    void *rx_context, *tx_context;
} Transfer;
typedef int (*Callback)(Transfer *);

static unsigned char buffers[IN_FLIGHT][BUFFER_BYTES];
static Callback callback;
static void *context;
static pthread_t thread;

static void exchange(unsigned char *buffer) {
    callback(&(Transfer){buffers, buffer, BUFFER_BYTES, BUFFER_BYTES, context, context});
}

static void *receiving(void *unused) {
    while (receive(buffers[0], BUFFER_BYTES)) exchange(buffers[0]);
    return NULL;
}

static void *transmitting(void *unused) {
    FILE *air = fopen("air.tx", "wb");
    for (int next = 0; next < IN_FLIGHT; next++) exchange(buffers[next]);
    for (int next = 0; take_the_time_of(BUFFER_BYTES), running; next = (next + 1) % IN_FLIGHT) {
        if (access("hurry", F_OK)) fwrite(buffers[next], 1, BUFFER_BYTES, air);
        exchange(buffers[next]);
    }
    fclose(air);
    return NULL;
}

static int start(void *(*loop)(void *), Callback given, void *its_context) {
    callback = given, context = its_context, running = 1;
    return pthread_create(&thread, NULL, loop, NULL);
}
static int stop(void) { return atomic_exchange(&running, 0) ? pthread_join(thread, NULL) : 0; }

int hackrf_start_rx(void *device, Callback given, void *its_context) { return start(receiving, given, its_context); }
int hackrf_start_tx(void *device, Callback given, void *its_context) { return start(transmitting, given, its_context); }
int hackrf_stop_rx(void *device) { return stop(); }
int hackrf_stop_tx(void *device) { return stop(); }
int hackrf_close(void *device) { return stop(); }
int hackrf_is_streaming(void *device) { return running; }

void *hackrf_device_list(void) {
    static struct {
        void *serials, *board_ids, *indices;
        int count;
    } list = {.count = 1};
    return &list;
}
int hackrf_device_list_open(void *list, int index, void **device) { return *device = buffers, 0; }
int hackrf_open_by_serial(const char *serial, void **device) { return *device = buffers, 0; }
int hackrf_board_id_read(void *device, uint8_t *id) { return *id = 2, 0; }
int hackrf_board_partid_serialno_read(void *device, uint32_t *words) { return memset(words, 1, 24), 0; }
int hackrf_version_string_read(void *device, char *text, uint8_t length) { return strcpy(text, "stand-in"), 0; }
const char *hackrf_board_id_name(int id) { return "HackRF One"; }
const char *hackrf_error_name(int code) { return "error"; }
int hackrf_set_sample_rate(void *device, double wanted) { return note("rate", rate = wanted); }
int hackrf_set_freq(void *device, uint64_t wanted) { return note("frequency", wanted); }

ACCEPT(hackrf_init) ACCEPT(hackrf_exit) ACCEPT(hackrf_device_list_free) ACCEPT(hackrf_si5351c_read)
ACCEPT(hackrf_compute_baseband_filter_bw) ACCEPT(hackrf_compute_baseband_filter_bw_round_down_lt)
ACCEPT(hackrf_set_amp_enable) ACCEPT(hackrf_set_antenna_enable) ACCEPT(hackrf_set_baseband_filter_bandwidth)
ACCEPT(hackrf_set_lna_gain) ACCEPT(hackrf_set_txvga_gain) ACCEPT(hackrf_set_vga_gain)
