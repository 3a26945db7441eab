"""Text as editors save it, and as accidents leave it."""

from hypothesis import strategies as st

SAVED = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
}


@st.composite
def damaged(draw, samples):
    text = draw(st.sampled_from(samples))
    start = draw(st.integers(0, len(text)))
    insert = draw(st.text('0123456789.,;-e|:"\n \0x', max_size=6))
    return text[:start] + insert + text[start + draw(st.integers(0, 9)) :]
