#define MOST_PORTS 8
