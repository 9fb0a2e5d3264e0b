"""Products of the quark's observables: which Z factors they give, and how they run.

No fit can tell Z_V from Z_A, or one scheme from another. But an ensemble that was derived from the
quark's observables knows of which it is the product.
"""

import re
from collections.abc import Iterator

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi.ensemble.core import Ensemble, Product, combined
from h4mpi.perturbation.operators import OPERATORS, Terms, named_terms

OBSERVABLES = ("zq", "ls", "lp", "lv", "la", "lt", "lvq", "laq")
_NAMES = "|".join([*OPERATORS, "vq", "aq"])


def is_of_quarks(ensemble: Ensemble) -> bool:
    return set(ensemble.product) <= set(OBSERVABLES)


def factors_of(product: Product) -> dict[str, int]:
    """The power of each Z in it. A vertex is Z_q/Z."""
    each = {name: {"q": 1} if name == "zq" else {"q": 1, name[1]: -1} for name in product}
    return combined(*((each[name], power) for name, power in product.items()))


def product_for(operator: str, scheme: str = "ri-prime") -> dict[str, int]:
    """The usual one for an operator, or for a ratio such as p/s."""
    if not re.fullmatch(f"({_NAMES})(/(?!\\1$)({_NAMES}))?", str(operator)):
        raise InputError(
            f"{option.operator} must be one of {', '.join(OPERATORS)}, or a ratio such as p/s; "
            f"not {operator!r}"
        )

    def alone(name: str) -> Product:
        along = "q" * (scheme == "smom" and name in ("v", "a"))
        return {"zq": 1} if name == "q" else {"zq": 1, f"l{name}{along}": -1}

    return combined(*zip(map(alone, operator.split("/")), (1, -1), strict=False))


def gives(product: Product, operator: str) -> bool:
    """Whether it is this Z, but for a current's factor that a Ward identity gives."""
    rest = combined((factors_of(product), 1), (factors_of(product_for(operator)), -1))
    return not rest or (rest in ({"v": -1}, {"a": -1}) and "zq" not in product)


def terms_of(ensemble: Ensemble, scheme: str) -> Terms:
    """Each observable runs as its own projector makes it, whatever the product is meant for."""
    found = Terms()
    for name, power in ensemble.product.items():
        own = "ri" if scheme == "ri" and not ensemble.is_measured and name == "zq" else "ri-prime"
        if ensemble.geometry.space == "pair":
            own = "smom-gamma" if name in ("lv", "la") else "smom"
        found = found.times(named_terms("q" if name == "zq" else f"q/{name[1]}", own), power)
    return found


def written(product: Product) -> str:
    def side(sign: int) -> list[str]:
        return [name for name, power in product.items() for _ in range(sign * power)]

    return "/".join(["*".join(side(1)) or "1", *side(-1)])


def of_factor(ensemble: Ensemble, operator: str, scheme: str) -> Iterator[Diagnostic]:
    """Whether the data are the operator, the scheme and the mass that they are taken for."""
    usual, product = product_for(operator, scheme), ensemble.product
    # The propagator has only one momentum in any scheme.
    if "smom" in scheme and ensemble.geometry.space != "pair":
        if operator not in ("p/s", "s/p") and (operator, scheme) != ("q", "smom"):
            evidence = f"{option.scheme(scheme)} is for pairs of momenta, but these data have one"
            words = "Give {}. If the data are SMOM, ingest both momenta with {}"
            cure = Cure(words, option.scheme("ri-prime"), option.space("pair"))
            yield Diagnostic(Cause.WRONG_SCHEME, evidence, cure)
    elif is_of_quarks(ensemble):
        yield from _wrong_product(product, operator, scheme, usual)
    if ensemble.mass and "lp" in usual and "smom" not in scheme:
        evidence = f"at am = {ensemble.mass:g} the pseudoscalar vertex still has its Goldstone pole"
        words = "Take lp to zero mass with h4mpi chiral, from two masses or more"
        yield Diagnostic(Cause.NOT_CHIRAL, evidence, words)


def _wrong_product(
    product: Product, operator: str, scheme: str, usual: Product
) -> Iterator[Diagnostic]:
    """In the wrong scheme, the user's names may not mean what h4mpi's do."""
    evidence, formula = f"the data are {written(product)}", written(usual)
    if scheme == "smom-gamma" and "zq" in usual:
        current = "a" if operator == "v" else "v"
        usual = combined((usual, 1), ({"zq": -1, f"l{current}": 1}, 1))
        formula = f"Z_{current.upper()}*{written(usual)}, with that factor from a Ward identity"
    cure = Cure("For the operator {} in {}, derive {}", operator, scheme, formula)
    foreign = {"smom": {"lv", "la"}, "smom-gamma": {"zq", "lvq", "laq"}}
    if not gives(product, operator):
        inverse = gives(combined((product, -1)), operator)
        evidence += ", which is the inverse of Z" if inverse else f", which is no Z of {operator}"
        yield Diagnostic(Cause.WRONG_OPERATOR, evidence, cure)
    elif names := foreign.get(scheme, set()) & set(product):
        for other in (own for own in foreign if not foreign[own] & set(product)):
            cure = Cure("{}. Or keep the data, and give {}", cure, option.scheme(other))
        yield Diagnostic(Cause.WRONG_SCHEME, f"{evidence}, but {scheme} has no {min(names)}", cure)


def of_artifact(
    ensemble: Ensemble, artifact: Ensemble, operator: str | None
) -> Iterator[Diagnostic]:
    """`operator` is that of the request, if it names one."""
    if not (artifact.powers and is_of_quarks(artifact)) or artifact.observable != "artifact":
        return
    evidence = f"the known artifact is that of {written(artifact.product)}"
    cure = "Make it from these data with h4mpi artifact, or leave it out"
    if is_of_quarks(ensemble) and ensemble.product != artifact.product:
        evidence += f", but the data are {written(ensemble.product)}"
        yield Diagnostic(Cause.WRONG_ARTIFACT, evidence, cure)
    elif operator and not gives(artifact.product, operator):
        yield Diagnostic(
            Cause.WRONG_ARTIFACT, f"{evidence}, but the request is for {operator}", cure
        )
