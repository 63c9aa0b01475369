"""Reads a catalog as docs/catalog-format.md says, with none of polyroll's code."""

import io
import struct
import zlib
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa

SIGNATURE = b"polyroll catalog\n"
KINDS = ("anchors", "lines", "shingles")
WORD = 2**64


class Numbers(io.BytesIO):
    def number(self):
        (byte,) = self.read(1)
        return byte if byte < 128 else byte - 128 + 128 * self.number()

    def numbers(self, count):
        return [self.number() for _ in range(count)]

    def bytes(self):
        return self.read(self.number())

    def list(self, item):
        return [item() for _ in range(self.number())]


def unpacked(frame):
    return Numbers(pa.CompressedInputStream(pa.BufferReader(frame), "zstd").read())


def fingerprint(data, base):
    value = 0
    for byte in data:
        value = (value * base + byte) % (2**61 - 1)
    return value


def mix(v):
    v = (v ^ v >> 30) * 0xBF58476D1CE4E5B9 % WORD
    v = (v ^ v >> 27) * 0x94D049BB133111EB % WORD
    return v ^ v >> 31


class Bits:
    def __init__(self, data):
        self.rest = int.from_bytes(data, "little")

    def take(self, count):
        self.rest, number = divmod(self.rest, 2**count)
        return number

    def code(self, order):
        width = order
        while not self.take(1):
            width += 1
        return self.take(width) + 2**width - 2**order


class Stored:
    def __init__(self, directory):
        self.directory = Path(directory)
        data = (self.directory / "manifest").read_bytes()
        assert data.startswith(SIGNATURE)
        assert zlib.crc32(data[:-4]) == int.from_bytes(data[-4:], "little")
        rest = Numbers(data[len(SIGNATURE) : -4])
        self.version, self.base, *self.digest_bases = rest.numbers(4)
        self.block_len, self.min_len, self.ngram, self.punctuation, self.identical = rest.numbers(5)
        self.threshold, self.words = rest.bytes().decode(), rest.bytes()
        self.batches = rest.list(lambda: rest.numbers(8))
        self.indexes = rest.list(lambda: rest.numbers(7))
        assert not rest.read()

    def pages(self, name, count, extension):
        data = (self.directory / f"{name:016x}.{extension}").read_bytes()
        assert len(data) == 1024 * count
        for page, (content, checksum) in enumerate(struct.iter_unpack("<1020sI", data)):
            assert zlib.crc32(struct.pack("<QQ", name, page) + content) == checksum
            yield content

    def records(self):
        """Each string is its field, its address and its text."""
        records, block = [], 0
        for name, pages, blocks, count, _, listed, described, _ in self.batches:
            data, start, first = b"".join(self.pages(name, pages, "text")), 0, len(records)
            for end, started in struct.iter_unpack("<QQ", data[listed:described]):
                self.add_pieces(unpacked(data[start:end]), block * self.block_len, records)
                assert len(records) == first + started
                start, block = end, block + 1
            assert (block, len(records)) == (blocks, count)
        return records

    @staticmethod
    def add_pieces(block, address, records):
        head, path = Numbers(block.bytes()), None
        while head.tell() < len(head.getvalue()):
            is_first, flags = head.tell() == 0, head.number()
            path = head.bytes().decode() if flags & 64 else path
            if flags & 1 or is_first:
                label = {"path": path, "number": head.number(), "id": head.bytes().decode()}
            if flags & 1:
                facts = {"is_cuttable": bool(flags & 16), "is_plain": bool(flags & 32)}
                records.append(SimpleNamespace(**label, **facts, scalars=head.bytes(), strings=[]))
            assert label.items() <= vars(records[-1]).items()
            field, offset, length = head.bytes().decode(), head.number(), head.number()
            if not flags & 8:
                if offset == 0:
                    records[-1].strings.append([field, address, b""])
                assert records[-1].strings[-1][1] + offset == address
                records[-1].strings[-1][2] += block.read(length)
            address += length

    def description(self, batch):
        name, pages, *_, start, end = self.batches[batch]
        rest = unpacked(b"".join(self.pages(name, pages, "text"))[start:end])
        return SimpleNamespace(
            options=dict(rest.list(lambda: (rest.bytes().decode(), rest.bytes().decode()))),
            benchmarks=rest.list(rest.bytes),
            outputs=[rest.bytes(), rest.bytes()],
            files=rest.list(lambda: (rest.bytes(), rest.numbers(3), rest.number(), rest.bytes())),
        )

    def table(self, kind):
        """Returns all postings, and for shingles each record's two counts."""
        postings, sizes, first = [], [], 0
        for batches, *files in self.indexes:
            name, count = files[2 * KINDS.index(kind) :][:2]
            pages = list(self.pages(name, count, kind))
            end = self.batches[batches - 1][2 if kind == "anchors" else 3]
            if kind == "shingles":
                sizes += struct.iter_unpack("<II", b"".join(pages)[: 8 * (end - first)])
            own = list(self.below(pages, len(pages) - 1, range(first, end), kind == "shingles"))
            assert own == sorted(own)
            postings, first = postings + own, end
        return postings, sizes

    def below(self, pages, page, values, has_limits):
        content = pages[page]
        if content[0]:
            for child in struct.iter_unpack("5s5s5s", content[2 : 2 + 15 * content[1]]):
                key, value, number = (int.from_bytes(it, "little") for it in child)
                own = list(self.below(pages, number, values, has_limits))
                assert own[0][:2] == (key, value)
                yield from own
            return
        key, bits = int.from_bytes(content[4:9], "little"), Bits(content[9:])
        for _ in range(int.from_bytes(content[2:4], "little")):
            if bits.take(1):
                key += bits.code(content[1])
                value = values[bits.take((len(values) - 1).bit_length())]
            else:
                value += bits.code(2)
            yield key, value, bits.code(0) if has_limits else 0

    def key(self, data):
        return mix((fingerprint(data, self.base) + len(data) * 2**48) % WORD) >> 24

    def anchors(self, text):
        """Returns the start and the bytes of each."""
        window = min(max(self.min_len - 6, 1), 1000)
        gram = min(max(window // 2, 8), 64, window)
        f = [mix((self.base + (i + 1) * 0x9E3779B97F4A7C15) % WORD) % 2**16 | 1 for i in range(6)]
        f[3] = -sum(f[:3])

        def stir(v):
            return (v % 2**16) ^ (v % 2**16) >> 7

        pairs = (struct.unpack_from("<4H", text, at) for at in range(len(text) - 7))
        hashes, span = [stir(sum(f[i] * four[i] for i in range(4))) for four in pairs], 8
        for factor in f[4:]:
            if span < gram:
                wider = min(gram, 4 * span)
                offsets = [*range(0, wider - span, span), wider - span][::-1]
                hashes = [
                    stir(sum(hashes[at + it] * factor**n for n, it in enumerate(offsets)))
                    for at in range(len(text) - wider + 1)
                ]
                span = wider
        ranks = [(it - 1) % 2**16 for it in hashes] if gram < window else [0] * len(text)
        windows = (range(at, at + window - gram + 1) for at in range(len(text) - window + 1))
        return {
            (at, text[at : at + gram]) for at in (min(it, key=ranks.__getitem__) for it in windows)
        }
