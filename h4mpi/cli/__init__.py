"""Arguments, config files, and how a command starts and ends. Nothing here loads NumPy."""

COMMANDS = {
    "generate": "generate a free field, a gauge theory or your own, and store its orbit averages",
    "measure": "measure propagators, vertices and Wilson loops on gauge configurations",
    "merge": "join generated or measured runs",
    "ingest": "turn your own data into an ensemble",
    "derive": "make a new ensemble from a formula in observables",
    "chiral": "take every observable to zero quark mass",
    "artifact": "find the one-loop artifact of Wilson or clover quarks",
    "analyze": "extrapolate the hypercubic artifacts of an ensemble away",
    "continuum": "take ensembles at several spacings to the continuum limit",
    "renormalize": "find the Z factors in MS-bar for each coupling, from RI-MOM data",
    "study": "reproduce the table and figures of arXiv:0705.3523",
    "info": "verify and describe an ensemble, a result or a gauge configuration",
}
