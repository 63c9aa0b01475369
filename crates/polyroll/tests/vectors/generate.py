"""Prints the test vectors, worked out from the definitions with Python's big integers.

python3 generate.py > vectors.json
"""

import json
from collections.abc import Iterator

MODULUS = 2**61 - 1
WORD = 2**64
GAMMA = 0x9E3779B97F4A7C15

# SplitMix64 gives 0 first from the last seed, so that one pins the rule for skipping.
SEEDS = [0, 7, WORD - 1, WORD - GAMMA]

# Bytes that some kernel takes at a time, and their small multiples.
BLOCKS = [8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 6144, 8192, 16384, 65536]

ABOUT = (
    "A case hashes len symbols of the given number of bits, where symbol i is the top bits of "
    "(i + 1) * 2654435761 mod 2^32. value is h(s) in decimal and digest is x^len + h(s) in hex, "
    "modulo 2^61 - 1, at the first base of the seed. A wide scheme has both bases."
)


def bases(seed: int) -> Iterator[int]:
    """Yields the top 61 bits of each output of SplitMix64, unless they are 0 or the modulus."""
    while True:
        seed = (seed + GAMMA) % WORD
        z = (seed ^ seed >> 30) * 0xBF58476D1CE4E5B9 % WORD
        z = (z ^ z >> 27) * 0x94D049BB133111EB % WORD
        base = (z ^ z >> 31) >> 3
        if 0 < base < MODULUS:
            yield base


def case(seed: int, bits: int, length: int) -> dict[str, int | str]:
    base = next(bases(seed))
    value = 0
    for i in range(length):
        symbol = ((i + 1) * 2654435761 % 2**32) >> (32 - bits)
        value = (value * base + symbol) % MODULUS
    digest = (pow(base, length, MODULUS) + value) % MODULUS
    return {
        "seed": str(seed),
        "bits": bits,
        "len": length,
        "value": str(value),
        "digest": f"{digest:016x}",
    }


def lengths(bits: int) -> list[int]:
    around = {block * 8 // bits + step for block in BLOCKS for step in (-1, 0, 1)}
    return sorted(around | {0, 1, 2, 3, 100_003})


def main() -> None:
    seeds = [
        {"seed": str(seed), "bases": [str(next(drawn)), str(next(drawn))]}
        for seed, drawn in zip(SEEDS, map(bases, SEEDS), strict=True)
    ]
    cases = [case(0, bits, length) for bits in (8, 16, 32) for length in lengths(bits)]
    cases += [case(seed, 8, 1000) for seed in SEEDS[1:]]
    print(f'{{"about": {json.dumps(ABOUT)},')
    print('"seeds": [', ",\n".join(map(json.dumps, seeds)), "],", sep="\n")
    print('"cases": [', ",\n".join(map(json.dumps, cases)), "]}", sep="\n")


if __name__ == "__main__":
    main()
