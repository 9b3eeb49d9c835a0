// The twin of guard.merc.
#include <cstdint>
#include <cstdio>
#include <mutex>

struct Lock {
    uint32_t depth;
    uint64_t times_taken;

    void lock() {
        depth++;
        times_taken++;
    }
    void unlock() { depth--; }
};

struct Account {
    Lock lock;
    uint64_t balance;
};

[[gnu::noinline]] static bool transfer(Account &from, Account &to, uint64_t amount) {
    std::lock_guard<Lock> first(from.lock);
    if (&from == &to) { return false; }
    std::lock_guard<Lock> second(to.lock);
    if (from.balance < amount) { return false; }
    from.balance -= amount;
    to.balance += amount;
    return true;
}

static Account accounts[256];

int main() {
    for (Account &account : accounts) { account.balance = 100000; }
    uint64_t state = 1, total = 0;
    for (int i = 0; i < 40000000; i++) {
        state = state * 6364136223846793005 + 1442695040888963407;
        total += transfer(accounts[state >> 56], accounts[state >> 48 & 255], state >> 40 & 63);
    }
    for (const Account &account : accounts) {
        total = total * 31 + account.balance + account.lock.depth + account.lock.times_taken;
    }
    std::printf("%lu\n", total);
}
