// The twin of vector_push.merc.
#include <cstdint>
#include <cstdio>
#include <vector>

int main() {
    uint64_t total = 1;
    for (int round = 0; round < 30000; round++) {
        std::vector<uint64_t> stack;
        for (uint64_t i = 0; i < 3000; i++) { stack.push_back(i ^ total); }
        while (!stack.empty()) {
            total = total * 3 + stack.back();
            stack.pop_back();
        }
    }
    std::printf("%lu\n", total);
}
