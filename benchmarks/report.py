"""What a part of the benchmark prints, and the targets that it measures."""

from typing import NamedTuple

from mumimo_train.io.tables import align


class Target(NamedTuple):
    name: str
    measured: float
    must: float
    goal: float  # its side of `must` says whether more or less is better

    def reaches(self, level: float) -> bool:
        return self.measured <= level if self.goal <= self.must else self.measured >= level

    @property
    def verdict(self) -> str:
        return "goal met" if self.reaches(self.goal) else "met" if self.reaches(self.must) else "MISSED"


def show(title: str, rows: list[tuple[str, ...]]) -> None:
    print(f"{title}\n{align(rows)}\n", flush=True)
