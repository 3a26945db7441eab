"""GMT's psmeca, in Global CMT's convention."""

from service.publish.documents import Document
from service.publish.entries import State
from service.publish.formats.gcmt.conventions import mantissa_scale


def psmeca(result: Document, event_id: str, state: State) -> str:
    """One line for `gmt meca -Sm`."""
    exponent, scale = mantissa_scale(result)
    place = "{longitude:.4f} {latitude:.4f}".format(**result)
    mantissas = " ".join(f"{scale * element_nm:.4f}" for element_nm in result["tensor_use_nm"])
    label = f"{event_id} {state.mark}".rstrip()
    return f"{place} {result['depth_km']:.1f} {mantissas} {exponent} {place} {label}\n"
