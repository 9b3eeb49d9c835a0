/* What C lacks of the MerC in programs/. */

#include <stdbool.h>

#define null ((void *)0)

typedef unsigned char ubyte;
typedef unsigned short ushort;
typedef unsigned int uint;
typedef unsigned long ulong;
