// The reference memory: the AXI4 slave against which clocks are counted.
//
// AR, AW and W are always ready. A burst's first read beat is valid `latency` clocks after its AR
// handshake, then one follows each clock, bursts in order. B is valid `latency` clocks after the
// last W beat. Only what has been mapped exists: a read of anything else gets DECERR. A write
// outside the writable regions, or a malformed burst, throws. On request it stalls at random.
#ifndef DN_MEMORY_H
#define DN_MEMORY_H

#include <cstdint>
#include <cstdio>
#include <cstring>
#include <deque>
#include <random>
#include <stdexcept>
#include <vector>

#include "Vtop.h"

namespace dn {

[[noreturn]] inline void fail(const char* what, uint32_t address) {
    char text[160];
    std::snprintf(text, sizeof text, "%s at 0x%08x", what, address);
    throw std::runtime_error(text);
}

class Memory {
public:
    Memory(unsigned latency, unsigned max_burst) : latency_(latency), max_burst_(max_burst) {}

    // Add a region. It starts full of junk, so that nothing can come to rely on zeros.
    void map(uint32_t address, uint32_t size, bool writable) {
        regions_.push_back({address, writable, std::vector<uint8_t>(size, JUNK)});
    }

    void unmap_all() { regions_.clear(); }

    // From now on each channel goes and stops in a rhythm that `seed` decides. 0 ends the stalls.
    void stall(uint32_t seed) {
        stalling_ = seed;
        random_.seed(seed);
        for (Rhythm& channel : rhythms_) {
            const bool steady = !seed || random_() % 2;
            channel = {steady ? 0 : 2u << random_() % 6, 1u << random_() % 6, true};
        }
    }

    // The host's way in: `size` bytes that lie within one region.
    uint8_t* at(uint32_t address, uint32_t size) {
        uint8_t* bytes = find(address, size, false);
        if (!bytes) fail("the host reached for unmapped memory", address);
        return bytes;
    }

    // Forget the bursts under way, as on reset.
    void reset() {
        reads_.clear();
        writes_.clear();
        beats_.clear();
        responses_.clear();
        offered_ = answering_ = false;
    }

    // Set the master's inputs for clock `now`.
    void drive(Vtop& top, uint64_t now) {
        if (stalling_)
            for (Rhythm& channel : rhythms_) channel.step(random_());
        top.m_axi_arready = rhythms_[AR].going;
        top.m_axi_awready = rhythms_[AW].going;
        top.m_axi_wready = rhythms_[W].going;
        top.m_axi_rid = top.m_axi_bid = 0;
        top.m_axi_bresp = OKAY;
        top.m_axi_bvalid =
            answering_ || (rhythms_[B].going && !responses_.empty() && responses_.front() <= now);
        top.m_axi_rvalid =
            offered_ || (rhythms_[R].going && !reads_.empty() && reads_.front().due <= now);
        if (top.m_axi_rvalid && !offered_) {
            const uint8_t* bytes = find(reads_.front().address, BEAT, false);
            if (bytes) std::memcpy(top.m_axi_rdata.data(), bytes, BEAT);
            top.m_axi_rresp = bytes ? OKAY : DECERR;
            top.m_axi_rlast = reads_.front().beats == 1;
        }
    }

    // Take the handshakes of clock `now`, just before its closing edge.
    void sample(const Vtop& top, uint64_t now) {
        offered_ = top.m_axi_rvalid && !top.m_axi_rready;
        answering_ = top.m_axi_bvalid && !top.m_axi_bready;
        if (top.m_axi_rvalid && top.m_axi_rready) advance(reads_);
        if (top.m_axi_bvalid && top.m_axi_bready) responses_.pop_front();
        if (top.m_axi_arvalid && top.m_axi_arready)
            reads_.push_back(
                burst(top.m_axi_araddr, top.m_axi_arlen, top.m_axi_arsize, top.m_axi_arburst, now));
        if (top.m_axi_awvalid && top.m_axi_awready)
            writes_.push_back(
                burst(top.m_axi_awaddr, top.m_axi_awlen, top.m_axi_awsize, top.m_axi_awburst, now));
        if (top.m_axi_wvalid && top.m_axi_wready) {
            beats_.push_back({{}, top.m_axi_wstrb, top.m_axi_wlast != 0});
            std::memcpy(beats_.back().bytes, top.m_axi_wdata.data(), BEAT);
        }
        while (!writes_.empty() && !beats_.empty()) commit(now);
    }

private:
    static constexpr uint32_t BEAT = 16, LOG2_BEAT = 4, PAGE = 4096;
    static constexpr uint8_t OKAY = 0, DECERR = 3, INCR = 1, JUNK = 0xA5;

    enum Channel { AR, R, AW, W, B, CHANNELS };

    // The mean clocks for which a channel goes (0: for ever), and for which it stops.
    struct Rhythm {
        uint32_t goes = 0, stops = 1;
        bool going = true;

        void step(uint32_t draw) {
            if (goes && draw % (going ? goes : stops) == 0) going = !going;
        }
    };
    struct Region {
        uint32_t address;
        bool writable;
        std::vector<uint8_t> bytes;
    };
    struct Burst {
        uint32_t address, beats;
        uint64_t due;
    };
    struct Beat {
        uint8_t bytes[BEAT];
        uint16_t strobes;
        bool last;
    };

    uint8_t* find(uint32_t address, uint32_t size, bool writing) {
        for (Region& region : regions_) {
            if (address < region.address || (writing && !region.writable)) continue;
            const uint64_t offset = address - region.address;
            if (offset + size <= region.bytes.size()) return region.bytes.data() + offset;
        }
        return nullptr;
    }

    Burst burst(uint32_t address, uint32_t len, unsigned size, unsigned kind, uint64_t now) const {
        if (size != LOG2_BEAT || kind != INCR || address % BEAT)
            fail("the RTL issued a burst that is not of whole, rising beats", address);
        if (address % PAGE + (len + 1) * BEAT > PAGE)
            fail("the RTL issued a burst across a 4 KB boundary", address);
        if (address / BEAT % max_burst_ + len >= max_burst_)
            fail("the RTL issued a burst across a multiple of MAX_BURST", address);
        return {address, len + 1, now + latency_};
    }

    static void advance(std::deque<Burst>& bursts) {
        bursts.front().address += BEAT;
        if (--bursts.front().beats == 0) bursts.pop_front();
    }

    // Write the oldest W beat to the oldest burst. Data may arrive before its address.
    void commit(uint64_t now) {
        const Beat& beat = beats_.front();
        const uint32_t address = writes_.front().address;
        if (beat.last != (writes_.front().beats == 1)) fail("the RTL misplaced WLAST", address);
        for (uint32_t i = 0; i < BEAT; ++i) {
            if (!(beat.strobes >> i & 1)) continue;
            uint8_t* byte = find(address + i, 1, true);
            if (!byte) fail("the RTL wrote outside its buffers", address + i);
            *byte = beat.bytes[i];
        }
        if (beat.last) responses_.push_back(now + latency_);
        beats_.pop_front();
        advance(writes_);
    }

    const unsigned latency_, max_burst_;
    std::vector<Region> regions_;
    std::deque<Burst> reads_, writes_;
    std::deque<Beat> beats_;
    std::deque<uint64_t> responses_;
    bool offered_ = false;    // A read beat waits for RREADY, and must not change.
    bool answering_ = false;  // The same for a write response.
    bool stalling_ = false;
    std::mt19937 random_;
    Rhythm rhythms_[CHANNELS];
};

}  // namespace dn

#endif
