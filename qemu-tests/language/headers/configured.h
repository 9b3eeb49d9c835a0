#include <limits_of_board.h>

#ifndef PORTS
#error "define PORTS"
#endif

struct board { short ports[PORTS]; };

#define SLOTS PORTS + 1
#define DOUBLED(x) x * 2
