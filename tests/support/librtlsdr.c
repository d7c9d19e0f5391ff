// Stands in for librtlsdr.so.0: one dongle with an R820T tuner, which refuses what the real one refuses.

#include <stdlib.h>
#include <string.h>

#include "usb_stand_in.h"

static uint32_t frequency = 100000000;

uint32_t rtlsdr_get_device_count(void) { return 1; }
const char *rtlsdr_get_device_name(uint32_t index) { return "Stand-in"; }
int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    strcpy(maker, "aodflow"), strcpy(product, "stand-in"), strcpy(serial, "00000001");
    return 0;
}
int rtlsdr_open(void **device, uint32_t index) { return *device = &frequency, 0; }
int rtlsdr_get_tuner_type(void *device) { return 5; }
int rtlsdr_get_tuner_gains(void *device, int *gains) {
    if (gains) gains[0] = 0, gains[1] = 207, gains[2] = 496;
    return 3;
}
int rtlsdr_set_tuner_gain(void *device, int tenths) { return note("gain", tenths); }

int rtlsdr_set_sample_rate(void *device, uint32_t wanted) {
    if (wanted <= 225000 || wanted > 3200000 || (wanted > 300000 && wanted <= 900000)) return -22;
    return note("rate", rate = wanted);
}
uint32_t rtlsdr_get_sample_rate(void *device) { return rate; }

int rtlsdr_set_center_freq(void *device, uint32_t wanted) {
    if (wanted < 24000000 || wanted > 1766000000) return frequency = 0, -1;
    return note("frequency", frequency = wanted);
}
uint32_t rtlsdr_get_center_freq(void *device) { return frequency; }

int rtlsdr_reset_buffer(void *device) { return running = 1, 0; }
int rtlsdr_cancel_async(void *device) { return running = 0; }
int rtlsdr_read_async(void *device, void (*give)(unsigned char *, uint32_t, void *), void *context, uint32_t count,
                      uint32_t bytes) {
    unsigned char *buffer = malloc(bytes = bytes ? bytes : BUFFER_BYTES);
    while (receive(buffer, bytes)) give(buffer, bytes, context);
    free(buffer);
    return 0;
}

ACCEPT(rtlsdr_close) ACCEPT(rtlsdr_get_freq_correction) ACCEPT(rtlsdr_get_index_by_serial)
ACCEPT(rtlsdr_get_tuner_gain) ACCEPT(rtlsdr_set_agc_mode) ACCEPT(rtlsdr_set_bias_tee)
ACCEPT(rtlsdr_set_direct_sampling) ACCEPT(rtlsdr_set_freq_correction) ACCEPT(rtlsdr_set_offset_tuning)
ACCEPT(rtlsdr_set_testmode) ACCEPT(rtlsdr_set_tuner_bandwidth) ACCEPT(rtlsdr_set_tuner_gain_mode)
ACCEPT(rtlsdr_set_tuner_if_gain) ACCEPT(rtlsdr_set_xtal_freq)
