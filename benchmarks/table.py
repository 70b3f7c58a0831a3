"""The table of results, printed as Markdown row by row."""

import math


def digits(value: float, truth: float) -> str:
    """How many digits of `value` are right."""
    error = abs(value - truth) / abs(truth)
    return "0" if not error < 1 else str(min(15, int(-math.log10(error + 1e-16))))


class Table:
    def __init__(self) -> None:
        self.wrong: list[str] = []
        print("| job | ours | beside | ratio | target | met | right digits: ours, peer |")
        print("|---|---|---|---|---|---|---|", flush=True)

    def check(self, job: str, value: float, truth: float, tolerance: float = 1e-8) -> None:
        if not abs(value - truth) <= tolerance * abs(truth):
            self.wrong.append(f"{job}: {value!r} is not {truth!r}")

    def faster(
        self, job: str, ours: str, peer: str, ratio: float, target: float, sure: str = ""
    ) -> None:
        met = "yes" if ratio >= target else "**no**"
        print(
            f"| {job} | {ours} | {peer} | {ratio:.1f}x faster | {target:g}x faster | {met} | "
            f"{sure} |",
            flush=True,
        )

    def within(
        self, job: str, ours: str, peer: str, ratio: float, target: float, sure: str = ""
    ) -> None:
        met = "yes" if ratio <= target else "**no**"
        print(
            f"| {job} | {ours} | {peer} | {ratio:.2f}x | at most {target:g}x | {met} | {sure} |",
            flush=True,
        )

    def plain(self, job: str, ours: str, peer: str, ratio: str = "", sure: str = "") -> None:
        """A row with no target."""
        print(f"| {job} | {ours} | {peer} | {ratio} | | | {sure} |", flush=True)
