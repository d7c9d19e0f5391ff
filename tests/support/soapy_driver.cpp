// A SoapySDR driver for the tests. It receives from the file `rx` and transmits into the file `tx`.
// Every fifth call times out, and `drop` samples are lost once, after `after`, as an overflow.
// Like a USRP, it may divide a `master` clock, and report `events`: one underflow, and the end of a burst.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <fstream>
#include <thread>
#include <utility>

class FileRadio : public SoapySDR::Device {
    SoapySDR::Kwargs args;
    std::ifstream rx;
    std::ofstream tx;
    double rate = 1e6;
    long long position = 0, calls = 0;
    bool dropped = false, starved = false, ended = false;

public:
    explicit FileRadio(const SoapySDR::Kwargs &given) : args(given) {}
    size_t getNumChannels(int) const override { return 1; }
    void setSampleRate(int, size_t, double wanted) override {
        const double master = args.count("master") ? std::stod(args["master"]) : 0;
        rate = master ? master / std::round(master / wanted) : std::min(wanted, 10e6);
    }
    double getSampleRate(int, size_t) const override { return rate; }
    void setFrequency(int, size_t, double hertz, const SoapySDR::Kwargs &) override {
        std::ofstream("tuned") << static_cast<long long>(hertz);
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &) override {
        if (direction == SOAPY_SDR_RX) rx.open(args["rx"], std::ios::binary);
        else tx.open(args["tx"], std::ios::binary);
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    void closeStream(SoapySDR::Stream *) override { tx.close(); }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t count, int &flags, long long &time,
                   long timeout) override {
        if (args.count("broken")) return SOAPY_SDR_STREAM_ERROR;
        if (++calls % 5 == 0) return SOAPY_SDR_TIMEOUT;
        if (!dropped && args.count("drop") && position >= std::stoll(args["after"])) {
            dropped = true;
            position += std::stoll(args["drop"]);
            rx.seekg(8 * position);
            return SOAPY_SDR_OVERFLOW;
        }
        rx.read(static_cast<char *>(buffers[0]), 8 * std::min<size_t>(count, 4099));
        const int got = rx.gcount() / 8;
        if (got == 0) {
            std::this_thread::sleep_for(std::chrono::microseconds(timeout));
            return SOAPY_SDR_TIMEOUT;
        }
        flags = args.count("clock") ? SOAPY_SDR_HAS_TIME : 0;
        time = static_cast<long long>(position * 1e9 / rate);
        position += got;
        return got;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t count, int &flags, long long,
                    long) override {
        if (++calls % 5 == 0 && !args.count("events")) return calls % 2 ? SOAPY_SDR_TIMEOUT : SOAPY_SDR_UNDERFLOW;
        const size_t taken = std::min<size_t>(count, 1001);
        tx.write(static_cast<const char *>(buffers[0]), 8 * taken);
        starved |= calls == 4;
        ended = taken == count && (flags & SOAPY_SDR_END_BURST);
        return taken;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &, long) override {
        if (!args.count("events")) return SOAPY_SDR_NOT_SUPPORTED;
        if (std::exchange(starved, false)) return SOAPY_SDR_UNDERFLOW;
        if (!std::exchange(ended, false)) return SOAPY_SDR_TIMEOUT;
        std::ofstream("burst-ended");
        flags = SOAPY_SDR_END_BURST;
        return 0;
    }
};

static SoapySDR::Registry registry(
    "filetest", [](const SoapySDR::Kwargs &args) { return SoapySDR::KwargsList{args}; },
    [](const SoapySDR::Kwargs &args) -> SoapySDR::Device * { return new FileRadio(args); }, SOAPY_SDR_ABI_VERSION);
