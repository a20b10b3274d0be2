// What drivers do to the whole process: their logs, and their crashes.
//
// UHD throws from destructors when a radio has gone, and no caller can catch that. A thread that
// dies so is held where it is, and the rest of the program gets to save its results.

#include <SoapySDR/Logger.hpp>
#include <atomic>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <mutex>
#include <unistd.h>

namespace {

const unsigned CRASH_GRACE_S = 10;
const struct {
    int number;
    const char *name;
} CRASHES[] = {{SIGSEGV, "segmentation fault"}, {SIGBUS, "bus error"}, {SIGABRT, "abort"},
               {SIGILL, "illegal instruction"}, {SIGFPE, "arithmetic fault"}};

std::atomic<int> openDrivers{0};
std::atomic<const char *> death{nullptr};
std::terminate_handler earlierTerminate;
struct sigaction earlierActions[NSIG];

void die(const char *cause) {
    const char *none = nullptr;
    death.compare_exchange_strong(none, cause);
}

[[noreturn]] void onTerminate() {
    if (openDrivers == 0) {
        earlierTerminate();
        std::abort();
    }
    // This frame is never left, so the text outlives its readers.
    char cause[256] = "an exception that nothing could catch";
    try {
        if (const auto thrown = std::current_exception()) std::rethrow_exception(thrown);
    } catch (const std::exception &error) {
        snprintf(cause, sizeof cause, "%s", error.what());
    } catch (...) {
    }
    die(cause);
    for (;;) pause();
}

// Memory may be corrupt, so the process does end, by the same signal, unless it has ended by then.
void onCrash(int number, siginfo_t *info, void *) {
    if (openDrivers > 0) {
        for (const auto &crash : CRASHES)
            if (crash.number == number) die(crash.name);
        for (unsigned left = CRASH_GRACE_S; left > 0;) left = sleep(left);
    }
    sigaction(number, &earlierActions[number], nullptr);
    // A real fault comes again by itself.
    if (info->si_code <= 0 || number == SIGABRT) {
        signal(number, SIG_DFL);
        raise(number);
    }
}

} // namespace

extern "C" {

void freshair_shim_count_driver(int change) {
    static std::once_flag once;
    std::call_once(once, [] { earlierTerminate = std::set_terminate(onTerminate); });
    openDrivers += change;
}

const char *freshair_shim_death() { return death; }

void freshair_shim_trap_crashes() {
    struct sigaction action = {};
    action.sa_sigaction = onCrash;
    action.sa_flags = SA_SIGINFO | SA_ONSTACK;
    for (const auto &crash : CRASHES) sigaction(crash.number, &action, &earlierActions[crash.number]);
}

void freshair_shim_route_logs(void (*handler)(SoapySDRLogLevel, const char *), bool debug) {
    SoapySDR::registerLogHandler(handler);
    if (debug) SoapySDR::setLogLevel(SOAPY_SDR_DEBUG);
}

} // extern "C"
