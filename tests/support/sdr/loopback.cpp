// A SoapySDR module for tests: radios that hear their own transmitter, if they are tuned to it.
//
// Arguments: folder, serial, clock=simulated, timestamps=0, duplex=0, transmits=0, packet (samples), delay (samples),
// gathers=1 (a call handles many packets, as in the drivers of the LimeSDR and the USRP), reports=0 (of no trouble),
// ppm (of its oscillator), tx_drift (ppm of the transmitter's sample clock), carrier_hz (a signal generator), noise,
// holds_s (how far the reader may fall behind before samples are lost).
// Habits of real drivers: rate_error (ppm between the rate that a LimeSDR states and that of its timestamps), usrp=1 (it lists
// many single rates, starts several receivers only at a stated time, and heeds only a burst's first timestamp),
// lowest_hz (a Pluto ignores a lower frequency), rate_step (other rates are rounded), stuck=1 (the gain cannot be set).
// A file `fault` in the folder strikes once, and the file `log` says what the transmitter has done.
// Like some real ones, a transmitter that runs dry goes on sending its last sample.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <chrono>
#include <cmath>
#include <complex>
#include <cstdio>
#include <deque>
#include <fstream>
#include <random>
#include <stdexcept>
#include <thread>
#include <unistd.h>
#include <utility>

namespace {

using Sample = std::complex<float>;
using Args = SoapySDR::Kwargs;
constexpr long long RING = 1 << 19;
constexpr size_t STREAMS = 2;

bool simulated;
double simulatedNow;

double now() {
    using namespace std::chrono;
    static const auto began = steady_clock::now();
    return simulated ? simulatedNow : duration<double>(steady_clock::now() - began).count();
}

void waitUntil(double time) {
    if (simulated) simulatedNow = std::max(simulatedNow, time);
    else std::this_thread::sleep_for(std::chrono::duration<double>(time - now()));
}

// What all the radios of a process share.
struct Air {
    struct Sent { long long at = -1; Sample value[STREAMS]; };
    std::vector<Sent> ring = std::vector<Sent>(RING);
    double hertz = 0;
} air;

class Loopback : public SoapySDR::Device {
    Args args;
    double rate = 0, hertz[2] = {}, gain[2] = {30, 30};
    size_t streams = 1, packet;
    long long readTo = 0, dropped = 0, cut = 0;
    double writtenTo = -1;
    Sample last;
    bool gathers = number("gathers", 0), usrp = number("usrp", 0), overflowed = false, inBurst = false, sounding = false;
    std::string lasting;  // a fault that does not end
    std::deque<int> reports;
    std::minstd_rand random;

    double number(const char *key, double usual) const { return args.count(key) ? std::stod(args.at(key)) : usual; }
    std::string path(const char *name) const { return (args.count("folder") ? args.at("folder") : "/nowhere") + "/" + name; }
    void log(const std::string &line) const { std::ofstream(path("log"), std::ios::app) << line << "\n"; }
    long long position() const { return std::llround(now() * rate); }
    double onAir(int direction) const { return hertz[direction] * (1 + number("ppm", 0) * 1e-6); }

    // Returns an error for the reader, or 0.
    int strike() {
        std::string fault;
        double seconds = 0;
        if (!(std::ifstream(path("fault")) >> fault >> seconds)) return 0;
        std::remove(path("fault").c_str());
        if (fault == "crash") std::abort();
        if (fault == "hang") pause();
        if (fault == "lost_packet") return writtenTo -= std::llround(seconds * rate), reports.push_back(SOAPY_SDR_CORRUPTION), 0;
        if (fault == "overflow" || fault == "silent_loss") readTo += std::llround(seconds * rate);
        else if (fault == "cut_short") cut = std::llround(seconds * rate);
        else if (fault == "underflow") dropped = std::llround(seconds * rate);
        else lasting = fault;
        return fault == "overflow" ? SOAPY_SDR_OVERFLOW : 0;
    }

public:
    explicit Loopback(const Args &given) : args(given), packet(number("packet", 96)) {
        simulated = args.count("clock");
        air = Air();
    }
    ~Loopback() override { log("closed gain=" + std::to_string(int(gain[SOAPY_SDR_TX])) + (last == Sample() ? " silent" : " sounding")); }

    std::string getDriverKey() const override { return args.count("key") ? args.at("key") : "loopback"; }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX || number("transmits", 1) ? STREAMS : 0; }
    bool getFullDuplex(int, size_t) const override { return number("duplex", 1); }
    bool hasHardwareTime(const std::string &) const override { return number("timestamps", 1); }
    std::vector<std::string> listAntennas(int direction, size_t) const override { return {direction == SOAPY_SDR_RX ? "LNAW" : "BAND1", "NONE"}; }
    void setAntenna(int, size_t, const std::string &name) override { log("aerial " + name); }
    std::vector<std::string> listClockSources() const override { return {"internal", "external"}; }
    void setClockSource(const std::string &name) override { log("clock " + name); }
    SoapySDR::Range getGainRange(int, size_t) const override { return {-10, 60}; }
    void setGain(int direction, size_t, double value) override {
        if (number("stuck", 0)) throw std::runtime_error("no answer");
        if (std::exchange(gain[direction], value) != value) log((direction == SOAPY_SDR_RX ? "rx gain " : "tx gain ") + std::to_string(int(value)));
    }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{30e6, 3800e6}}; }
    void setFrequency(int direction, size_t, double value, const Args &) override {
        hertz[direction] = value < number("lowest_hz", 0) ? 2.4e9 : value;
        if (direction == SOAPY_SDR_TX) air.hertz = onAir(direction);
    }
    double getFrequency(int direction, size_t) const override { return hertz[direction]; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        if (!usrp) return {{48e3, 2.5e6}};
        SoapySDR::RangeList rates;
        for (int divisor = 512; divisor; divisor--) rates.emplace_back(16e6 / divisor, 16e6 / divisor);
        return rates;
    }
    void setSampleRate(int, size_t, double value) override { rate = args.count("rate_step") ? value - std::fmod(value, number("rate_step", 0)) : value; }
    double getSampleRate(int, size_t) const override { return rate * (1 + number("rate_error", 0) * 1e-6); }
    long long getHardwareTime(const std::string &) const override { return std::llround(now() * 1e9); }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &channels, const Args &options) override {
        if (format != "CF32") throw std::runtime_error("only CF32");
        if (!options.empty()) log("options " + SoapySDR::KwargsToString(options));
        streams = channels.size();
        return reinterpret_cast<SoapySDR::Stream *>(&hertz[direction]);
    }
    void closeStream(SoapySDR::Stream *) override {}
    size_t getStreamMTU(SoapySDR::Stream *) const override { return packet; }
    bool sends(SoapySDR::Stream *stream) const { return stream == reinterpret_cast<const SoapySDR::Stream *>(&hertz[SOAPY_SDR_TX]); }
    int activateStream(SoapySDR::Stream *stream, int flags, long long timeNs, size_t) override {
        if (sends(stream)) return log("tx started"), 0;
        if (usrp && streams > 1 && !(flags & SOAPY_SDR_HAS_TIME)) throw std::runtime_error("several streams need a time");
        return readTo = flags & SOAPY_SDR_HAS_TIME ? std::llround(timeNs * rate / 1e9) : position(), 0;
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        if (sends(stream)) log("tx ended");
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t most, int &flags, long long &timeNs, long timeoutUs) override {
        if (int error = strike()) return error;
        if (lasting == "lost") return SOAPY_SDR_STREAM_ERROR;
        if (lasting == "overflows" && (overflowed = !overflowed)) return readTo += packet, SOAPY_SDR_OVERFLOW;
        if (lasting == "timeouts") return waitUntil(now() + timeoutUs / 1e6), SOAPY_SDR_TIMEOUT;
        if (position() - readTo > rate * number("holds_s", 0.2)) return readTo = position(), SOAPY_SDR_OVERFLOW;
        const long long packetEnd = ((readTo + (gathers ? most - 1 : 0)) / packet + 1) * packet, delay = number("delay", 0);
        const int count = std::min<long long>(most, packetEnd - readTo);
        waitUntil(packetEnd / rate);
        const double tuned = onAir(SOAPY_SDR_RX), shift = air.hertz - tuned, carrier = number("carrier_hz", 0) - tuned;
        const float noise = number("noise", 0), level = number("carrier_level", 0.1);
        std::normal_distribution<float> normal;
        for (int index = 0; index < count; index++) {
            const long long at = readTo + index;
            const auto turn = [&](double offset) { return Sample(std::polar(1.0, 2 * M_PI * offset * at / rate)); };
            const Air::Sent &sent = air.ring[(at - delay + RING) % RING];
            for (size_t stream = 0; stream < streams; stream++) {
                Sample heard = sent.at == at - delay && std::abs(shift) < rate / 2 ? sent.value[stream] * turn(shift) : Sample();
                if (std::abs(carrier) < rate / 2) heard += level * turn(carrier);
                if (noise) heard += noise * Sample(normal(random), normal(random));
                static_cast<Sample *>(buffers[stream])[index] = heard;
            }
        }
        flags = hasHardwareTime("") ? SOAPY_SDR_HAS_TIME : 0;
        timeNs = flags ? std::llround(readTo * 1e9 / rate) : 0;
        if (cut) flags |= SOAPY_SDR_END_ABRUPT;
        readTo += count + std::exchange(cut, 0);
        return count;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t most, int &flags, long long timeNs, long timeoutUs) override {
        if (lasting == "lost") return SOAPY_SDR_STREAM_ERROR;
        if (lasting == "tx_timeouts") return waitUntil(now() + timeoutUs / 1e6), SOAPY_SDR_TIMEOUT;
        const int count = gathers ? most : std::min(most, packet);
        if (flags & SOAPY_SDR_HAS_TIME && !(usrp && inBurst)) {
            writtenTo = std::llround(timeNs * rate / 1e9);
            if (writtenTo < position() || lasting == "late") {  // the rest of a late burst is thrown away
                reports.push_back(SOAPY_SDR_TIME_ERROR);
                lasting = flags & SOAPY_SDR_END_BURST ? "" : "late";
                return count;
            }
        } else if (writtenTo < position() || dropped) {
            if (inBurst) reports.push_back(SOAPY_SDR_UNDERFLOW);
            writtenTo = std::max<double>(writtenTo + dropped, position());
            dropped = 0;
        }
        const double step = 1 - number("tx_drift", 0) * 1e-6;
        bool any = false;
        for (int index = 0; index < count; index++, writtenTo += step) {
            Air::Sent &sent = air.ring[std::llround(writtenTo) % RING];
            sent.at = std::llround(writtenTo);
            for (size_t stream = 0; stream < streams; stream++) sent.value[stream] = static_cast<const Sample *>(buffers[stream])[index];
            last = sent.value[0];
            any |= last != Sample();
        }
        if (any != sounding) log((sounding = any) ? "sounding" : "silent");
        inBurst = !(flags & SOAPY_SDR_END_BURST);
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override {
        if (!number("reports", 1)) return SOAPY_SDR_NOT_SUPPORTED;
        if (reports.empty()) return SOAPY_SDR_TIMEOUT;
        const int report = reports.front();
        reports.pop_front();
        return report;
    }
};

SoapySDR::KwargsList find(const Args &wanted) {
    Args found = wanted;
    found.emplace("serial", "1");
    found.emplace("label", "Loopback SDR");
    if (wanted.count("folder") && std::ifstream(wanted.at("folder") + "/unplugged")) return {};
    return {found};
}

SoapySDR::Device *make(const Args &args) {
    if (args.count("busy")) throw std::runtime_error("the device is busy");
    return new Loopback(args);
}

SoapySDR::Registry registration("loopback", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace

extern "C" double loopback_now() { return now(); }
extern "C" void loopback_pass(double seconds) { simulatedNow += seconds; }
