"""The body of an .nl file as a stream of records, text or binary."""

from cpython.conversion cimport PyOS_string_to_double
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport isnan
from libc.string cimport memchr, memcpy

import re
import sys

NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?)", re.I | re.A)
ENDS_EARLY = "the file ends too early"
cdef double[16] TENS = [1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13,
                        1e14, 1e15]


cdef inline bint is_blank(unsigned char c) noexcept:
    return c == b" " or (c < 32 and c != b"\n" and (9 <= c <= 13 or c >= 28))


cdef inline bint ends_line(unsigned char c) noexcept:
    return c == b"\n" or c == b"#" or c == 0


cdef inline bint ends_word(unsigned char c) noexcept:
    return ends_line(c) or is_blank(c)


cdef inline bint is_digit(unsigned char c) noexcept:
    return b"0" <= c <= b"9"


cdef str text_of(const unsigned char* start, const unsigned char* end):
    return (<const char*>start)[:end - start].decode("utf-8", "replace")


cdef str line_at(const unsigned char* start):
    cdef const unsigned char* end = start
    while not ends_line(end[0]):
        end += 1
    return text_of(start, end).strip()


cdef str word_at(const unsigned char* start):
    cdef const unsigned char* end = start
    while not ends_word(end[0]):
        end += 1
    return text_of(start, end)


cdef int miscounted(Stream self) except -1:
    found = line_at(self.record)[:40]
    raise ValueError(f"expected {self.fields_wanted} values, but found {found!r}")


cdef inline int advance(Stream self, const unsigned char* at) except -1:
    """Moves on from the end of a field, and sees that the line holds as many as it should."""
    while is_blank(at[0]):
        at += 1
    self.at = at
    return miscounted(self) if ends_line(at[0]) != (self.fields_left == 0) else 0


cdef int unpack(Stream self, void* target, int size) except -1:
    cdef int i
    if self.end - self.at < size:
        raise ValueError(ENDS_EARLY)
    memcpy(target, self.at, size)
    for i in range(size if self.swapped else 0):
        (<unsigned char*>target)[i] = self.at[size - 1 - i]
    self.at += size
    return 0


cdef class Stream:
    """Text is UTF-8 with line feeds and no zero byte. Binary ``data`` have the byte ``order``."""

    def __init__(self, str name, bytes data not None, Py_ssize_t start=0, order=None):
        self.name, self.data, self.binary = name, data, order is not None
        self.swapped = self.binary and order != sys.byteorder
        self.record = self.at = <const unsigned char*>data + min(start, len(data))
        self.end = <const unsigned char*>data + len(data)

    def where(self):
        cdef const unsigned char* start = self.data
        if self.binary:
            return f"{self.name}, byte {self.at - start}"
        line = self.data.count(b"\n", 0, self.record - start) + 1
        return f"{self.name}, line {line}"

    def left(self):
        """An upper bound on the number of records that are left."""
        cdef const unsigned char* start = self.data
        if self.binary or not self.more():
            return self.end - self.at
        return self.data.count(b"\n", self.at - start) + 1

    cdef bint more(self) noexcept:
        """Passes blanks and comments. Whether a record follows."""
        cdef const unsigned char* at = self.at
        while not self.binary and at < self.end and ends_word(at[0]):
            if at[0] == b"#":
                at = <const unsigned char*>memchr(at, b"\n", self.end - at)
                at = self.end if at == NULL else at
            else:
                at += 1
        self.at = at
        return at < self.end

    cdef int next_record(self) except -1:
        if not self.more():
            raise ValueError(ENDS_EARLY)
        self.record = self.at
        self.records += 1
        return PyErr_CheckSignals() if self.records % 4096 == 0 else 0

    cdef int letter_code(self) except -1:
        self.next_record()
        self.begun = True
        self.at += 1
        if self.binary or self.record[0] < 128:
            return self.record[0]
        return ord(line_at(self.record)[0])

    cdef int expect(self, int count) except -1:
        if not self.begun:
            self.next_record()
        self.begun = False
        self.fields_wanted = self.fields_left = count
        return 0 if self.binary else advance(self, self.at)

    cdef long long integer(self, int size=4) except? -1:
        cdef int whole = 0
        cdef short half = 0
        if self.binary:
            unpack(self, <void*>&whole if size == 4 else <void*>&half, size)
            return whole + half
        cdef const unsigned char* first = self.at + (self.at[0] == b"-" or self.at[0] == b"+")
        cdef const unsigned char* at = first
        cdef long long value = 0
        while is_digit(at[0]) and at - first < 18:
            value = 10 * value + (at[0] - 48)
            at += 1
        if at == first or not ends_word(at[0]):
            raise ValueError(f"expected an integer, not {word_at(self.at)[:40]!r}")
        value = -value if self.at[0] == b"-" else value
        self.fields_left -= 1
        advance(self, at)
        return value

    cdef double number(self) except? -1:
        cdef double value = 0
        if self.binary:
            unpack(self, &value, sizeof(double))
            if isnan(value):
                raise ValueError("a number is NaN")
            return value
        cdef const unsigned char* at = self.at + (self.at[0] == b"-" or self.at[0] == b"+")
        cdef int digits = 0, point = -1
        while is_digit(at[0]) or (at[0] == b"." and point < 0):
            if at[0] == b".":
                point = digits
            else:
                value, digits = 10 * value + (at[0] - 48), digits + 1
            at += 1
        if 0 < digits <= 15 and ends_word(at[0]):
            # Both numbers are exact, so their quotient is rounded correctly.
            value /= TENS[0 if point < 0 else digits - point]
            value = -value if self.at[0] == b"-" else value
        else:
            if digits:
                value = PyOS_string_to_double(<const char*>self.at, <char**>&at, NULL)
            if not (digits and ends_word(at[0])):
                if not NUMBER.fullmatch(word := word_at(self.at)):
                    raise ValueError(f"expected a number, not {word[:40]!r}")
                value, at = float(word.lower().replace("d", "e")), self.at + len(word)
        self.fields_left -= 1
        advance(self, at)
        return value

    cdef str word(self):
        cdef const unsigned char* at = self.at
        cdef long long size
        if self.binary:
            if not 0 <= (size := self.integer()) <= self.end - self.at:
                raise ValueError(ENDS_EARLY)
            self.at += size
            return text_of(self.at - size, self.at)
        while not ends_word(at[0]):
            at += 1
        word = text_of(self.at, at)
        self.fields_left -= 1
        advance(self, at)
        return word

    def line(self):
        """The next record of a text file, whole."""
        self.next_record()
        while not ends_line(self.at[0]):
            self.at += 1
        return text_of(self.record, self.at).strip()

    def letter(self):
        """Starts a record with a letter."""
        return chr(self.letter_code())

    def fields(self, str kinds):
        """The rest of the record: for each i an integer, d a number, and s a name."""
        self.expect(len(kinds))
        values = []
        for kind in kinds:
            if kind == "i":
                values.append(self.integer())
            else:
                values.append(self.word() if kind == "s" else self.number())
        return values
