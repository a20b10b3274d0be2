// The mock radio as a SoapySDR driver. SoapySDR takes drivers only as C++ classes, so this class
// forwards every call to src/soapy/shim.rs, and decides nothing.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <sstream>
#include <stdexcept>

// Mirrors `Calls` in shim.rs. A result of THROW means that text() holds an error message.
struct Calls {
    const char *(*text)();
    int (*open)(const char *arguments, void **mock);
    void (*close)(void *mock);
    int (*control)(void *mock, const char *request, int direction, size_t channel, const char *name,
                   double *numbers, long long *timeNs);
    int (*read)(void *mock, void *const *buffers, size_t channels, size_t count, int *flags, long long *timeNs,
                long long timeoutUs);
    int (*write)(void *mock, const void *const *buffers, size_t channels, size_t count, int flags, long long timeNs,
                 long long timeoutUs);
    int (*status)(void *mock, long long timeoutUs);
};

namespace {

const int THROW = -100;
const char *const NAME = "freshair_mock";
Calls calls;

int checked(int result) {
    if (result == THROW) throw std::runtime_error(calls.text());
    return result;
}

using Names = std::vector<std::string>;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;

class Mock : public SoapySDR::Device {
public:
    explicit Mock(const Kwargs &arguments) {
        checked(calls.open(SoapySDR::KwargsToString(arguments).c_str(), &mock));
    }
    ~Mock() override { calls.close(mock); }

    std::string getDriverKey() const override { return NAME; }
    std::string getHardwareKey() const override { return text("hardware"); }
    size_t getNumChannels(int way) const override { return size_t(number("channels", way)); }
    bool getFullDuplex(int, size_t) const override { return number("full duplex") != 0; }

    Names listAntennas(int way, size_t) const override { return names("antennas", way); }
    void setAntenna(int way, size_t n, const std::string &name) override { text("set antenna", {way, n}, name); }
    std::string getAntenna(int way, size_t n) const override { return text("antenna", {way, n}); }

    // Gain and frequency have one element each.
    Names listGains(int, size_t) const override { return {"PGA"}; }
    void setGain(int way, size_t n, const std::string &, double value) override { number("set gain", {way, n}, value); }
    double getGain(int way, size_t n, const std::string &) const override { return number("gain", {way, n}); }
    Range getGainRange(int way, size_t, const std::string &) const override { return range("gains", way); }
    void setGain(int way, size_t n, double value) override { number("set gain", {way, n}, value); }
    double getGain(int way, size_t n) const override { return number("gain", {way, n}); }
    Range getGainRange(int way, size_t) const override { return range("gains", way); }
    bool hasGainMode(int way, size_t) const override { return way == SOAPY_SDR_RX; }
    void setGainMode(int way, size_t n, bool automatic) override {
        if (!automatic) number("fix gain", {way, n});
    }

    Names listFrequencies(int, size_t) const override { return {"RF"}; }
    void setFrequency(int way, size_t n, double value, const Kwargs &arguments) override {
        const auto offset = arguments.find("OFFSET");
        ask("tune", {way, n}, "", {{value, offset == arguments.end() ? 0 : std::stod(offset->second)}, 0});
    }
    void setFrequency(int way, size_t n, const std::string &name, double value, const Kwargs &) override {
        number(name == "BB" ? "set mixer" : "set frequency", {way, n}, value);
    }
    double getFrequency(int way, size_t n, const std::string &name) const override {
        return number(name == "BB" ? "mixer" : "frequency", {way, n});
    }
    RangeList getFrequencyRange(int way, size_t, const std::string &) const override {
        return {range("frequencies", way)};
    }

    void setSampleRate(int way, size_t n, double value) override { number("set rate", {way, n}, value); }
    double getSampleRate(int way, size_t n) const override { return number("rate", {way, n}); }
    RangeList getSampleRateRange(int way, size_t) const override { return {range("rates", way)}; }
    void setBandwidth(int way, size_t n, double value) override { number("set bandwidth", {way, n}, value); }
    double getBandwidth(int way, size_t n) const override { return number("bandwidth", {way, n}); }
    RangeList getBandwidthRange(int way, size_t) const override { return {range("bandwidths", way)}; }
    void writeSetting(const std::string &key, const std::string &) override { text("setting", SOAPY_SDR_RX, key); }

    Names listClockSources() const override { return names("clock sources"); }
    void setClockSource(const std::string &name) override { text("set clock source", SOAPY_SDR_RX, name); }
    std::string getClockSource() const override { return text("clock source"); }
    Names listTimeSources() const override { return names("time sources"); }
    void setTimeSource(const std::string &name) override { text("set time source", SOAPY_SDR_RX, name); }
    std::string getTimeSource() const override { return text("time source"); }

    bool hasHardwareTime(const std::string &) const override { return number("has time") != 0; }
    long long getHardwareTime(const std::string &) const override { return time("time", 0); }
    void setHardwareTime(long long timeNs, const std::string &) override { time("set time", timeNs); }

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = 1;
        return SOAPY_SDR_CF32;
    }
    Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &channels,
                        const Kwargs &) override {
        for (size_t n = 0; n < channels.size(); n++)
            if (channels[n] != n) throw std::runtime_error("the mock streams channel 0, or channels 0 and 1");
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the mock streams CF32 only");
        const size_t count = channels.empty() ? 1 : channels.size();
        number("stream", way, double(count));
        counts[way] = count;
        return reinterpret_cast<Stream *>(&ways[way == SOAPY_SDR_RX]);
    }
    void closeStream(Stream *stream) override { number("close", wayOf(stream)); }
    size_t getStreamMTU(Stream *) const override { return size_t(number("mtu")); }
    int activateStream(Stream *stream, int flags, long long timeNs, size_t) override {
        if (flags == SOAPY_SDR_HAS_TIME) return int(ask("activate at", wayOf(stream), "", {{0, 0}, timeNs}).numbers[0]);
        return flags != 0 ? SOAPY_SDR_NOT_SUPPORTED : int(number("activate", wayOf(stream)));
    }
    int deactivateStream(Stream *stream, int flags, long long) override {
        return flags != 0 ? SOAPY_SDR_NOT_SUPPORTED : int(number("deactivate", wayOf(stream)));
    }
    int readStream(Stream *stream, void *const *buffers, size_t count, int &flags, long long &timeNs,
                   long timeoutUs) override {
        if (wayOf(stream) != SOAPY_SDR_RX) return SOAPY_SDR_NOT_SUPPORTED;
        return checked(calls.read(mock, buffers, counts[SOAPY_SDR_RX], count, &flags, &timeNs, timeoutUs));
    }
    int writeStream(Stream *stream, const void *const *buffers, size_t count, int &flags, long long timeNs,
                    long timeoutUs) override {
        if (wayOf(stream) != SOAPY_SDR_TX) return SOAPY_SDR_NOT_SUPPORTED;
        return checked(calls.write(mock, buffers, counts[SOAPY_SDR_TX], count, flags, timeNs, timeoutUs));
    }
    int readStreamStatus(Stream *stream, size_t &channels, int &flags, long long &, long timeoutUs) override {
        if (wayOf(stream) != SOAPY_SDR_TX) return SOAPY_SDR_NOT_SUPPORTED;
        const int result = checked(calls.status(mock, timeoutUs));
        channels = 1;
        flags = result == 0 ? SOAPY_SDR_END_BURST : 0;
        return result;
    }

private:
    struct Answer {
        double numbers[2];
        long long timeNs;
    };

    // A direction, and a channel in it.
    struct Path {
        Path(int way, size_t channel = 0) : way(way), channel(channel) {}
        int way;
        size_t channel;
    };

    Answer ask(const char *request, Path path, const std::string &name, Answer answer) const {
        checked(calls.control(mock, request, path.way, path.channel, name.c_str(), answer.numbers, &answer.timeNs));
        return answer;
    }
    double number(const char *request, Path path = SOAPY_SDR_RX, double value = 0) const {
        return ask(request, path, "", {{value, 0}, 0}).numbers[0];
    }
    Range range(const char *request, int way) const {
        const Answer answer = ask(request, way, "", {});
        return Range(answer.numbers[0], answer.numbers[1]);
    }
    long long time(const char *request, long long timeNs) const {
        return ask(request, SOAPY_SDR_RX, "", {{0, 0}, timeNs}).timeNs;
    }
    std::string text(const char *request, Path path = SOAPY_SDR_RX, const std::string &name = "") const {
        ask(request, path, name, {});
        return calls.text();
    }
    Names names(const char *request, int way = SOAPY_SDR_RX) const {
        std::istringstream lines(text(request, way));
        Names list;
        for (std::string line; std::getline(lines, line);) list.push_back(line);
        return list;
    }
    static int wayOf(Stream *stream) { return *reinterpret_cast<int *>(stream); }

    void *mock = nullptr;
    int ways[2] = {SOAPY_SDR_TX, SOAPY_SDR_RX};
    // The channels in each direction's stream.
    size_t counts[2] = {1, 1};
};

// The mock answers only to its name, so that it never passes for hardware. The arguments are echoed
// because SoapySDR hands out one shared device for equal results.
SoapySDR::KwargsList find(const Kwargs &arguments) {
    const auto driver = arguments.find("driver");
    if (driver == arguments.end() || driver->second != NAME) return {};
    Kwargs found = arguments;
    found["label"] = "freshair mock radio";
    return {found};
}

SoapySDR::Device *make(const Kwargs &arguments) { return new Mock(arguments); }

} // namespace

// A registry object at file scope would be dropped by the linker, since nothing names it.
extern "C" void freshair_shim_register(const Calls *table) {
    calls = *table;
    static SoapySDR::Registry registry(NAME, find, make, SOAPY_SDR_ABI_VERSION);
}
