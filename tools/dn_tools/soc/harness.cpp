// Clocks the SoC until its firmware exits. Its UART is standard input and output.
// The arguments are the system's megahertz, the accelerator's, and the most clocks that it may take.
#include <poll.h>
#include <unistd.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <memory>

#include "Vtop.h"
#include "verilated.h"

double sc_time_stamp() { return 0; }  // Verilator's runtime links against it.

namespace {

// The UART, with no serialiser. It calls the operating system only now and then.
class Serial {
  public:
    // Just before each rising edge of the system's clock.
    void clock(Vtop& soc) {
        if (soc.serial_source_valid) std::putchar(soc.serial_source_data);
        if (soc.serial_sink_valid && soc.serial_sink_ready) ++taken_;
        if (++clocks_ % kClocksBetweenCalls) return;
        std::fflush(stdout);
        pollfd input = {STDIN_FILENO, POLLIN, 0};
        if (taken_ >= count_ && poll(&input, 1, 0) > 0) {
            count_ = read(STDIN_FILENO, bytes_, sizeof bytes_);
            taken_ = 0;
        }
    }

    void offer(Vtop& soc) const {
        soc.serial_source_ready = 1;
        soc.serial_sink_valid = taken_ < count_;
        soc.serial_sink_data = taken_ < count_ ? bytes_[taken_] : 0;
    }

  private:
    static constexpr uint64_t kClocksBetweenCalls = 256;
    uint64_t clocks_ = 0;
    uint8_t bytes_[4096];
    ssize_t count_ = 0, taken_ = 0;
};

}  // namespace

int main(int, char** argv) {
    constexpr uint64_t kResetClocks = 8;
    // In units that make both periods whole, each is the other clock's rate.
    const uint64_t accelerator_period = std::strtoull(argv[1], nullptr, 10);
    const uint64_t system_period = std::strtoull(argv[2], nullptr, 10);
    const uint64_t limit = std::strtoull(argv[3], nullptr, 10);
    VerilatedContext context;
    context.threads(1);
    const auto soc = std::make_unique<Vtop>(&context);
    Serial serial;

    for (uint64_t system = 0, accelerator = 0; accelerator < limit;) {
        const bool system_rises = system * system_period <= accelerator * accelerator_period;
        const bool accelerator_rises = system * system_period >= accelerator * accelerator_period;
        soc->reset = system < kResetClocks;
        soc->clock = soc->accelerator_clock = 0;
        serial.offer(*soc);
        soc->eval();
        if (system_rises && !soc->reset) {
            serial.clock(*soc);
            if (soc->exited) {
                const int status = static_cast<int32_t>(soc->exit_status);
                if (status) std::fprintf(stderr, "the firmware exited with status %d\n", status);
                return status != 0;
            }
        }
        soc->clock = system_rises;
        soc->accelerator_clock = accelerator_rises;
        soc->eval();
        system += system_rises;
        accelerator += accelerator_rises;
    }
    std::fprintf(stderr, "the firmware had not exited after %s clocks; --clocks allows more\n", argv[3]);
    return 1;
}
