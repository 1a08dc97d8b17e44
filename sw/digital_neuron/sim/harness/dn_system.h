// dn_top with the reference memory and a host. It comes out of reset when it is constructed.
//
// Plusargs: +latency=CLOCKS (16 if absent), +max_burst=BEATS (256), and those of dn_clocked.h. Time
// passes only within these calls. Whatever the RTL must never do throws std::runtime_error.
#ifndef DN_SYSTEM_H
#define DN_SYSTEM_H

#include "dn_clocked.h"
#include "dn_memory.h"

namespace dn {

class System : public Clocked {
public:
    Memory memory;

    System(int argc, char** argv)
        : Clocked(argc, argv),
          memory(std::stoul(plusarg("latency", "16")), std::stoul(plusarg("max_burst", "256"))) {
        reset();
    }

    // Hold reset for one clock, which is all that the design may need.
    void reset() {
        Vtop& t = top();
        t.s_axil_awvalid = t.s_axil_wvalid = t.s_axil_arvalid = 0;
        t.s_axil_bready = t.s_axil_rready = 1;
        t.s_axil_wstrb = 0xF;
        memory.reset();
        memory.drive(t, now());
        t.rst_ni = 0;
        settle();
        edge();
        t.rst_ni = 1;
    }

    void tick() {
        Vtop& t = top();
        memory.drive(t, now());
        settle();
        memory.sample(t, now());
        const bool aw = t.s_axil_awready, w = t.s_axil_wready, ar = t.s_axil_arready;
        edge();
        if (aw) t.s_axil_awvalid = 0;
        if (w) t.s_axil_wvalid = 0;
        if (ar) t.s_axil_arvalid = 0;
    }

    // Write a register. False if the write was refused.
    bool write(uint32_t offset, uint32_t value) {
        Vtop& t = top();
        t.s_axil_awaddr = offset;
        t.s_axil_wdata = value;
        t.s_axil_awvalid = t.s_axil_wvalid = 1;
        if (!run_until(t.s_axil_bvalid, PATIENCE)) fail("no answer to a register write", offset);
        const bool accepted = t.s_axil_bresp == 0;
        tick();
        return accepted;
    }

    uint32_t read(uint32_t offset) {
        Vtop& t = top();
        t.s_axil_araddr = offset;
        t.s_axil_arvalid = 1;
        if (!run_until(t.s_axil_rvalid, PATIENCE)) fail("no answer to a register read", offset);
        if (t.s_axil_rresp) fail("a register read was refused", offset);
        const uint32_t value = t.s_axil_rdata;
        tick();
        return value;
    }

    // Run until the interrupt. False if it has not come after `limit` clocks.
    bool wait_for_interrupt(uint64_t limit) { return run_until(top().irq_o, limit); }

private:
    static constexpr uint64_t PATIENCE = 100;

    bool run_until(const uint8_t& signal, uint64_t limit) {
        for (; !signal && limit; --limit) tick();
        return signal;
    }
};

}  // namespace dn

#endif
