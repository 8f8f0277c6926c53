"""Masks elements in a stream of XML, wherever it is split. Pure.

The document is written anew from what expat reports, so comments and processing instructions are dropped.
A masked element keeps its children, and loses all text and attributes within it. As lists do not count in a
path, neither do the elements that wrap their items.
"""

from html import escape
from xml.parsers import expat

from gateway.policy.masks import ANY_KEY, ReplyMask, field_path
from gateway.proxy.masking.json_masker import MASKED_TEXT, MAX_DEPTH, Unmaskable

MAX_MARKUP = 1024**2  # bytes of one tag or comment, which expat keeps until it ends

_LIST_ITEMS = ("item", "member")
_MASKED = MASKED_TEXT.decode().strip('"')


class XmlMasker:
    def __init__(self, mask: ReplyMask) -> None:
        self.masked: set[str] = set()
        self._paths = {field: field_path(field) for field in mask.fields}
        self._last_keys = {path.keys[-1] for path in self._paths.values()}
        self._open: list[str] = []  # the names of the open elements, in lower case
        self._masked_from = 0  # the depth of the masked element that is open, or 0
        self._is_replaced = False  # the text of the innermost element
        self._written: list[str] = []
        self._received = 0
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype

    def feed(self, data: bytes) -> bytes:
        """Gives the masked form of what can be told so far. Raises Unmaskable."""
        self._received += len(data)
        if data:
            self._parse(data, final=False)
        if self._received - self._parser.CurrentByteIndex > MAX_MARKUP:
            raise Unmaskable("a tag in its XML is too long")
        return self._take_written()

    def end(self) -> bytes:
        """Gives what expat had put off until the end. Raises Unmaskable if the document is not whole."""
        if self._received:
            self._parse(b"", final=True)
        return self._take_written()

    def _take_written(self) -> bytes:
        written, self._written = "".join(self._written), []
        return written.encode()

    def _parse(self, data: bytes, *, final: bool) -> None:
        # expat may put off a split tag until much more arrives. Not every Python can switch that off.
        if hasattr(self._parser, "SetReparseDeferralEnabled"):
            self._parser.SetReparseDeferralEnabled(False)
        try:
            self._parser.Parse(data, final)
        except expat.ExpatError:
            raise Unmaskable("it is not well-formed XML") from None

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._open.append(name.rpartition(":")[2].lower())
        if len(self._open) > MAX_DEPTH:
            raise Unmaskable("its XML is nested too deeply")
        if not self._masked_from and (field := self._field_here()):
            self.masked.add(field)
            self._masked_from = len(self._open)
        kept = (pair for pair in attributes.items() if not self._masked_from or pair[0].startswith("xmlns"))
        self._written += ("<", name, *(f' {key}="{escape(value)}"' for key, value in kept), ">")
        self._is_replaced = False

    def _field_here(self) -> str | None:
        if self._last_keys.isdisjoint((self._open[-1], ANY_KEY)):
            return None
        keys = [name for name in self._open[1:] if name not in _LIST_ITEMS]
        for field, path in self._paths.items():
            ending = keys if path.from_root else keys[-len(path.keys) :]
            if len(ending) == len(path.keys) and all(
                wanted in (key, ANY_KEY) for wanted, key in zip(path.keys, ending, strict=True)
            ):
                return field
        return None

    def _end(self, name: str) -> None:
        if self._masked_from == len(self._open):
            self._masked_from = 0
        self._open.pop()
        self._written.append(f"</{name}>")
        self._is_replaced = False

    def _text(self, text: str) -> None:
        if not self._masked_from:
            self._written.append(escape(text, quote=False).replace("\r", "&#13;"))
        elif not (self._is_replaced or text.isspace()):
            self._written.append(_MASKED)
            self._is_replaced = True

    def _refuse_doctype(self, *_: object) -> None:
        raise Unmaskable("its XML has a DOCTYPE")
