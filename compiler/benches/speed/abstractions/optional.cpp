// The twin of optional.merc.
#include <cstdint>
#include <cstdio>
#include <optional>

static uint64_t tables[64][64];

static std::optional<uint64_t> entry_at(uint64_t table, uint64_t index) {
    uint64_t entry = tables[table & 63][index & 63];
    if ((entry & 1) == 0) { return std::nullopt; }
    return entry >> 12;
}

[[gnu::noinline]] static std::optional<uint64_t> translate(uint64_t address) {
    std::optional<uint64_t> table = entry_at(0, address >> 18);
    if (!table.has_value()) { return std::nullopt; }
    std::optional<uint64_t> page = entry_at(table.value(), address >> 12);
    if (!page.has_value()) { return std::nullopt; }
    return page.value() << 12 | (address & 4095);
}

int main() {
    uint64_t state = 1, total = 0;
    for (auto &table : tables) {
        for (uint64_t &entry : table) {
            state = state * 6364136223846793005 + 1442695040888963407;
            entry = state >> 30 << 12 | (state >> 59 != 0);
        }
    }
    for (uint64_t i = 0; i < 60000000; i++) {
        total += translate(i * 520).value_or(7) + entry_at(i >> 12, i >> 6).value_or(i);
    }
    std::printf("%lu\n", total);
}
