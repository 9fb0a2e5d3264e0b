"""Arguments, config files, and how a command starts and ends. Nothing here loads NumPy."""

COMMANDS = {
    "generate": "generate free-field configurations and store their orbit averages",
    "merge": "join generated runs",
    "ingest": "turn your own data into an ensemble",
    "analyze": "extrapolate the hypercubic artifacts of an ensemble away",
    "continuum": "take ensembles at several spacings to the continuum limit",
    "study": "reproduce the table and figures of arXiv:0705.3523",
    "info": "verify and describe an ensemble or a result",
}
