// A Verilated top level with a clock, and a waveform if it was built with --trace.
//
// Plusargs: +waves=FILE, and Verilator's own, such as +verilator+rand+reset+2 with
// +verilator+seed+N for a random initial state. Include it from one source file of a program.
#ifndef DN_CLOCKED_H
#define DN_CLOCKED_H

#include <cstdint>
#include <memory>
#include <string>

#include "Vtop.h"
#include "verilated.h"
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

double sc_time_stamp() { return 0; }  // Verilator's runtime links against it.

namespace dn {

class Clocked {
public:
    Clocked(int argc, char** argv) {
        context_.threads(1);
        context_.commandArgs(argc, argv);
        context_.traceEverOn(VM_TRACE);
        top_ = std::make_unique<Vtop>(&context_);
#if VM_TRACE
        top_->trace(&waves_, 99);
        waves_.open(plusarg("waves", "waves.vcd").c_str());
#endif
    }

    ~Clocked() {
        top_->final();
#if VM_TRACE
        waves_.close();
#endif
    }

    Vtop& top() { return *top_; }

    // Clocks since the start of the simulation.
    uint64_t now() const { return now_; }

    // The value of +name=value.
    std::string plusarg(const std::string& name, const std::string& otherwise) {
        const std::string match = context_.commandArgsPlusMatch((name + "=").c_str());
        return match.empty() ? otherwise : match.substr(name.size() + 2);
    }

    // The first half of a clock: afterwards the outputs are what the next edge will see.
    void settle() { evaluate(0); }

    void edge() {
        evaluate(1);
        ++now_;
    }

private:
    void evaluate(uint8_t level) {
        top_->clk_i = level;
        top_->eval();
#if VM_TRACE
        waves_.dump(2 * now_ + level);
#endif
    }

    VerilatedContext context_;
    std::unique_ptr<Vtop> top_;
#if VM_TRACE
    VerilatedVcdC waves_;
#endif
    uint64_t now_ = 0;
};

}  // namespace dn

#endif
