/* The kernel for x86-64 processors with AVX2. */

#include "internal.h"

#ifdef __x86_64__
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define NAME "avx2"
#define SYMBOL tfedn_avx2
#define WIDTH 8
#define TILE_ROWS 2
#define TILE_COLUMNS 2
#include "vectorised.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
