"""The `quaketensor` command without the seconds that its libraries take to load.

A server loads them once and forks for each call. Run as a script, this file is its client:

    python resident.py SOCKET ARGUMENT... [--keep=DIR]

With --keep, the result of a solve is copied to a folder there, which `name_of` its bundle gives.
"""

import json
import os
import shutil
import socket
import sys
import zlib
from pathlib import Path


def call(path, arguments):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(path)
        socket.send_fds(connection, [json.dumps(arguments).encode()], [1, 2])
        return int(connection.recv(16) or 1)  # a crash answers nothing


def name_of(bundle):
    """The same for a copy under another name."""
    files = (Path(bundle, name) for name in ("event.xml", "waveforms.mseed"))
    return "-".join(f"{zlib.crc32(file.read_bytes()):08x}" for file in files)


def call_and_keep(path, arguments):
    if not (option := next((a for a in arguments if a.startswith("--keep=")), "")):
        return call(path, arguments)
    code = call(path, [each for each in arguments if each != option])
    out = arguments[arguments.index("--out") + 1]
    shutil.copytree(out, Path(option.removeprefix("--keep="), name_of(arguments[1])))
    return code


def _load():
    import numpy as np
    import scipy.optimize  # noqa: F401

    import service.cli.commands.solve
    import service.web.rendering  # noqa: F401
    from solvers.earth.builtin import BUILTIN_MODELS
    from solvers.greens.interface import FrequencyGrid
    from solvers.greens.modes.summation import ModalSum
    from solvers.greens.wavenumber.integration import CompleteWavefield

    for engine in CompleteWavefield, ModalSum:
        model = BUILTIN_MODELS["continental"]
        engine(model).spectra(np.array([9.0]), np.array([50.0]), FrequencyGrid(8, 10))


def _answer(connection):
    from service.cli.main import main

    message, outputs, _, _ = socket.recv_fds(connection, 2**16, 2)
    for number, output in enumerate(outputs, 1):
        os.dup2(output, number)
    sys.argv = ["quaketensor", *json.loads(message)]
    try:
        main()
    except SystemExit as end:
        connection.sendall(str(end.code or 0).encode())


def serve(path):
    """Prints a line when it is ready."""
    _load()
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(path)
        listener.listen()
        print("ready", flush=True)
        while True:
            with listener.accept()[0] as connection:
                if not os.fork():
                    return _answer(connection)


if __name__ == "__main__":
    sys.exit(call_and_keep(sys.argv[1], sys.argv[2:]))
