/* Sends frames through white noise to liquid-dsp's OFDM receiver, and times the receiver alone.
 *
 * Usage: liquid PAYLOAD_BYTES FRAMES SNR_DB MAX_CFO GAP_SAMPLES MODULATION CODE
 * The last two are liquid-dsp's own names, such as qam16 and g2412.
 * Prints a frame's samples with its gap, the frames delivered, then the microseconds that each frame took.
 */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <liquid/liquid.h>

enum { CARRIERS = 64, PREFIX = 16, TAPER = 0, SYMBOL = CARRIERS + PREFIX, MAX_BYTES = 2048, MAX_SAMPLES = 1 << 17 };

static unsigned char payload[MAX_BYTES];
static float complex air[MAX_SAMPLES];
static unsigned payload_bytes, delivered;

static int on_frame(unsigned char *header, int header_valid, unsigned char *bytes, unsigned length, int valid,
                    framesyncstats_s stats, void *context) {
    delivered += header_valid && valid && length == payload_bytes && memcmp(bytes, payload, length) == 0;
    return 0;
}

static double now_us(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e6 + time.tv_nsec * 1e-3;
}

/* Writes a frame of random bytes and returns its length, without the silence that the generator ends with. */
static unsigned write_frame(ofdmflexframegen generator, float complex *out) {
    unsigned char header[8] = {0};
    for (unsigned i = 0; i < payload_bytes; i++) payload[i] = rand();
    ofdmflexframegen_assemble(generator, header, payload, payload_bytes);
    unsigned length = 0;
    for (int done = 0; !done; length += SYMBOL) done = ofdmflexframegen_write(generator, out + length, SYMBOL);
    while (out[length - 1] == 0) length--;
    return (length + SYMBOL - 1) / SYMBOL * SYMBOL;
}

int main(int argc, char **argv) {
    if (argc != 8 || (unsigned)atoi(argv[1]) > MAX_BYTES || (unsigned)atoi(argv[5]) > 1000) {
        fprintf(stderr, "usage: liquid PAYLOAD_BYTES(<=%d) FRAMES SNR_DB MAX_CFO GAP_SAMPLES(<=1000) MODULATION CODE\n",
                MAX_BYTES);
        return 2;
    }
    payload_bytes = atoi(argv[1]);
    unsigned frames = atoi(argv[2]), gap = atoi(argv[5]), length = 0;
    double snr = pow(10, atof(argv[3]) / 10), max_cfo = atof(argv[4]);
    double *times = calloc(frames, sizeof *times);
    if (!times) return 1;

    ofdmflexframegenprops_s properties = {
        .check = LIQUID_CRC_32,
        .fec0 = LIQUID_FEC_NONE,
        .fec1 = liquid_getopt_str2fec(argv[7]),
        .mod_scheme = liquid_getopt_str2mod(argv[6])};
    ofdmflexframegen generator = ofdmflexframegen_create(CARRIERS, PREFIX, TAPER, NULL, &properties);
    ofdmflexframesync receiver = ofdmflexframesync_create(CARRIERS, PREFIX, TAPER, NULL, on_frame, NULL);

    for (unsigned frame = 0; frame < frames; frame++) {
        unsigned lead = gap / 2 + rand() % 9 - 4;
        memset(air, 0, lead * sizeof *air);
        unsigned burst = write_frame(generator, air + lead);
        length = burst + gap;
        memset(air + lead + burst, 0, (gap - lead) * sizeof *air);

        double energy = 0;
        for (unsigned i = 0; i < length; i++) energy += crealf(air[i] * conjf(air[i]));
        float deviation = sqrt(energy / burst / snr / 2), phase = 2 * M_PI * randf(), cfo = max_cfo * (2 * randf() - 1);
        for (unsigned i = 0; i < length; i++)
            air[i] = air[i] * cexpf(I * (phase + cfo * i)) + deviation * (randnf() + I * randnf());

        double start = now_us();
        ofdmflexframesync_execute(receiver, air, length);
        times[frame] = now_us() - start;
    }

    printf("%u %u\n", length, delivered);
    for (unsigned frame = 0; frame < frames; frame++) printf("%.3f\n", times[frame]);
    ofdmflexframesync_destroy(receiver);
    ofdmflexframegen_destroy(generator);
    free(times);
    return 0;
}
