"""The real events and oracles, which belong to others and live beside the checkout."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from service.config.schema import Settings
from service.ingest.bundles import read_bundle
from service.ingest.earth.crust1 import load_crust1
from solvers.earth.layered import Layer, LayeredModel
from solvers.source.faults import FaultPlane, kagan_angle_deg
from solvers.source.tensor import MomentTensor

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
EVENTS = SHARED / "events"
LAYERED = SHARED / "oracles" / "layered"
CRUST1 = SHARED / "earth" / "crust1.0"


def global_crust():
    return load_crust1(CRUST1, Settings().cache_dir)


def oracle_model(name):
    rows = np.loadtxt(LAYERED / f"model_{name}.csv", delimiter=",", skiprows=1)
    return LayeredModel(name, tuple(Layer(*row) for row in rows))


def _folder(name):
    folders = (SHARED / kind / name for kind in ("events", "challenge", "small"))
    return next(folder for folder in folders if folder.exists())


@cache
def bundle(name):
    return read_bundle(_folder(name))


def reference(name):
    return json.loads((_folder(name) / "reference.json").read_text())


def published_tensor(name):
    published = reference(name)
    if published.get("tensor_use_nm"):
        return MomentTensor.from_use(published["tensor_use_nm"])
    return FaultPlane(published["strike"], published["dip"], published["rake"]).tensor()


def angle_deg(first, second):
    return float(kagan_angle_deg(first.ned, second.ned))


def misfit(values, expected):
    """The RMS difference over the RMS of what is expected, for each trace."""
    return np.linalg.norm(values - expected, axis=-1) / np.linalg.norm(expected, axis=-1)
