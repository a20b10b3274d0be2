/* Sends code words through white noise to VOLK's K = 7 Viterbi kernel, and times it with a traceback.
 *
 * Usage: volk BITS BLOCKS SYMBOL_SNR_DB LEVEL
 * A block is BITS random bits and six zeros. The SNR is that of a QPSK symbol, and a clean bit arrives as 127.5 ± LEVEL.
 * Prints the blocks delivered, then the microseconds that each block took.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define LV_HAVE_SSE3 1
#include <volk/volk_8u_x4_conv_k7_r2_8u.h>

enum { STATES = 64, FLUSH = 6, MAX_BITS = 4096, MAX_STEPS = MAX_BITS + FLUSH };
static const unsigned GENERATORS[2] = {0155, 0117};

static _Alignas(32) unsigned char metrics[2][STATES], branches[STATES], symbols[2 * MAX_STEPS];
static _Alignas(32) unsigned long long decisions[MAX_STEPS];
static unsigned char sent[MAX_BITS / 8 + 1], decoded[MAX_BITS / 8];

static double now_us(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e6 + time.tv_nsec * 1e-3;
}

static double gaussian(void) { return sqrt(-2 * log(1 - drand48())) * cos(2 * M_PI * drand48()); }

static void send_block(unsigned bits, double deviation, double level) {
    for (unsigned i = 0; i < bits / 8; i++) sent[i] = lrand48();
    for (unsigned step = 0, shifted = 0; step < bits + FLUSH; step++) {
        shifted = shifted << 1 | (sent[step / 8] >> (7 - step % 8) & 1);
        for (unsigned output = 0; output < 2; output++) {
            double value = (__builtin_parity(shifted & GENERATORS[output]) ? 1 : -1) + deviation * gaussian();
            symbols[2 * step + output] = fmin(fmax(128 + level * value, 0), 255);
        }
    }
}

static void decode_block(unsigned bits) {
    memset(metrics[0], 63, STATES);
    metrics[0][0] = 0;
    volk_8u_x4_conv_k7_r2_8u_spiral(metrics[1], metrics[0], symbols, (unsigned char *)decisions, bits, FLUSH, branches);
    /* The state is the top six of the last eight bits decided. */
    for (unsigned byte = bits / 8, history = 0; byte-- > 0; decoded[byte] = history)
        for (unsigned bit = 8; bit-- > 0;)
            history = history >> 1 | (decisions[8 * byte + bit + FLUSH] >> (history >> 2) & 1) << 7;
}

int main(int argc, char **argv) {
    if (argc != 5 || (unsigned)atoi(argv[1]) > MAX_BITS || atoi(argv[1]) % 8 != 0) {
        fprintf(stderr, "usage: volk BITS(<=%d, whole bytes) BLOCKS SYMBOL_SNR_DB LEVEL\n", MAX_BITS);
        return 2;
    }
    unsigned bits = atoi(argv[1]), blocks = atoi(argv[2]), delivered = 0;
    double *times = calloc(blocks, sizeof *times);
    if (!times) return 1;
    for (unsigned i = 0; i < STATES; i++)
        branches[i] = __builtin_parity(2 * (i % (STATES / 2)) & GENERATORS[i / (STATES / 2)]) ? 255 : 0;

    for (unsigned block = 0; block < blocks; block++) {
        send_block(bits, pow(10, -atof(argv[3]) / 20), atof(argv[4]));
        double start = now_us();
        decode_block(bits);
        times[block] = now_us() - start;
        delivered += memcmp(sent, decoded, bits / 8) == 0;
    }

    printf("%u\n", delivered);
    for (unsigned block = 0; block < blocks; block++) printf("%.3f\n", times[block]);
    free(times);
    return 0;
}
