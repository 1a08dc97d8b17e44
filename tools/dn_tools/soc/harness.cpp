// Clocks the SoC until its firmware exits, and prints what its UART sends.
// The one argument is the most clocks that it may take.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <memory>

#include "Vtop.h"
#include "verilated.h"

double sc_time_stamp() { return 0; }  // Verilator's runtime links against it.

int main(int, char** argv) {
    constexpr uint64_t kResetClocks = 8;
    const uint64_t limit = std::strtoull(argv[1], nullptr, 10);
    VerilatedContext context;
    context.threads(1);
    const auto soc = std::make_unique<Vtop>(&context);
    std::setvbuf(stdout, nullptr, _IOLBF, 0);
    soc->serial_source_ready = 1;

    for (uint64_t now = 0; now < limit; ++now) {
        soc->reset = now < kResetClocks;
        soc->clock = 0;
        soc->eval();
        if (!soc->reset && soc->serial_source_valid) std::putchar(soc->serial_source_data);
        if (!soc->reset && soc->exited) {
            const int status = static_cast<int32_t>(soc->exit_status);
            if (status) std::fprintf(stderr, "the firmware exited with status %d\n", status);
            return status != 0;
        }
        soc->clock = 1;
        soc->eval();
    }
    std::fprintf(stderr, "the firmware had not exited after %s clocks; --clocks allows more\n", argv[1]);
    return 1;
}
