"""What sets the library apart from the commands: the words of its messages, and its threads."""

import functools
import json
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from h4mpi._errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

# The flags that are also keywords. Switches take no value, and the others a number or a choice.
_SWITCHES = "antiperiodic-time|centred|dressing|independent|linear|mom|slices|sommer|taylor|twisted"
_WITH_VALUES = (
    "accept|artifact|at|axes|basis|bin-size|box|coupling|critical-mass|csw|cut|cut-size|degree|"
    "dimension|group|kappa-critical|lambda|"
    "lattice|mass|method|mu|n2-max|n2-min|nf|nt|observable|operator|order|p2-max|part|pole|"
    "powers|resamples|resampling|samples|scale-error|scheme|seed|skip|slopes|space|spacing|target|"
    "unit|units|zero-at"
)
_OTHER_NAMES = {
    "lambda": "lambda_",
    "weight-column": "weights",
    "source-column": "configs",
    "point-columns": "points",
}
_CHOICES = (
    "auto|smooth|global|local|democratic|cornell|chebyshev|fourier|laurent|massive|bootstrap|"
    r"jackknife|stored|zero|real|imag|abs|ap|smom-gamma|smom|ri-prime|"
    r"[qspvt]|a(?=:)|[xyzt]{2,4}|\d+x[\dx]+"
)
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w(])"
_CHOICE = rf"\b(?:{_CHOICES})(?![\w-])"
_FLAG = re.compile(
    r"(?<![^\s(])(?<!derive )(?<!chiral )--(?P<flag>[a-z][a-z\d-]*)"
    rf"(?: (?P<choices>{_CHOICE}(?:(?:,| or) {_CHOICE})*)|(?P<numbers>(?: {_NUMBER})+))?"
)


def in_keywords(text: str, several: bool = False) -> str:
    """With `n2_min=0` for --n2-min 0. Functions of `several` ensembles take `spacings`."""

    def keyword(match: re.Match[str]) -> str:
        flag = match["flag"]
        if re.fullmatch(_SWITCHES, flag):
            return f"`{flag.replace('-', '_')}=True`" + match[0].removeprefix(f"--{flag}")
        if not re.fullmatch(_WITH_VALUES, flag) and flag not in _OTHER_NAMES:
            return match[0]
        name = _OTHER_NAMES.get(flag, flag.replace("-", "_"))
        if several and name == "spacing":
            name = "spacings"
        if match["choices"]:
            return re.sub(_CHOICE, lambda choice: f'`{name}="{choice[0]}"`', match["choices"])
        numbers = (match["numbers"] or "").split()
        if len(numbers) > 1:
            return f"`{name}=[{', '.join(numbers)}]`"
        return f"`{name}={numbers[0]}`" if numbers else f"`{name}`"

    text = text.replace("--mass or --mass-column", "--mass")
    text = re.sub(r"(?<=give )--accept [a-z-]+(?: --accept [a-z-]+)*", _accepting, text)
    text = text.replace(" --no-linear", " `linear=False`")
    text = re.sub(r"give --pole (\w+)", r'give `pole="\1"`', text)
    return _FLAG.sub(keyword, text)


def _accepting(flags: re.Match[str]) -> str:
    return f"`accept={json.dumps(flags[0].split()[1::2])}`"


def public(*, several: bool = False) -> Callable[[Function], Function]:
    """Marks a function of the library, whose refusals then name keywords."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            try:
                return function(*arguments, **keywords)
            except InputError as error:
                error.args = (in_keywords(str(error), several),)
                raise

        return cast(Function, call)

    return decorate


_fits_running, _blas_limit, _lock = 0, cast(Any, None), threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Fits are too small to gain from threads, and on a busy machine they lose minutes to them.

    The setting belongs to the process, so the last fit to end restores it.
    """
    from threadpoolctl import threadpool_limits

    global _fits_running, _blas_limit
    with _lock:
        if not _fits_running:
            _blas_limit = threadpool_limits(1, "blas")
        _fits_running += 1
    try:
        yield
    finally:
        with _lock:
            _fits_running -= 1
            if not _fits_running:
                _blas_limit.restore_original_limits()
