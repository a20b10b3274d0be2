// Preloaded in place of libusb, this shows LimeSuite one board, and carries its transfers to the
// stand-in over two Unix sockets. The real library still gives the version and the error names.

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <cstring>
#include <deque>
#include <mutex>
#include <poll.h>
#include <string>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

// The start of libusb's struct libusb_transfer.
struct Transfer {
    void *handle;
    uint8_t flags, endpoint, type;
    unsigned timeout;
    int status, length, actual;
    void (*callback)(Transfer *);
    void *user;
    unsigned char *buffer;
    int isoPackets;
};

namespace {

enum Error { NO_DEVICE = -4, NOT_FOUND = -5, BUSY = -6, TIMEOUT = -7 };
enum Status { COMPLETED = 0, CANCELLED = 3, GONE = 5 };
// In a reply's status byte: the board would not have answered.
const unsigned char SILENT = 0xFF;
const unsigned char RESET_BUFFERS = 0x40;

struct Bus {
    std::mutex mutex;
    std::deque<Transfer *> reads, writes, ended;
    int control = -1, stream = -1, wake = eventfd(0, EFD_NONBLOCK);
    bool gone = false;
    intptr_t contexts = 0;
};

// Never destroyed, as LimeSuite's threads outlive static objects.
Bus &bus() {
    static Bus *one = new Bus;
    return *one;
}

using Lock = std::lock_guard<std::mutex>;

bool exists(const std::string &name) { return access(("/run/lime/" + name).c_str(), F_OK) == 0; }

int connectTo(const std::string &name) {
    sockaddr_un address{AF_UNIX, {}};
    strcpy(address.sun_path, ("/run/lime/" + name).c_str());
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (connect(fd, reinterpret_cast<sockaddr *>(&address), sizeof address) == 0) return fd;
    close(fd);
    return -1;
}

// A new connection holds nothing of the old one's.
void resetStream() {
    Lock lock(bus().mutex);
    close(bus().stream);
    bus().stream = connectTo("stream");
    eventfd_write(bus().wake, 1);
}

int request(unsigned char *data, int length) {
    if (data[0] == RESET_BUFFERS) resetStream();
    return send(bus().control, data, length, MSG_NOSIGNAL) == length ? length : NO_DEVICE;
}

// It waits as long as the stand-in takes, so that a busy host causes no timeout.
int reply(unsigned char *data, int length, unsigned timeoutMs) {
    unsigned char answer[64];
    ssize_t count;
    do count = recv(bus().control, answer, sizeof answer, MSG_WAITALL);
    while (count < 0 && errno == EINTR);
    if (count != sizeof answer) return NO_DEVICE;
    if (answer[1] == SILENT) return usleep(1000 * timeoutMs), TIMEOUT;
    memcpy(data, answer, std::min<int>(length, count));
    return std::min<int>(length, count);
}

// Moves what can be moved without waiting, in order.
void advance(std::deque<Transfer *> &queue) {
    Bus &b = bus();
    while (!queue.empty()) {
        Transfer *t = queue.front();
        const ssize_t count =
            t->endpoint & 0x80 ? recv(b.stream, t->buffer + t->actual, t->length - t->actual, MSG_DONTWAIT)
                               : send(b.stream, t->buffer + t->actual, t->length - t->actual, MSG_DONTWAIT | MSG_NOSIGNAL);
        if (count < 0 && (errno == EAGAIN || errno == EINTR)) return;
        if (count <= 0 && exists("crash")) *static_cast<volatile int *>(t->handle = nullptr) = 0;
        if (count <= 0) b.gone = true;
        else if ((t->actual += count) < t->length) continue;
        t->status = count > 0 ? COMPLETED : GONE;
        b.ended.push_back(t);
        queue.pop_front();
    }
}

} // namespace

extern "C" {

int libusb_init(intptr_t *context) {
    if (context) *context = ++bus().contexts;
    return 0;
}
void libusb_exit(void *) {}
int libusb_set_option(void *, int, ...) { return 0; }

ssize_t libusb_get_device_list(void *, void ***list) {
    static void *devices[] = {&bus(), nullptr};
    *list = devices;
    return exists("control");
}
void libusb_free_device_list(void **, int) {}
int libusb_get_device_descriptor(void *, unsigned char *descriptor) {
    const uint16_t fx3[] = {0x1d50, 0x6108}, ft601[] = {0x0403, 0x601f};
    memset(descriptor, 0, 18);
    memcpy(descriptor + 8, exists("mini") ? ft601 : fx3, 4);
    descriptor[16] = 3; // The index of the serial number.
    return 0;
}
int libusb_get_string_descriptor_ascii(void *, uint8_t index, char *text, int) {
    return strlen(strcpy(text, index == 3 ? "1D3AC0FFEE" : exists("mini") ? "LimeSDR Mini" : "LimeSDR-USB"));
}
// With no interface listed, an FX3 is controlled by vendor requests.
int libusb_get_active_config_descriptor(void *, void **descriptor) {
    static uint64_t empty[8];
    *descriptor = empty;
    return 0;
}
void libusb_free_config_descriptor(void *) {}
int libusb_get_device_speed(void *) { return 4; }
void *libusb_get_device(void *handle) { return handle; }
int libusb_open(void *device, void **handle) { return *handle = device, 0; }
void libusb_close(void *) {}
int libusb_kernel_driver_active(void *, int) { return 0; }
int libusb_detach_kernel_driver(void *, int) { return 0; }
int libusb_reset_device(void *) { return 0; }

// The stand-in greets its one owner with a byte, and hangs up on any other.
int libusb_claim_interface(void *, int) {
    if (bus().control >= 0) return 0;
    const int fd = connectTo("control");
    char greeting;
    if (fd < 0) return NO_DEVICE;
    if (recv(fd, &greeting, 1, 0) != 1) return close(fd), BUSY;
    bus().control = fd;
    resetStream();
    return 0;
}
int libusb_release_interface(void *, int) {
    close(bus().control);
    bus().control = -1;
    return 0;
}

int libusb_control_transfer(void *, uint8_t type, uint8_t, uint16_t, uint16_t, unsigned char *data,
                            uint16_t length, unsigned timeoutMs) {
    return type & 0x80 ? reply(data, length, timeoutMs) : request(data, length);
}

// The FT601 takes commands for its pipes at 0x01, and control packets at 0x02 and 0x82.
int libusb_bulk_transfer(void *, unsigned char endpoint, unsigned char *data, int length, int *actual,
                         unsigned timeoutMs) {
    const bool flushesStream = endpoint == 0x01 && data[4] == 0x83 && data[5] == 0x03;
    if (flushesStream && bus().control >= 0) resetStream();
    const int result = endpoint == 0x01 ? length : endpoint & 0x80 ? reply(data, length, timeoutMs) : request(data, length);
    *actual = std::max(result, 0);
    return std::min(result, 0);
}

Transfer *libusb_alloc_transfer(int) { return new Transfer{}; }
void libusb_free_transfer(Transfer *transfer) { delete transfer; }

int libusb_submit_transfer(Transfer *transfer) {
    Lock lock(bus().mutex);
    if (bus().gone) return NO_DEVICE;
    auto &queue = transfer->endpoint & 0x80 ? bus().reads : bus().writes;
    transfer->actual = 0;
    queue.push_back(transfer);
    if (queue.size() == 1) eventfd_write(bus().wake, 1);
    return 0;
}

int libusb_cancel_transfer(Transfer *transfer) {
    Lock lock(bus().mutex);
    auto &queue = transfer->endpoint & 0x80 ? bus().reads : bus().writes;
    const auto place = std::find(queue.begin(), queue.end(), transfer);
    if (place == queue.end()) return NOT_FOUND;
    queue.erase(place);
    transfer->status = CANCELLED;
    bus().ended.push_back(transfer);
    eventfd_write(bus().wake, 1);
    return 0;
}

// LimeSuite has a thread in here for each of two contexts. The first does all the work.
int libusb_handle_events_timeout_completed(intptr_t context, timeval *timeout, int *) {
    Bus &b = bus();
    const int timeoutMs = timeout->tv_sec * 1000 + timeout->tv_usec / 1000;
    if (context != 1) return poll(nullptr, 0, timeoutMs), 0;
    std::unique_lock<std::mutex> lock(b.mutex);
    const short wanted = (b.reads.empty() ? 0 : POLLIN) | (b.writes.empty() ? 0 : POLLOUT);
    pollfd waits[] = {{b.wake, POLLIN, 0}, {wanted ? b.stream : -1, wanted, 0}};
    lock.unlock();
    poll(waits, 2, timeoutMs);
    eventfd_t wakes;
    if (waits[0].revents) eventfd_read(b.wake, &wakes);
    lock.lock();
    advance(b.writes);
    advance(b.reads);
    std::deque<Transfer *> ended;
    ended.swap(b.ended);
    lock.unlock();
    for (Transfer *transfer : ended) transfer->callback(transfer);
    return 0;
}

} // extern "C"
