// The twin of map_of_integers.merc.
#include <cstdint>
#include <cstdio>
#include <unordered_map>

static uint64_t state = 1;

static uint64_t next_block() {
    state = state * 6364136223846793005 + 1442695040888963407;
    return (state >> 49) * 2654435761 >> 7;
}

int main() {
    std::unordered_map<uint64_t, uint64_t> cache;
    for (uint64_t i = 0; i < 24000; i++) { cache.insert_or_assign(next_block(), i); }
    uint64_t total = cache.size();
    for (int i = 0; i < 15000000; i++) {
        auto found = cache.find(next_block());
        if (found != cache.end()) { total += found->second; }
    }
    std::printf("%lu\n", total);
}
