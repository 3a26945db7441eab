"""Markdown tables, in the form in which the benchmarks print them and the manual shows them."""


def line(*cells):
    return "|" + "".join(f" {cell} |" if str(cell) else " |" for cell in cells)


def print_head(*heads):
    """The blank line parts the table from whatever was printed before it."""
    print(f"\n{line(*heads)}\n{'|---' * len(heads)}|", flush=True)


def print_row(*cells):
    print(line(*cells), flush=True)


def print_table(heads, rows):
    rows = list(rows)  # so that nothing which they print lands inside the table
    print_head(*heads)
    for row in rows:
        print_row(*row)
