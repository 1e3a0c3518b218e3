import numpy as np
import pytest
from bed_reader import to_bed

from reproduce.lung_cancer.synthetic import write_cohort


@pytest.fixture(scope="session")
def synthetic(tmp_path_factory):
    """The files that plink/record.sh gave to PLINK."""
    return write_cohort(tmp_path_factory.mktemp("synthetic"), np.random.default_rng(0))


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.fixture
def fileset(tmp_path):
    """A fileset from lines `id chromosome position allele_1 allele_2 calls` (`.`: no call)."""

    def fileset(*lines, **people):
        sid, chromosome, position, first, second, calls = zip(*map(str.split, lines), strict=True)
        copies = np.array([[np.nan if c == "." else int(c) for c in row] for row in calls], float).T
        properties = {
            "sid": sid,
            "chromosome": chromosome,
            "bp_position": list(map(int, position)),
            "allele_1": first,
            "allele_2": second,
            "iid": [f"{number:03}" for number in range(1, len(copies) + 1)],
        }
        to_bed(tmp_path / "cohort.v1.bed", copies, properties | people)
        return tmp_path / "cohort.v1"

    return fileset


@pytest.fixture
def bfile(fileset):
    """Four people and three variants, each on its own chromosome."""
    return fileset("rs1 1 100 A G 0121", "rs2 2 200 C T 20.1", "rs3 3 300 A T 1102")
