// Runs a combinational netlist, whose deck is the argument. For each clock it reads a byte for each
// input bit, and writes the energy as a float and then a byte for each output bit.
#include <cstdio>
#include <numeric>

#include "dn_gates.h"

int main(int, char** argv) {
    dn::Deck deck(argv[1]);
    dn::Gates gates(deck);
    dn::Gates::Values inputs(gates.input_nets.size()), before;
    while (std::fread(inputs.data(), inputs.size(), 1, stdin)) {
        for (size_t i = 0; i < inputs.size(); ++i) gates.set(gates.input_nets[i], inputs[i]);
        gates.settle(nullptr);
        std::vector<float> blocks(gates.blocks);
        if (!before.empty()) gates.replay(before, blocks.data());
        before = gates.values();
        const float energy = std::accumulate(blocks.begin(), blocks.end(), 0.0f);
        std::fwrite(&energy, sizeof energy, 1, stdout);
        for (uint32_t net : gates.output_nets) std::putchar(gates[net]);
    }
}
