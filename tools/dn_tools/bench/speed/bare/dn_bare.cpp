// Clocks dn_bare +clocks=N times, with new inputs and weights every time.
#include <cstring>
#include <random>
#include <vector>

#include "dn_clocked.h"

int main(int argc, char** argv) {
    dn::Clocked bare(argc, argv);
    Vtop& top = bare.top();

    // Drawn beforehand, so that the time is the datapath's and not the generator's.
    constexpr size_t STARTS = 256;
    std::vector<uint32_t> noise(STARTS + sizeof top.code_i);
    std::mt19937 draw;
    for (uint32_t& word : noise) word = draw();

    for (uint64_t left = std::stoull(bare.plusarg("clocks", "0")); left; --left) {
        std::memcpy(top.x_i.data(), &noise[left % STARTS], sizeof top.x_i);
        std::memcpy(top.code_i.data(), &noise[~left % STARTS], sizeof top.code_i);
        bare.settle();
        bare.edge();
    }
}
