#include "common.h"

struct queue { struct node *first; point size; };

static inline int ticket_for(struct queue *queue) { return queue->first->value + next_ticket(); }
