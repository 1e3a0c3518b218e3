"""The result of `Fit.overidentification`."""

from nbiv.checks.overidentification import rejection
from nbiv.findings import Finding
from nbiv.inference.estimates import ChiSquareTest
from nbiv.results.result import Result
from nbiv.text import TEXT, Style, Table


class Overidentification(ChiSquareTest, Result):
    """A test that is also a result, so that a report or a table can hold it."""

    title = "Overidentification test"
    to_dict, _values = Result.to_dict, ChiSquareTest.to_dict

    def __init__(self, test: ChiSquareTest, level: float) -> None:
        super().__init__(**vars(test))
        self.level = level

    def _findings(self) -> list[Finding]:
        return rejection(self, self.level)

    def _table(self, style: Style) -> Table:
        cells = (
            [f"{self.statistic:.2f}", str(self.df), style.p(self.p_value)] if self.df else [""] * 3
        )
        return [["", "chi2", "df", "p"], ["One effect at all values", *cells]] * (style is not TEXT)

    def _notes(self, style: Style) -> list[str]:
        return [self.text]
