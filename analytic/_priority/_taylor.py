"""Taylor series of second order, which turn a formula for a generating function into its moments."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True, slots=True)
class Taylor:
    """value + first·ε + second·ε²."""

    value: float
    first: float = 0.0
    second: float = 0.0

    @classmethod
    def of(cls, number: Self | float) -> Self:
        return number if isinstance(number, cls) else cls(number)  # type: ignore[arg-type]

    def __add__(self, other: "Taylor | float") -> "Taylor":
        other = Taylor.of(other)
        return Taylor(self.value + other.value, self.first + other.first, self.second + other.second)

    def __mul__(self, other: "Taylor | float") -> "Taylor":
        other = Taylor.of(other)
        return Taylor(
            self.value * other.value,
            self.value * other.first + self.first * other.value,
            self.value * other.second + self.first * other.first + self.second * other.value,
        )

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> "Taylor":
        return self * -1.0 + other

    def __truediv__(self, other: "Taylor") -> "Taylor":
        value = self.value / other.value
        first = (self.first - value * other.first) / other.value
        return Taylor(value, first, (self.second - value * other.second - first * other.first) / other.value)
