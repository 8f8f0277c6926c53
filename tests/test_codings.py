import gzip
import zlib

import brotli
import pytest
from backports import zstd
from hypothesis import given
from hypothesis import strategies as st

from gateway.network.codings import PIECE_SIZE, CodingError, decoder_for

CODINGS = [
    ("GZip", gzip.compress),
    ("deflate", zlib.compress),
    ("deflate", lambda data: zlib.compress(data, wbits=-15)),
    ("br", lambda data: brotli.compress(data, quality=1)),
    ("zstd", zstd.compress),
    ("zstd", lambda data: zstd.compress(data[:3]) + zstd.compress(data[3:])),
    ("zstd, identity, gzip", lambda data: gzip.compress(zstd.compress(data))),
]


@given(st.sampled_from(CODINGS), st.binary(max_size=300), st.integers(1, 50))
def test_any_split_decodes_to_the_original(coding, data, size):
    decoder, packed = decoder_for(coding[0]), coding[1](data)
    pieces = [piece for at in range(0, len(packed), size) for piece in decoder.feed(packed[at : at + size])]
    assert (b"".join(pieces), decoder.finished) == (data, True)


@pytest.mark.parametrize(("name", "compress"), CODINGS)
def test_a_bomb_comes_out_in_bounded_pieces(name, compress):
    sizes = [len(piece) for piece in decoder_for(name).feed(compress(bytes(16 * 1024**2)))]
    assert sum(sizes) == 16 * 1024**2
    assert max(sizes) <= 2 * PIECE_SIZE


@pytest.mark.parametrize("name", ["gzip", "deflate", "br", "zstd", "compress", "gzip,gzip,gzip,gzip"])
def test_what_cannot_be_decoded_is_an_error(name):
    with pytest.raises(CodingError):
        list(decoder_for(name).feed(b"\xff" * 64))


@pytest.mark.parametrize(
    ("name", "packed"),
    [
        ("gzip", gzip.compress(b"") * 5000),
        ("deflate", zlib.compress(b"", wbits=-15) * 5000),
        ("zstd", zstd.compress(b"") * 5000),
        ("deflate, gzip", gzip.compress(b"\0\0\0\xff\xff" * 4_000_000)),  # empty stored blocks
    ],
    ids=["gzip", "deflate", "zstd", "layered"],
)
def test_much_work_for_no_output_is_an_error(name, packed):
    with pytest.raises(CodingError):
        list(decoder_for(name).feed(packed))
