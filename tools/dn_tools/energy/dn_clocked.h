// A netlist in place of Verilator's model: it stands in for the harness's file of this name.
//
// Plusargs: +deck=FILE, +log=FILE and +stride=N. Flip-flops and RAMs start with random bits. From the
// first interrupt on, the log gets a row of floats for each clock, as energy/simulation.py reads it.
// One clock in every N, drawn at random, is played again with delays.
#ifndef DN_CLOCKED_H
#define DN_CLOCKED_H

#include <map>
#include <random>

#include "Vtop.h"
#include "dn_gates.h"

namespace dn {

class Clocked {
    // The flip-flops behind one clock gate. The first domain has no gate.
    struct Domain {
        uint32_t enable, flip_flops;
    };
    struct FlipFlop {
        uint32_t data, output;
    };
    struct Shape {
        uint32_t words, bits, lanes, meter;
    };
    struct Macro {
        float bits, read, write;
    };
    struct Ram {
        Shape shape;
        std::vector<Macro> macros;
        std::vector<uint32_t> write, waddr, wdata, read, raddr, rdata;
        Gates::Values content;
    };
    enum Column { IRQ, REPLAYED, CLOCK_ENERGY, CLOCKED, FIRST_BLOCK };
    enum Reading { READ_BITS, READ_ENERGY, WRITE_BITS, WRITE_ENERGY, READINGS };

public:
    Clocked(int argc, char** argv)
        : arguments_(argv, argv + argc),
          deck_(plusarg("deck", "")),
          gates_(deck_),
          domains_(deck_.next<Domain>()),
          pulse_energies_(deck_.next<float>()),
          flip_flops_(deck_.next<FlipFlop>()),
          log_(plusarg("log", ""), std::ios::binary),
          stride_(std::stoul(plusarg("stride", "1"))) {
        uint32_t meters = 0;
        for (const Shape& shape : deck_.next<Shape>()) {
            auto nets = [&] { return deck_.next<uint32_t>(); };
            rams_.push_back({shape, deck_.next<Macro>(), nets(), nets(), nets(), nets(), nets(),
                             nets(), Gates::Values(size_t{shape.words} * shape.bits)});
            for (uint8_t& bit : rams_.back().content) bit = random_() & 1;
            for (uint32_t net : rams_.back().rdata) gates_.set(net, random_() & 1);
            meters = std::max(meters, shape.meter + 1);
        }
        for (const FlipFlop& each : flip_flops_) gates_.set(each.output, random_() & 1);
        row_.resize(FIRST_BLOCK + 2 * gates_.blocks + READINGS * meters);
    }

    Vtop& top() { return top_; }
    uint64_t now() const { return now_; }

    std::string plusarg(const std::string& name, const std::string& otherwise) {
        const std::string start = "+" + name + "=";
        for (const std::string& argument : arguments_)
            if (argument.rfind(start, 0) == 0) return argument.substr(start.size());
        return otherwise;
    }

    // A netlist has no back door.
    std::map<std::string, uint32_t*> opened(const char*) { return {}; }

    void settle() {
        const uint32_t* net = gates_.input_nets.data();
        for (const Vtop::Port& port : top_.inputs)
            for (unsigned i = 0; i < port.bits; ++i) gates_.set(*net++, port.bytes()[i / 8] >> i % 8 & 1);
        propagate();
    }

    void edge() {
        turn_row();
        changes_.clear();
        clock_flip_flops();
        for (Ram& ram : rams_) clock(ram);
        for (auto [net, value] : changes_) gates_.set(net, value);
        propagate();
        ++now_;
    }

private:
    void propagate() {
        gates_.settle(logging_ ? &row_[FIRST_BLOCK] : nullptr);
        const uint32_t* net = gates_.output_nets.data();
        for (const Vtop::Port& port : top_.outputs) {
            std::fill_n(port.bytes(), (port.bits + 7) / 8, 0);
            for (unsigned i = 0; i < port.bits; ++i) port.bytes()[i / 8] |= gates_[*net++] << i % 8;
        }
    }

    // A row runs from just before one edge to just before the next.
    void turn_row() {
        if (row_[REPLAYED]) gates_.replay(before_, &row_[FIRST_BLOCK + gates_.blocks]);
        row_[IRQ] = top_.irq_o;
        if (logging_) log_.write(reinterpret_cast<char*>(row_.data()), row_.size() * sizeof(float));
        logging_ |= top_.irq_o && top_.rst_ni;
        std::fill(row_.begin(), row_.end(), 0);
        if (now_ % stride_ == 0) drawn_ = now_ + draws_() % stride_;
        row_[REPLAYED] = logging_ && !top_.irq_o && now_ == drawn_;
        if (row_[REPLAYED]) before_ = gates_.values();
    }

    void clock_flip_flops() {
        const FlipFlop* next = flip_flops_.data();
        for (size_t i = 0; i < domains_.size(); next += domains_[i++].flip_flops) {
            if (!gates_[domains_[i].enable]) continue;
            row_[CLOCK_ENERGY] += pulse_energies_[i];
            row_[CLOCKED] += domains_[i].flip_flops;
            for (const FlipFlop* each = next; each < next + domains_[i].flip_flops; ++each)
                changes_.emplace_back(each->output, gates_[each->data]);
        }
    }

    // A read wakes the whole row of macros, and a write those that hold a lane that is written. A
    // read of a word that is being written gives junk, as does one beyond the last word.
    void clock(Ram& ram) {
        const auto [words, bits, lanes, meter] = ram.shape;
        float* readings = &row_[FIRST_BLOCK + 2 * gates_.blocks + READINGS * meter];
        const uint32_t waddr = number(ram.waddr), raddr = number(ram.raddr);
        const bool writing = number(ram.write, 0), reading = gates_[ram.read[0]];
        const bool junk = raddr >= words || (writing && waddr == raddr);
        uint32_t first = 0;
        for (size_t i = 0; (reading || writing) && i < ram.macros.size(); ++i) {
            const Macro& macro = ram.macros[i];
            const uint32_t past = std::min(first + uint32_t(macro.bits), bits);
            bool written = false;
            for (uint32_t bit = first; bit < past; ++bit) {
                if (reading)
                    changes_.emplace_back(ram.rdata[bit], junk ? random_() & 1 : ram.content[raddr * bits + bit]);
                if (!writing || !gates_[ram.write[bit / (bits / lanes)]]) continue;
                written = true;
                if (waddr < words) ram.content[waddr * bits + bit] = gates_[ram.wdata[bit]];
            }
            readings[READ_BITS] += reading * (past - first);
            readings[READ_ENERGY] += reading * macro.read;
            readings[WRITE_BITS] += written * (past - first);
            readings[WRITE_ENERGY] += written * macro.write;
            first = past;
        }
    }

    // The nets as a binary number, or with a `step` of 0 whether any is set.
    uint32_t number(const std::vector<uint32_t>& nets, unsigned step = 1) const {
        uint32_t value = 0;
        for (size_t i = 0; i < nets.size(); ++i) value |= gates_[nets[i]] << step * i;
        return value;
    }

    const std::vector<std::string> arguments_;
    Deck deck_;
    Gates gates_;
    const std::vector<Domain> domains_;
    const std::vector<float> pulse_energies_;
    const std::vector<FlipFlop> flip_flops_;
    std::vector<Ram> rams_;
    std::ofstream log_;
    const uint64_t stride_;
    Vtop top_{};
    std::mt19937 random_, draws_;
    std::vector<std::pair<uint32_t, uint8_t>> changes_;
    std::vector<float> row_;
    Gates::Values before_;
    uint64_t now_ = 0, drawn_ = 0;
    bool logging_ = false;
};

}  // namespace dn

#endif
