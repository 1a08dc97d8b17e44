// Lets another process be the host of a dn::System: see machine.py.
//
// Each command on standard input is a line "NAME A B"; `store` is followed by B bytes. Replies are
// binary, on the descriptor +replies=N, so that nothing the RTL prints can be taken for one.
#include <cinttypes>

#include "dn_system.h"

namespace {

void reply(std::FILE* replies, const void* bytes, size_t size) {
    std::fwrite(bytes, 1, size, replies);
    std::fflush(replies);
}

void reply(std::FILE* replies, uint32_t word) { reply(replies, &word, sizeof word); }

void obey(dn::System& system, const std::string& name, uint64_t a, uint64_t b, std::FILE* replies) {
    if (name == "map" || name == "map_writable") {
        system.memory.map(a, b, name == "map_writable");
    } else if (name == "unmap") {
        system.memory.unmap_all();
    } else if (name == "store") {
        if (std::fread(system.memory.at(a, b), 1, b, stdin) != b) dn::fail("data ended early", a);
    } else if (name == "load") {
        reply(replies, system.memory.at(a, b), b);
    } else if (name == "write") {
        if (!system.write(a, b)) dn::fail("a register write was refused", a);
    } else if (name == "read") {
        reply(replies, system.read(a));
    } else if (name == "wait") {
        reply(replies, system.wait_for_interrupt(a));
    } else if (name == "stall") {
        system.memory.stall(a);
    } else if (name == "skip_counters" || name == "skip_watchdog") {
        const auto registers = system.opened(name == "skip_counters" ? "count_q" : "stalled_q");
        if (registers.empty()) throw std::runtime_error(name + " finds no such register");
        for (const auto& each : registers) *each.second += a;
    } else if (name == "activity") {
        std::string text;
        for (const auto& [path, count] : system.opened("dn_count"))
            text += path + " " + std::to_string(*count) + "\n";
        reply(replies, text.size());
        reply(replies, text.data(), text.size());
    } else if (name == "reset") {
        system.reset();
    } else {
        throw std::runtime_error("unknown command " + name);
    }
}

}  // namespace

int main(int argc, char** argv) {
    try {
        dn::System system(argc, argv);
        std::FILE* replies = fdopen(std::stoi(system.plusarg("replies", "1")), "wb");
        char name[16];
        uint64_t a, b;
        while (std::scanf("%15s %" SCNu64 " %" SCNu64 "%*c", name, &a, &b) == 3)
            obey(system, name, a, b, replies);
    } catch (const std::exception& error) {
        std::fprintf(stderr, "%s\n", error.what());
        return 1;
    }
    return 0;
}
