from urllib import parse

from hypothesis import given
from hypothesis import strategies as st

from gateway.util.percent import unquote

PIECES = [*"%%%==aAfF023_+ \t\r\n\0\\é", "%C3", "%a9", "%E2%82", "%25", "%3D", "%0A", "=\n"]


@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_it_decodes_as_the_standard_library_does(text):
    assert unquote(text) == parse.unquote(text)
