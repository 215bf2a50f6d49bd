"""Numbers as people write them. The decimal mark is settled from the whole file."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from meter_assets.ingest.account import Account
from meter_assets.ingest.cells.lookup import text_column
from meter_assets.ingest.refusal import Question

_NO_VALUE = re.compile(r"|-+|[\u2013\u2014?.]|null|none|nan|n/?a|n\.a\.|#n/a|#nv|\\n|missing", re.I)
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# By decimal mark. Digits may be grouped in threes, or in the Indian way.
_FORMS = {
    point: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:[{point}]\d*)?"
        rf"|[{point}]\d+)(?:[eE][-+]?\d{{1,3}})?",
        re.ASCII,
    )
    for point, group in (".,", ",.")
}
_MOST_REMEMBERED = 500_000  # texts; it bounds the memory that a large file takes


def tidy(text: str) -> str:
    """Strip what spreadsheets wrap round a cell: spaces, quotes, a text marker or a formula."""
    text = text.strip().strip("\u200b\ufeff")
    if text.startswith('="') and text.endswith('"'):
        text = text[1:]
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        return text[1:-1].strip()
    return text[1:] if text[:1] == "=" and text[1:].isdigit() else text.removeprefix("'")


def _signed(text: str) -> str:
    text = unicodedata.normalize("NFKC", tidy(text)).replace("\u2212", "-")
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if len(text) > 1 and text.endswith("-") and text[0] != "-" else text


def is_empty(text: str) -> bool:
    return bool(_NO_VALUE.fullmatch(tidy(text)))


def parse_number(text: str, mark: str = ".") -> float | None:
    """None if it is not a number. `mark` only decides a form such as 1,234 that can be read two ways."""
    text = _signed(text)
    for point in (mark, "," if mark == "." else "."):
        if _FORMS[point].fullmatch(text):
            return float(re.sub(rf"[^-+\deE{point}]", "", text).replace(",", "."))
    return None


class NumberReader:
    """`survey` gives the distinct cells of each block of the file; it is called only if a number reads two ways."""

    def __init__(
        self,
        account: Account,
        delimiter: str,
        mark: str | None,
        survey: Callable[[], Iterable[Iterable[str]]],
        suffix: str = "",
    ) -> None:
        self._account = account
        self._delimiter = delimiter
        self._mark = mark
        self._survey = survey
        self._suffix = re.compile(rf"\s*(?:{suffix})\s*$", re.I) if suffix else None
        self._known: dict[str, tuple[float, bool]] = {}

    def __call__(self, column: pa.Array) -> tuple[np.ndarray, np.ndarray]:
        """The values, NaN where there is none, and a mask of the cells that hold something else."""
        is_number = pa.types.is_float64(column.type) or pa.types.is_integer(column.type)
        # Narrow floats go by way of text, so that 0.1 stays 0.1.
        texts = (
            None
            if is_number
            else column.cast(pa.string())
            if pa.types.is_floating(column.type)
            else text_column(column)
        )
        numbers = column if texts is None else self._plain(texts)
        if numbers is not None:
            values = numbers.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            is_bad = np.isinf(values)
            return np.where(is_bad, np.nan, values) if is_bad.any() else values, is_bad
        encoded = text_column(texts).dictionary_encode()
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        parsed = np.array([self.parse(text) for text in encoded.dictionary.to_pylist()]).reshape(-1, 2)
        places = encoded.indices.to_numpy()
        return parsed[:, 0][places], parsed[:, 1].astype(bool)[places]

    def _plain(self, texts: pa.Array) -> pa.Array | None:
        """Arrow's much faster reading, for a column of nothing but blanks and bare numbers with the known mark."""
        mark = self._mark or ("." if self._delimiter in ("", ",") else None)
        if not mark or not len(texts) or (mark == "," and pc.any(pc.match_substring(texts, ".")).as_py()):
            return None
        if mark == ",":
            texts = pc.replace_substring(texts, ",", ".")
        if " " in (texts[0].as_py() or ""):
            texts = pc.ascii_trim_whitespace(texts)
        if not pc.min(lengths := pc.binary_length(texts)).as_py():
            texts = pc.if_else(pc.equal(lengths, 0), None, texts)
        try:
            return texts.cast(pa.float64())
        except pa.ArrowInvalid:
            return None

    def parse(self, cell: str) -> tuple[float, bool]:
        if cell in self._known:
            return self._known[cell]
        text = self._bare(cell)
        if not self._mark and _TWO_WAYS.fullmatch(text):
            self._mark = self._settle(text)
        value = parse_number(text, self._mark or ".")
        self._known[cell] = (np.nan, not is_empty(text)) if value is None or np.isinf(value) else (value, False)
        return self._known[cell]

    def _bare(self, cell: str) -> str:
        return _signed(self._suffix.sub("", cell) if self._suffix else cell)

    def _settle(self, example: str, *, enough: int = 20) -> str:
        votes: Counter[str] = Counter()
        has_hundreds = False
        for cells in self._survey():
            for text in map(self._bare, cells):
                marks = [point for point, form in _FORMS.items() if form.fullmatch(text)]
                votes.update(marks if len(marks) == 1 else ())
                has_hundreds = has_hundreds or bool(re.fullmatch(r"[1-9]\d\d", text))
            if votes.total() >= enough:
                break
        mark = example[-4]
        if votes["."] != votes[","]:
            mark = votes.most_common(1)[0][0]
        elif (mark, self._delimiter) not in ((".", ""), (".", ",")) and (
            has_hundreds or (mark == ",") != (self._delimiter == ";")
        ):
            doubt = f"Nothing in the file shows whether {example} has a decimal mark or a thousands separator."
            raise Question(doubt, decimal={".": ",", ",": "."}[mark] if has_hundreds else mark)
        if mark == "," or example[-4] == ",":
            self._account.assume(f"The decimal mark is '{mark}', so {example} is {parse_number(example, mark):g}.")
        return mark
