// `prelude.merc` in C++, with what makes C++ move and assign as MerC does.
#include <cstdio>
#include <cstring>

static int made, living, fuel;
static unsigned state;

struct Trace {
    int id;
    Trace(int id = 0) : id(id) {}
    Trace(Trace &&other) : id(other.id) { other.id = 0; }
    ~Trace() {
        if (id == 0) { return; }
        living--;
        printf("~%d\n", id);
    }
};

struct Pair { Trace first; int number; Trace second; };
struct Slot { int tag; Trace first; Trace second; };
enum Failure { Failed };

template <typename T> T move(T &from) {
    T value{};
    memcpy((void *)&value, (void *)&from, sizeof(T));
    memset((void *)&from, 0, sizeof(T));
    return value;
}

template <typename T> void assign(T &to, T &&value) {
    T old = move(to);
    memcpy((void *)&to, (void *)&value, sizeof(T));
    memset((void *)&value, 0, sizeof(T));
}

template <typename F> struct Defer {
    F run;
    ~Defer() { run(); }
};
template <typename F> Defer(F) -> Defer<F>;

static bool chance(unsigned one_in) {
    state = state * 1664525 + 1013904223;
    return (state >> 16) % one_in == 0;
}

static bool again() { return fuel-- > 0 && !chance(3); }
static void show(int number) { printf("%d\n", number); }
static Trace make() { living++; return {++made}; }

static int risk(int number) {
    if (chance(9)) { throw Failed; }
    return number;
}

static int peek(const Trace &trace) { return trace.id; }

// In C++ the caller destroys the arguments. Taking them over puts that where MerC has it.
static Trace choose(Trace given_a, int number, Trace given_b) {
    Trace a = move(given_a), b = move(given_b);
    if (chance(9)) { throw move(b); }
    if (number % 2 == 0) { return move(a); }
    return move(b);
}

static void finish() { printf("%d living, 0 bytes\n", living); }
