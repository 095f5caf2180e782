"""Reading a table of the caller's, at another place in each lane."""

import math

from ...models.graph import lookup
from .emitter import emitter
from .flow import loop
from .ir import DOUBLE, I32, I64, POINTER, constant, vector
from .lanes import Bits, Lanes, Mask, larger, muladd, smaller, where
from .memory import Pool, in_every_lane, local_cell, whole_numbers

_MOST_HALVINGS = 64


class _Numbers(Pool):
    """The array of a `Lookup`. Its address is the same in all lanes that hold a point, and the
    first always holds one."""

    def __init__(self, address: Lanes) -> None:
        self._address = emitter().code.extract(I64, whole_numbers(address), 0)
        self._data = emitter().code.cast("inttoptr", self._address, POINTER)
        self._element = DOUBLE

    def gather(self, places: Lanes) -> Lanes:
        out = emitter()
        addresses = (Bits(whole_numbers(places)) << 3) + Bits(in_every_lane(self._address))
        pointers = out.code.cast("inttoptr", addresses.ir, vector(POINTER, out.width))
        name = f"llvm.masked.gather.v{out.width}f64.v{out.width}p0"
        args = [pointers, constant(I32, 8), Mask(True).bits, places.ir]
        return Lanes(out.intrinsic(name, out.reals, args))


def entry(place: Lanes, address: Lanes) -> Lanes:
    numbers = _Numbers(address)
    inside = smaller(larger(place, 0), numbers[lookup.LAST_PLACE])
    return where(place.isnan(), math.nan, numbers.gather(inside))


def piece(u: Lanes, address: Lanes, stride: int) -> Lanes:
    """Bisect among the knots of u's bucket, of which evenly spaced ones leave one or none."""
    numbers = _Numbers(address)
    bucket = ((u - numbers[lookup.FIRST_KNOT]) * numbers[lookup.BUCKETS_PER_UNIT]).floor()
    bucket = smaller(larger(bucket, 0), numbers[lookup.LAST_BUCKET]) + numbers[lookup.BUCKETS]
    low, high = (local_cell(numbers.gather(bucket + k)) for k in (0, 1))
    with loop(_MOST_HALVINGS) as search:
        open_ = low.value < high.value
        search.leave_if_none(open_)
        middle = (0.5 * (low.value + high.value + 1)).floor()
        reached = numbers.gather(muladd(middle, stride, lookup.FIRST_ROW)) <= u
        low.update(open_ & reached, middle)
        high.update(open_ & ~reached, middle - 1)
    return where(u.isnan(), math.nan, muladd(low.value, stride, lookup.FIRST_ROW))
