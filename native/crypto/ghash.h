// GHASH in every lane of a vector, on byte-reversed blocks (RFC 8452 appendix A). The including file defines vec.
#pragma once

// A sum of 256-bit products that is not yet reduced.
struct products {
    vec low;
    vec middle;
    vec high;
};

INLINE vec reverse_bytes(vec blocks)
{
    return shuffle_bytes(blocks, broadcast(_mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)));
}

INLINE struct products multiply(vec a, vec b)
{
    return (struct products){CLMUL(a, b, 0x00), CLMUL(a, b, 0x01) ^ CLMUL(a, b, 0x10), CLMUL(a, b, 0x11)};
}

INLINE void multiply_add(struct products *sum, vec a, vec b)
{
    sum->low ^= CLMUL(a, b, 0x00);
    sum->middle = xor3(sum->middle, CLMUL(a, b, 0x01), CLMUL(a, b, 0x10));
    sum->high ^= CLMUL(a, b, 0x11);
}

// Montgomery reduction, 64 bits at a time.
INLINE vec reduce(struct products sum)
{
    const vec polynomial = broadcast((__m128i)(__v2du){0xc200000000000000, 0xc200000000000000});
    vec middle = xor3(sum.middle, swap_halves(sum.low), CLMUL(sum.low, polynomial, 0x00));
    return xor3(sum.high, swap_halves(middle), CLMUL(middle, polynomial, 0x00));
}
