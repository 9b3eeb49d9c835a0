// The twin of vector_loops.merc.
#include <cstdint>
#include <cstdio>
#include <vector>

[[gnu::noinline]] static void scramble(std::vector<uint32_t> &values, uint32_t key) {
    for (uint32_t &value : values) { value = (value ^ key) + (value >> 3); }
}

[[gnu::noinline]] static void accumulate(std::vector<uint32_t> &totals,
    const std::vector<uint32_t> &values)
{
    for (size_t i = 0; i < totals.size(); i++) { totals[i] += values[i]; }
}

[[gnu::noinline]] static uint32_t sum(const std::vector<uint32_t> &values) {
    uint32_t total = 0;
    for (uint32_t value : values) { total += value; }
    return total;
}

int main() {
    std::vector<uint32_t> values, totals;
    for (uint32_t i = 0; i < 3000; i++) { values.push_back(i * i); }
    totals.resize(values.size());
    uint32_t key = 1;
    for (int round = 0; round < 150000; round++) {
        scramble(values, key);
        accumulate(totals, values);
        key = sum(totals);
    }
    std::printf("%u\n", key);
}
