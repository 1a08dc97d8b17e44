// The file in which switching.py hands over a netlist: arrays, each after its size in bytes.
#ifndef DN_DECK_H
#define DN_DECK_H

#include <cstdint>
#include <fstream>
#include <string>
#include <vector>

namespace dn {

class Deck {
public:
    explicit Deck(const std::string& path) {
        file_.exceptions(std::ios::failbit | std::ios::badbit);
        file_.open(path, std::ios::binary);
    }

    template <typename Item>
    std::vector<Item> next() {
        uint64_t bytes;
        file_.read(reinterpret_cast<char*>(&bytes), sizeof bytes);
        std::vector<Item> items(bytes / sizeof(Item));
        file_.read(reinterpret_cast<char*>(items.data()), bytes);
        return items;
    }

private:
    std::ifstream file_;
};

}  // namespace dn

#endif
