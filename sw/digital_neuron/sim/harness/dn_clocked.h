// A Verilated top level with a clock, and a waveform if it was built with --trace.
//
// Plusargs: +waves=FILE, of the clocks from +first_wave=N to +last_wave=N, and Verilator's own, such
// as +verilator+rand+reset+2 with +verilator+seed+N for a random initial state. A clock is two units
// of time. Include it from one source file of a program.
#ifndef DN_CLOCKED_H
#define DN_CLOCKED_H

#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "Vtop.h"
#include "verilated.h"
#include "verilated_syms.h"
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
        first_wave_ = std::stoull(plusarg("first_wave", "0"));
        last_wave_ = std::stoull(plusarg("last_wave", std::to_string(UINT64_MAX)));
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

    // Every 32-bit register of this name that back_door.vlt has opened, by the path of its scope.
    std::map<std::string, uint32_t*> opened(const char* name) {
        std::map<std::string, uint32_t*> found;
        for (const auto& scope : *context_.scopeNameMap()) {
            const VerilatedVar* variable = scope.second->varFind(name);
            if (variable && variable->vltype() == VLVT_UINT32)
                found[scope.first] = static_cast<uint32_t*>(variable->datap());
        }
        return found;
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
        context_.time(2 * now_ + level);
        top_->eval();
#if VM_TRACE
        if (first_wave_ <= now_ && now_ <= last_wave_) waves_.dump(context_.time());
#endif
    }

    VerilatedContext context_;
    std::unique_ptr<Vtop> top_;
#if VM_TRACE
    VerilatedVcdC waves_;
    uint64_t first_wave_, last_wave_;
#endif
    uint64_t now_ = 0;
};

}  // namespace dn

#endif
