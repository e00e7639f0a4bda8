/* The kernel for x86-64 processors with AVX-512. */

#include "internal.h"

#ifdef __x86_64__
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,fma"))), apply_to = function)
#else
#pragma GCC target("avx512f,avx512dq,fma")
#endif

#define NAME "avx512"
#define SYMBOL tfedn_avx512
#define WIDTH 16
#define TILE_ROWS 2
#define TILE_COLUMNS 4
#include "vectorised.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
