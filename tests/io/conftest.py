"""Small cases, written afresh for each test."""

import itertools

import pytest

from ccbm_fd import InputError, load_case

SQUARE = "rectangle = [0, 0, 1, 1]"
TABLE = """x,y,g,f
0,0,1,1.5
0.5,0,1,1.25
1,0,1,1.5
1,0.5,1,1.375
1,1,1,1.625
0.5,1,1,1.4375
0,1,1,1.5625
0,0.5,1,1.3125
"""


class Cases:
    """Builds a case from the bodies of its three sections, and its table."""

    table = TABLE

    def __init__(self, root):
        self._folders = (root / str(number) for number in itertools.count())

    def write(self, table=TABLE, domain=SQUARE, contact="mu0 = 100", measurement="", top=""):
        folder = next(self._folders)
        folder.mkdir()
        if table is not None:
            (folder / "one.csv").write_bytes(table.encode() if isinstance(table, str) else table)
            measurement = f'file = "one.csv"\n{measurement}'
        text = f"{top}\n[domain]\n{domain}\n[contact]\n{contact}\n[[measurement]]\n{measurement}\n"
        (folder / "case.toml").write_text(text, encoding="utf-8")
        return folder / "case.toml"

    def load(self, *table, **parts):
        return load_case(self.write(*table, **parts))

    def mistakes(self, *table, **parts):
        with pytest.raises(InputError) as caught:
            self.load(*table, **parts)
        return str(caught.value)


@pytest.fixture(scope="session")
def cases(tmp_path_factory):
    return Cases(tmp_path_factory.mktemp("cases"))
