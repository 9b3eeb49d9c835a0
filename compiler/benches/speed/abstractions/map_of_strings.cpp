// The twin of map_of_strings.merc.
#include <cstdint>
#include <cstdio>
#include <string>
#include <unordered_map>

static std::string paths[4096];

int main() {
    std::unordered_map<std::string, uint64_t> inodes;
    for (uint64_t i = 0; i < 4096; i++) {
        paths[i] = "/dev/disk/" + std::to_string(i * i * i);
        if (i % 2 == 0) { inodes.insert_or_assign(paths[i], i); }
    }
    uint64_t state = 1, total = 0;
    for (int i = 0; i < 6000000; i++) {
        state = state * 6364136223846793005 + 1442695040888963407;
        auto found = inodes.find(paths[state >> 52]);
        if (found != inodes.end()) { total += found->second; }
    }
    std::printf("%lu\n", total);
}
