"""Elementary functions of `Lanes`, from arithmetic alone: no library, and so no lane by lane."""

import math
import struct

from h4mpi.simd.lanes import DOUBLE, INT32, INT64, SINGLE, Lanes


def bits(number: float, single: bool = False) -> int:
    return int.from_bytes(struct.pack("<f" if single else "<d", number), "little")


def log(x: Lanes) -> Lanes:
    """ln(2^e·m) = e ln 2 + 2 artanh((m − 1)/(m + 1)), with √½ ≤ m < √2. Good to the last bits."""
    single = x.element == SINGLE
    real, integer = (SINGLE, INT32) if single else (DOUBLE, INT64)
    digits, bias, last = (23, 127, 9) if single else (52, 1023, 17)
    lowest = bits(math.sqrt(0.5), single)
    shifted = x.view(integer) + (bits(1.0, single) - lowest)
    exponent = ((shifted >> digits) | bits(2.0**digits, single)).view(real) - (2.0**digits + bias)
    m = ((shifted & (2**digits - 1)) + lowest).view(real)
    s = (m - 1.0) / (m + 1.0)
    s2 = s * s
    series = s2 * (2 / last)
    for k in range(last - 2, 1, -2):
        series = (series + 2 / k) * s2
    return exponent * math.log(2) + s * (series + 2.0)


def on_circle(u: Lanes) -> tuple[Lanes, Lanes]:
    """cos and sin of 2π(u − ½), for u in [0, 1] and single precision, from half the angle."""
    half = (u - 0.5) * math.pi
    sine = cosine = u.like(1.0)
    for k in range(12, 0, -2):
        sine = 1.0 - sine * (half * half) * (1 / (k * (k + 1)))
        cosine = 1.0 - cosine * (half * half) * (1 / (k * (k - 1)))
    sine = sine * half
    return cosine * cosine - sine * sine, 2.0 * sine * cosine
