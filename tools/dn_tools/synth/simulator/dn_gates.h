// The gates of a netlist, in two states. It settles them with no delays, which is quick, and can
// play a change again with each gate's delays, which finds the glitches.
//
// The first nets are sources, and the rest are the outputs of the gates, each after its inputs.
// Nets go in chunks of 64, and a chunk is passed over unless one of its inputs has changed.
#ifndef DN_GATES_H
#define DN_GATES_H

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <utility>

#include "dn_deck.h"

namespace dn {

class Gates {
    static constexpr unsigned PINS = 4, CHUNK = 64;
    using Inputs = std::array<uint32_t, PINS>;
    struct Costs {
        float delay[PINS][2], energy[PINS][2];  // by the input that moved, and the output's edge
    };
    struct Fanout {
        uint64_t nets;
        uint32_t chunk;
    };
    struct Wave {
        uint32_t first, past;  // in flips_
    };

    const std::vector<Inputs> inputs_;
    const std::vector<uint16_t> truths_;
    const std::vector<Costs> costs_;
    const std::vector<std::array<float, 2>> launches_;  // when each source falls or rises
    const std::vector<float> energies_;                 // of each net's mean edge
    const std::vector<uint8_t> blocks_;                 // in which each net's energy counts

public:
    using Values = std::vector<uint8_t>;
    const std::vector<uint32_t> input_nets, output_nets;
    const unsigned blocks;

    explicit Gates(Deck& deck)
        : inputs_(deck.next<Inputs>()),
          truths_(deck.next<uint16_t>()),
          costs_(deck.next<Costs>()),
          launches_(deck.next<std::array<float, 2>>()),
          energies_(deck.next<float>()),
          blocks_(deck.next<uint8_t>()),
          input_nets(deck.next<uint32_t>()),
          output_nets(deck.next<uint32_t>()),
          blocks(*std::max_element(blocks_.begin(), blocks_.end()) + 1),
          sources_(launches_.size()),
          values_(energies_.size()),
          changed_(sources_ / CHUNK),
          stale_(values_.size() / CHUNK, true),
          fanouts_(stale_.size()),
          waves_(values_.size()) {
        values_[1] = 1;
        for (uint32_t chunk = changed_.size(); chunk < stale_.size(); ++chunk) {
            std::map<uint32_t, uint64_t> read;
            for (uint32_t net = chunk * CHUNK; net < (chunk + 1) * CHUNK; ++net)
                for (uint32_t input : inputs_[net - sources_])
                    read[input / CHUNK] |= uint64_t{1} << input % CHUNK;
            read.erase(chunk);
            for (auto [earlier, nets] : read) fanouts_[earlier].push_back({nets, chunk});
        }
    }

    uint8_t operator[](uint32_t net) const { return values_[net]; }
    const Values& values() const { return values_; }

    void set(uint32_t source, uint8_t value) {
        changed_[source / CHUNK] |= uint64_t(values_[source] ^ value) << source % CHUNK;
        values_[source] = value;
    }

    // Adds one edge of each net that changes to its block's `energy`, unless that is null.
    void settle(float* energy) {
        for (uint32_t chunk = 0; chunk < stale_.size(); ++chunk) {
            if (chunk >= changed_.size() && !std::exchange(stale_[chunk], false)) continue;
            uint64_t changed =
                chunk < changed_.size() ? std::exchange(changed_[chunk], 0) : evaluate(chunk);
            wake(chunk, changed);
            for (; energy && changed; changed &= changed - 1) {
                const uint32_t net = chunk * CHUNK + __builtin_ctzll(changed);
                energy[blocks_[net]] += energies_[net];
            }
        }
    }

    // Adds every edge on the way from the settled state `before` to the present one.
    void replay(const Values& before, float* energy) {
        flips_.clear();
        std::fill(waves_.begin(), waves_.end(), Wave{});
        for (uint32_t chunk = 0; chunk < stale_.size(); ++chunk) {
            if (chunk >= changed_.size() && !std::exchange(stale_[chunk], false)) continue;
            uint64_t moved = 0;
            for (uint32_t net = chunk * CHUNK; net < (chunk + 1) * CHUNK; ++net) {
                const uint32_t first = flips_.size();
                const float spent = net < sources_ ? launch(net, before) : respond(net, before);
                if (flips_.size() == first) continue;
                energy[blocks_[net]] += spent;
                waves_[net] = {first, uint32_t(flips_.size())};
                moved |= uint64_t{1} << net % CHUNK;
            }
            wake(chunk, moved);
        }
    }

private:
    static unsigned state(const Inputs& nets, const uint8_t* values) {
        return values[nets[0]] + 2 * values[nets[1]] + 4 * (values[nets[2]] + 2 * values[nets[3]]);
    }

    // Gives the nets that changed.
    uint64_t evaluate(uint32_t chunk) {
        const Inputs* inputs = &inputs_[chunk * CHUNK - sources_];
        const uint16_t* truths = &truths_[chunk * CHUNK - sources_];
        uint8_t *values = values_.data(), *outputs = values + chunk * CHUNK;
        uint64_t changed = 0;
#pragma GCC unroll 64
        for (unsigned i = 0; i < CHUNK; ++i) {
            const uint8_t value = truths[i] >> state(inputs[i], values) & 1;
            changed |= uint64_t(outputs[i] ^ value) << i;
            outputs[i] = value;
        }
        return changed;
    }

    void wake(uint32_t chunk, uint64_t changed) {
        if (!changed) return;
        for (const Fanout& fanout : fanouts_[chunk])
            stale_[fanout.chunk] |= (changed & fanout.nets) != 0;
    }

    float launch(uint32_t net, const Values& before) {
        if (before[net] != values_[net]) flips_.push_back(launches_[net][values_[net]]);
        return energies_[net];
    }

    // A pulse that is shorter than the gate's delay does not pass it, as in a Verilog simulator.
    float respond(uint32_t net, const Values& before) {
        const uint32_t gate = net - sources_;
        const Inputs& inputs = inputs_[gate];
        Wave waves[PINS];
        uint32_t left = 0;
        for (unsigned pin = 0; pin < PINS; ++pin) {
            waves[pin] = waves_[inputs[pin]];
            left += waves[pin].past - waves[pin].first;
        }
        if (!left) return 0;

        unsigned now = state(inputs, before.data()), output = before[net], asked = output;
        float due = 0, cost = 0, spent = 0;
        auto arrive = [&] {
            flips_.push_back(due);
            output = asked;
            spent += cost;
        };
        for (; left; --left) {
            unsigned pin = 0;
            float time = INFINITY;
            for (unsigned other = 0; other < PINS; ++other) {
                const Wave& wave = waves[other];
                if (wave.first < wave.past && flips_[wave.first] < time)
                    pin = other, time = flips_[wave.first];
            }
            ++waves[pin].first;
            now ^= 1 << pin;
            if ((truths_[gate] >> now & 1) == asked) continue;
            if (asked != output && due <= time) arrive();
            asked ^= 1;
            due = time + costs_[gate].delay[pin][asked];
            cost = costs_[gate].energy[pin][asked];
        }
        if (asked != output) arrive();
        return spent;
    }

    const uint32_t sources_;
    Values values_;
    std::vector<uint64_t> changed_;  // for each chunk of sources
    std::vector<uint8_t> stale_;     // for each chunk
    std::vector<std::vector<Fanout>> fanouts_;
    std::vector<Wave> waves_;
    std::vector<float> flips_;
};

}  // namespace dn

#endif
