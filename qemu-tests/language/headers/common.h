#ifndef COMMON_H
#define COMMON_H

#include <stdint.h>

typedef struct { uint32_t x, y; } point;
struct node { struct node *next; int value; };
struct queue;
enum color { RED, GREEN = 5, BLUE };

#define BIT(n) (1u << (n))

static inline int next_ticket(void)
{
    static int ticket;
    return ++ticket;
}

#endif
