"""Whether the data are the operator, the scheme and the mass that the request takes them for.

No fit can tell Z_V from Z_A, or one scheme from another. But an ensemble that was derived from the
quark's observables knows of which it is the product.
"""

from collections.abc import Iterator, Mapping

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._options import option
from h4mpi.ensemble import Ensemble
from h4mpi.perturbation.running import RATIO

Product = Mapping[str, int]

_VERTICES = ("ls", "lp", "lv", "la", "lt", "lvq", "laq")
# What may stand for Z_q. A current's vertex does so with Z_V or Z_A from a Ward identity.
_FIELDS = {"ri-prime": ("zq", "lv", "la"), "smom": ("zq", "lvq", "laq"), "smom-gamma": ("lv", "la")}


def is_of_quarks(ensemble: Ensemble) -> bool:
    return set(ensemble.product) <= {"zq", *_VERTICES}


def of_factor(ensemble: Ensemble, operator: str, scheme: str) -> Iterator[Diagnostic]:
    faults = [_wrong_kinematics(ensemble, operator, scheme)]
    if not faults[0] or scheme == "smom-gamma":  # whose Z_q other momenta would not cure
        faults.append(_wrong_product(ensemble, operator, scheme))
    yield from filter(None, faults)
    if ensemble.mass and operator in ("p", RATIO) and scheme == "ri-prime":
        evidence = f"at am = {ensemble.mass:g} the pseudoscalar vertex still has its Goldstone pole"
        cure = "Take lp to zero mass with h4mpi chiral, from two masses or more"
        yield Diagnostic(Cause.NOT_CHIRAL, evidence, cure)


def of_artifact(
    ensemble: Ensemble, artifact: Ensemble, operator: str | None
) -> Iterator[Diagnostic]:
    """`operator` is that of the request, if it names one."""
    if artifact.operator is None:
        return
    product, cure = _products(artifact.operator, "ri-prime")[0], "Make it with h4mpi artifact"
    evidence = (
        f"the known artifact is that of the operator {artifact.operator}, {_written(product)}"
    )
    if operator not in (None, artifact.operator):
        cure += f" for the operator {operator}"
        yield Diagnostic(
            Cause.WRONG_ARTIFACT, f"{evidence}, but the request is for {operator}", cure
        )
    elif is_of_quarks(ensemble) and ensemble.product != product:
        evidence += f", but the data are {_written(ensemble.product)}"
        yield Diagnostic(
            Cause.WRONG_ARTIFACT, evidence, f"{cure} for their operator, or leave it out"
        )


def _wrong_kinematics(ensemble: Ensemble, operator: str, scheme: str) -> Diagnostic | None:
    """The propagator has only one momentum in any scheme."""
    if scheme == "ri-prime" or ensemble.geometry.space == "pair":
        return None
    if operator == RATIO or (operator, scheme) == ("q", "smom"):
        return None
    evidence = (
        f"{option.scheme(scheme)} is for pairs of momenta, but these data have one, as in RI′"
    )
    words = "Give {}. If the data are SMOM, ingest both momenta with {}"
    cure = Cure(words, option.scheme("ri-prime"), option.space("pair"))
    return Diagnostic(Cause.WRONG_SCHEME, evidence, cure)


def _wrong_product(ensemble: Ensemble, operator: str, scheme: str) -> Diagnostic | None:
    product, right = ensemble.product, _products(operator, scheme)
    if not is_of_quarks(ensemble) or product in right:
        return None
    evidence = f"the data are {_written(product)}"
    formula = _written(right[0])
    if scheme == "smom-gamma" and operator != RATIO:
        formula = f"Z_{'A' if 'la' in right[0] else 'V'}*{formula}"
    cure = f"For {option.operator(operator)} in {scheme}, derive {formula}"
    schemes = [own for own in ("smom", "smom-gamma") if product in _products(operator, own)]
    if scheme == "smom-gamma" and "zq" in product:
        evidence += ", but smom-gamma takes Z_q from the vector vertex, as Z_V*lv"
    elif scheme == "ri-prime" or not (schemes or {"lv", "la"} & set(product)):
        inverse = {name: -power for name, power in product.items()} in right
        evidence += ", which is the inverse of Z" if inverse else f", which is no Z of {operator}"
        return Diagnostic(Cause.WRONG_OPERATOR, evidence, cure)
    if scheme == "smom-gamma" and operator != RATIO:
        cure += ", with the value of that factor from a Ward identity"
    if schemes and scheme != "ri-prime":
        other = Cure("{}. Or keep the data, and give {}", cure, option.scheme(schemes[0]))
        return Diagnostic(Cause.WRONG_SCHEME, evidence, other)
    return Diagnostic(Cause.WRONG_SCHEME, evidence, cure)


def _products(operator: str, scheme: str) -> list[Product]:
    """All that give this Z up to a constant, the usual one first."""
    if operator == RATIO:
        return [{"ls": 1, "lp": -1}]
    if operator == "q":  # in RI′, a current's vertex gives the Z_q of RI
        return [{field: 1} for field in (("zq",) if scheme == "ri-prime" else _FIELDS[scheme])]
    vertex = f"l{operator}" + "q" * (scheme == "smom" and operator in "va")
    return [{field: 1, vertex: -1} for field in _FIELDS[scheme] if field != vertex]


def _written(product: Product) -> str:
    def side(sign: int) -> list[str]:
        return [name for name, power in product.items() for _ in range(sign * power)]

    return "/".join(["*".join(side(1)) or "1", *side(-1)])
